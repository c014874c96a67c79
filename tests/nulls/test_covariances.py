"""The resampled nulls of the tests on covariances."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats

import scanpy_hdtest as hd
from scanpy_hdtest._nulls.centres import about_true_means
from tests.helpers import make_adata, skewed

METHODS = ["li_chen", "schott"]


def in_draws(x, sizes):
    group = np.repeat([f"t{i}" for i in range(len(sizes))], sizes)
    return make_adata(x, group=np.resize(group, len(x)), draw=np.arange(len(x)) // len(group))


def rejects_too_often(pvals):
    return (pvals <= 0.05).sum() > stats.binom.isf(0.001, len(pvals), 0.05)


def centred_literally(x, groups):
    """Each group about its weighted centre, with one more column for the error of each centre."""
    parts = []
    pooled = x - np.array([x[groups == group].mean(axis=0) for group in groups])
    for group in np.unique(groups):
        own = x[groups == group]
        distances = np.sort((((own[:, None] - own) @ pooled.T) ** 2).sum(axis=2), axis=1)
        typical = distances[:, len(own) // 2]
        weights = 1 / np.maximum(typical, np.median(typical))
        weights /= weights.sum()
        residuals = own - weights @ own
        errors = np.zeros((len(own), groups.max() + 1))
        errors[:, group] = np.sqrt(weights**2 @ (residuals**2).sum(axis=1) / (1 - weights @ weights))
        parts.append(np.hstack([residuals, errors]))
    return np.vstack(parts)


@pytest.mark.parametrize("method", METHODS)
def test_the_p_value_is_a_share_of_all_relabellings(method):
    test = getattr(hd.stats, method)
    x = skewed(9, 12)
    units = centred_literally(x, np.repeat([0, 1], [4, 5]))
    drawn = [test(units[list(few)], np.delete(units, few, axis=0)).statistic for few in combinations(range(9), 4)]
    found = test(x[:4], x[4:], null="permutation")
    assert found.pvalue == pytest.approx(np.mean(np.array(drawn) >= found.statistic - 1e-9))


def test_centring_leaves_the_inner_products_of_different_units_unbiased():
    x = np.random.default_rng(0).normal(size=(8, 20_000))
    residuals = x - x.mean(axis=0)
    inner = about_true_means(residuals @ residuals.T, np.zeros(8, dtype=int), 1e-9) / 20_000
    assert inner == pytest.approx(np.eye(8), abs=0.03)


@pytest.mark.parametrize("method", METHODS)
def test_means_and_units_of_measurement_do_not_matter(method):
    test = getattr(hd.stats, method)
    x, y = skewed(8, 30), skewed(14, 30, 1)
    plain = test(x, y, null="auto", n_resamples=499)
    moved = test(1e3 * (x + 50 * skewed(1, 30, 2)), 1e3 * y, null="auto", n_resamples=499)
    assert plain.null == "permutation"
    assert moved.pvalue == plain.pvalue
    assert plain.statistic == pytest.approx(test(x, y).statistic)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sizes", [(20, 20), (8, 24)])
def test_skewed_groups_with_unequal_means_are_seldom_rejected(method, sizes):
    rng = np.random.default_rng(0)
    x = rng.exponential(size=(300 * sum(sizes), 4)) @ rng.normal(size=(4, 40))
    adata = in_draws(x, sizes)
    adata.X[adata.obs["group"] == "t0"] += 5
    table = hd.tl.covariance_test(adata, "group", method=method, split_by="draw", n_resamples=199, out=True)
    assert rejects_too_often(table["pval_asymptotic"])
    assert not rejects_too_often(table["pval"])


@pytest.mark.parametrize("method", METHODS)
def test_a_difference_in_scale_is_not_taken_for_heavy_tails(method):
    x, y = np.random.default_rng(0).normal(size=(2, 30, 300))
    assert getattr(hd.stats, method)(x, 1.8 * y, null="auto", n_resamples=999).pvalue < 0.01


def test_a_constant_group_and_rare_counts_are_survived():
    x = np.zeros((24, 6))
    x[12:] = skewed(12, 6)
    assert hd.stats.li_chen(x[:12], x[12:], null="auto").pvalue < 0.05
    x = np.zeros((60, 6))
    x[:3, :2] = [[1, 0], [2, 0], [1, 1]]
    # All three fall in one group one time in four.
    assert hd.stats.schott(x[:30], x[30:], null="auto").pvalue > 0.1


def test_too_many_units_get_the_published_null_and_a_note():
    adata = in_draws(skewed(2200, 130), (1100, 1100))
    for table in (hd.tl.covariance_test(adata, "group", out=True), hd.tl.intraclass_test(adata, out=True)):
        assert table["null"].item() == "asymptotic"
        assert table["pval"].item() == table["pval_asymptotic"].item()
        assert "null='permutation'" in table["note"].item()


def test_skewed_genes_that_are_alike_are_seldom_rejected():
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=(200 * 20, 10)) + rng.normal(size=(200 * 20, 1)) + 10 * np.arange(10)
    table = hd.tl.intraclass_test(in_draws(x, (20,)), split_by="draw", n_resamples=99, out=True)
    assert rejects_too_often(table["pval_asymptotic"])
    assert not rejects_too_often(table["pval"])


@pytest.mark.parametrize("shape", [(40, 12), (12, 40)])
def test_on_normal_data_shuffling_genes_agrees_with_simulation(shape):
    rng = np.random.default_rng(0)
    x, *others = rng.normal(size=(400, *shape))
    found = hd.stats.intraclass_test(x, null="permutation")
    simulated = np.array([hd.stats.intraclass_test(each).statistic for each in others])
    assert found.pvalue == pytest.approx((simulated >= found.statistic).mean(), abs=0.12)
    x[:, :4] += 2 * rng.normal(size=(len(x), 1))
    assert hd.stats.intraclass_test(x, null="permutation").pvalue < 0.01


def test_the_groups_means_do_not_matter_to_the_intraclass_test():
    x = skewed(30, 8)
    groups = np.arange(30) % 2
    moved = x + 20 * skewed(2, 8, 1)[groups]
    plain, found = (hd.stats.intraclass_test(each, groups=groups, null="auto") for each in (x, moved))
    assert found.pvalue == plain.pvalue
