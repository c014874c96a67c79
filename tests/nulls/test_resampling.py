"""Resampled p-values against brute force: the published test, run again on each rearranged data set."""

from itertools import combinations, permutations, product

import numpy as np
import pytest
from scipy import stats

import scanpy_hdtest as hd
from scanpy_hdtest._nulls.draws import Flips, Partitions, Shuffles
from tests.helpers import make_adata, skewed


def share(values, observed):
    return np.mean(np.array(values) >= observed - 1e-8)


@pytest.mark.parametrize("name", ["chen_qin", "bai_saranadasa", "dempster", "unirep"])
@pytest.mark.parametrize("n_first", [4, 5, 6])
def test_exact_permutation_of_two_groups(name, n_first):
    test, x = getattr(hd.stats, name), skewed(10, 12, n_first)
    every = [test(x[list(c)], np.delete(x, c, axis=0)).statistic for c in combinations(range(10), n_first)]
    assert test(x[:n_first], x[n_first:], null="permutation").pvalue == pytest.approx(share(every, every[0]))


def test_permutation_kernel_with_four_groups():
    from scanpy_hdtest._nulls import loops

    x, sizes = skewed(24, 9), np.array([4, 5, 6, 9])
    inner = (x - x.mean(axis=0)) @ (x - x.mean(axis=0)).T
    order = np.random.default_rng(0).permutation(24)
    pairs, draws = np.stack([inner, inner @ inner], axis=-1), order[None, :15].astype(np.uint32)
    between, trace, cross, fourth = (found[0] for found in loops.regroup(pairs, inner @ inner.diagonal(), sizes, draws))
    residuals = [group - group.mean(axis=0) for group in np.split(x[order], np.cumsum(sizes)[:-1])]
    np.testing.assert_allclose(trace, [(u**2).sum() for u in residuals])
    np.testing.assert_allclose(between, inner.trace() - trace.sum())
    np.testing.assert_allclose(cross, [[((u @ v.T) ** 2).sum() for v in residuals] for u in residuals])
    np.testing.assert_allclose(fourth, [((u**2).sum(axis=1) ** 2).sum() for u in residuals])


@pytest.mark.parametrize(("name", "options"), [("block_hotelling", {"blocks": 2}), ("hotelling", {})])
def test_exact_permutation_of_scale_free_tests(name, options):
    test, x = getattr(hd.stats, name), skewed(10, 6)
    every = [test(x[list(c)], np.delete(x, c, axis=0), **options).statistic for c in combinations(range(10), 4)]
    assert test(x[:4], x[4:], null="permutation", **options).pvalue == pytest.approx(share(every, every[0]))


def test_exact_sign_flips():
    tensor = skewed(8, 30).reshape(8, 10, 3)
    every = [
        hd.stats.mean_matrix_test(tensor * np.array(s)[:, None, None]).statistic for s in product([1, -1], repeat=8)
    ]
    assert hd.stats.mean_matrix_test(tensor, null="permutation").pvalue == pytest.approx(share(every, every[0]))


def test_exact_permutation_within_samples():
    x = skewed(12, 10).reshape(4, 3, 10)
    every = [
        hd.stats.mean_matrix_test(
            np.array([rows[list(order)].T for rows, order in zip(x, [range(3), *orders], strict=True)])
        ).statistic
        for orders in product(permutations(range(3)), repeat=3)
    ]
    adata = make_adata(x.reshape(12, 10), donor=np.repeat(list("abcd"), 3), time=np.tile(list("xyz"), 4))
    row = hd.tl.mean_test(adata, "time", sample_key="donor", null="permutation", out=True).iloc[0]
    assert (row.method, row.pval) == ("mean_matrix", pytest.approx(share(every, every[0])))


def test_exact_freedman_lane():
    x, rng = skewed(6, 8), np.random.default_rng(0)
    design = np.column_stack([np.ones(6), rng.normal(size=6), np.arange(6) < 3])
    residuals = x - design[:, :2] @ np.linalg.lstsq(design[:, :2], x)[0]
    every = [
        hd.stats.linear_test(residuals[list(order)], design, [0, 0, 1]).statistic for order in permutations(range(6))
    ]
    assert hd.stats.linear_test(x, design, [0, 0, 1], null="permutation").pvalue == pytest.approx(
        share(every, every[0])
    )


