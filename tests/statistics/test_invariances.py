"""The invariances that each paper states."""

import numpy as np
import pytest
from scipy import linalg, stats

import scanpy_hdtest as hd
from tests.helpers import skewed

pytestmark = pytest.mark.parametrize("seed", range(3))
P = 14


def rotation(size, seed):
    return stats.ortho_group.rvs(size, random_state=seed)


def assert_unchanged(after, before):
    assert (after.statistic, after.pvalue) == pytest.approx((before.statistic, before.pvalue), rel=1e-8)


@pytest.mark.parametrize(
    "name",
    [
        "chen_qin",
        "bai_saranadasa",
        "dempster",
        "srivastava_fujikoshi",
        "unirep",
        "li_chen",
        "schott",
        "hotelling",
    ],
)
def test_rotation_scale_shift_and_order(name, seed):
    test, x, y = getattr(hd.stats, name), skewed(9, P, seed), skewed(12, P, seed + 9)
    turn, shift = -3.7 * rotation(P, seed), 100 * skewed(1, P, seed)
    assert_unchanged(test(y[::-1] @ turn + shift, x @ turn + shift), test(x, y))


@pytest.mark.parametrize("name", ["srivastava_du", "block_hotelling", "hotelling"])
def test_a_scale_for_each_gene(name, seed):
    test, x, y = getattr(hd.stats, name), skewed(9, P, seed), skewed(12, P, seed + 9)
    scales = np.geomspace(1e-4, 1e4, P) * np.resize([1, -1], P)
    assert_unchanged(test(x * scales + 5, y * scales + 5), test(x, y))


def test_any_linear_map_within_blocks(seed):
    x, y = skewed(9, P, seed), skewed(12, P, seed + 9)
    mix = linalg.block_diag(*np.random.default_rng(seed).normal(size=(2, 7, 7)))
    assert_unchanged(hd.stats.block_hotelling(x @ mix, y @ mix, blocks=7), hd.stats.block_hotelling(x, y, blocks=7))


def test_mean_matrix(seed):
    tensor, groups = skewed(8, P * 5, seed).reshape(8, P, 5), [[0, 1], [2, 3, 4]]
    under_null = 50 * skewed(P, 2, seed)[:, [0, 0, 1, 1, 1]]
    moved = -2.5 * rotation(P, seed) @ tensor + under_null
    assert_unchanged(hd.stats.mean_matrix_test(moved, groups), hd.stats.mean_matrix_test(tensor, groups))
    free = hd.stats.mean_matrix_test(tensor, [[2, 3, 4]])
    assert_unchanged(free, hd.stats.mean_matrix_test(tensor[:, :, 2:]))
    assert_unchanged(hd.stats.mean_matrix_test(tensor.swapaxes(1, 2), gene_groups=[[2, 3, 4]]), free)


def test_independence(seed):
    x = skewed(12, P, seed)
    turn = linalg.block_diag(3 * rotation(5, seed), 0.1 * rotation(P - 5, seed))
    assert_unchanged(hd.stats.independence_test(x @ turn + 9, range(5)), hd.stats.independence_test(x, range(5)))
    scaled = hd.stats.independence_test(x * np.geomspace(0.01, 100, P), range(5, P), scale=True)
    assert_unchanged(scaled, hd.stats.independence_test(x, range(5), scale=True))


def test_intraclass(seed):
    x, helmert = skewed(12, P, seed), linalg.helmert(P, full=True)
    turn = helmert.T @ linalg.block_diag(4, 0.5 * rotation(P - 1, seed)) @ helmert
    assert_unchanged(hd.stats.intraclass_test(x @ turn + 9), hd.stats.intraclass_test(x))


def test_unirep_depends_only_on_spans(seed):
    rng, y = np.random.default_rng(seed), skewed(12, P, seed)
    design, contrast, within = rng.normal(size=(12, 4)), rng.normal(size=(2, 4)), rng.normal(size=(P, 5))
    a, b, c = (rng.normal(size=(size, size)) for size in (4, 2, 5))
    after = hd.stats.linear_test(7 * y, design @ a, b @ contrast @ a, within=within @ c)
    assert_unchanged(after, hd.stats.linear_test(y, design, contrast, within=within))


@pytest.mark.parametrize("covariance", ["pooled", "pairwise"])
def test_bayes_manova(seed, covariance):
    groups = [skewed(n, 40, seed + n) for n in (8, 9, 10)]
    options = {"covariance": covariance, "n_projections": 40, "null": "permutation", "n_resamples": 99}
    before = hd.stats.bayes_manova(*groups, **options)
    after = hd.stats.bayes_manova(*(3 * x @ rotation(40, seed) + 20 for x in groups), **options)
    assert_unchanged(after, before)
    np.testing.assert_allclose(after.log_bayes_factors, before.log_bayes_factors, atol=1e-7)