def test_permutation_kernel_with_covariates_and_sides():
    from scanpy_hdtest._nulls import loops

    x, sides = skewed(12, 9), np.arange(12) % 3
    basis = np.linalg.qr(skewed(12, 3, 1))[0]
    between, trace, cross, fourth = (f[0] for f in loops.refit(x @ x.T, basis.T[None].copy(), sides[None], 3, 2))
    residuals = [(x - basis @ basis.T @ x)[sides == side] for side in range(3)]
    np.testing.assert_allclose(between, ((basis[:, 1:].T @ x) ** 2).sum())
    np.testing.assert_allclose(trace, [(u**2).sum() for u in residuals])
    np.testing.assert_allclose(cross, [[((u @ v.T) ** 2).sum() for v in residuals] for u in residuals])
    np.testing.assert_allclose(fourth, [((u**2).sum(axis=1) ** 2).sum() for u in residuals])


def test_exact_permutation_for_independence():
    x = skewed(6, 8)
    every = [
        hd.stats.independence_test(np.hstack([x[:, :3], x[list(order), 3:]]), range(3)).statistic
        for order in permutations(range(6))
    ]
    assert hd.stats.independence_test(x, range(3), null="permutation").pvalue == pytest.approx(share(every, every[0]))


def test_rotation_with_one_gene_is_the_t_test_and_the_f_test():
    x, y, z = np.split(skewed(12, 1) + np.repeat([0, 1, 3], 4)[:, None], 3)
    assert hd.stats.unirep(x, z, null="rotation").pvalue == pytest.approx(stats.ttest_ind(x, z).pvalue[0], rel=1e-7)
    exact, drawn = stats.f_oneway(x, y, z).pvalue[0], hd.stats.unirep(x, y, z, null="rotation")
    assert drawn.pvalue == pytest.approx(exact, rel=0.3)  # three standard errors of a hundred hits


def test_rotation_is_that_of_rotated_data():
    x, rng = skewed(7, 15), np.random.default_rng(0)
    x -= x.mean(axis=0)
    contrasts = rng.normal(size=(200_000, 7))
    contrasts -= contrasts.mean(axis=1, keepdims=True)
    drawn = ((contrasts @ x) ** 2).sum(axis=1) / (contrasts**2).sum(axis=1)
    expected = share(drawn, ((x[:3].mean(axis=0) - x[3:].mean(axis=0)) ** 2).sum() * 12 / 7)
    assert hd.stats.unirep(x[:3], x[3:], null="rotation").pvalue == pytest.approx(
        expected, abs=3 * np.sqrt(0.25 / 200_000)
    )


def test_stops_early_and_reaches_one_in_a_hundred_thousand():
    x, groups = skewed(30, 20), np.repeat(["a", "b"], 15)
    quiet = hd.tl.mean_test(make_adata(x, group=groups), "group", out=True).iloc[0]
    assert quiet.n_resamples == pytest.approx(100 / quiet.pval)
    assert quiet.note == ""
    loud = hd.tl.mean_test(make_adata(x + 5 * (groups == "a")[:, None], group=groups), "group", out=True).iloc[0]
    assert (loud.null, loud.pval, loud.n_resamples) == ("permutation", 1e-5, 99_999)
    assert "floor" in loud.note


@pytest.mark.parametrize("shift", [10, 1e3, 1e5])
def test_a_huge_effect_is_at_the_exact_floor(shift):
    x = skewed(11, 20)
    result = hd.stats.chen_qin(x[:5] + shift, x[5:], null="permutation")
    assert result.pvalue == pytest.approx(1 / 462)
    assert "floor" in result.note


def test_the_seed_decides_the_draws():
    x, y = np.split(skewed(40, 20), 2)
    first, again, other = (hd.stats.chen_qin(x, y, null="permutation", rng=seed).pvalue for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("scheme", "count"),
    [
        (Partitions((3, 3)), 10),
        (Partitions((2, 2, 3)), 105),
        (Flips(8), 128),
        (Shuffles((0, 1, 0, 1, 1, 2), (0, 0, 1, 1, 1, 1)), 24),
    ],
)
def test_enumeration(scheme, count):
    assert scheme.count == len(np.unique(scheme.every(), axis=0)) == len(scheme.every()) == count


def test_draws_are_uniform():
    for scheme, count in ((Partitions((2, 3)), 20), (Shuffles((0, 1, 2, 3, 4), (0, 1, 0, 1, 0)), 12)):
        counts = np.unique(scheme.draw(np.random.default_rng(0), 12_000), axis=0, return_counts=True)[1]
        assert len(counts) == count
        assert stats.chisquare(counts).pvalue > 0.001
