"""What must not change the findings for samples, and true nulls in each kind of design."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from scanpy_hdtest._statistics.adaptive import regression

from .studies import compare, simulate

DESIGNS = {
    "unpaired": ((5, 7), {}),
    "paired": ((6, 6), {"strata": np.tile(np.arange(6), 2)}),
    "partly paired": ((7, 7), {"strata": np.r_[np.arange(7), np.arange(4), 7, 8, 9]}),
    "covariate": ((6, 6), {"covariates": np.linspace(0, 1, 12) ** 2}),
    "three groups": ((4, 4, 4), {}),
}
each_design = pytest.mark.parametrize(("sizes", "design"), DESIGNS.values(), ids=DESIGNS)


def assert_alike(first, second, rtol=1e-6):
    assert_allclose([first.pval, first.distance], [second.pval, second.distance], rtol=rtol)
    for name in ("z", "gene_pval_fwer"):
        assert_allclose(getattr(first, name), getattr(second, name), rtol=rtol, atol=rtol)


@each_design
def test_the_order_of_the_rows(sizes, design):
    counts, groups = simulate(sizes, folds=[2.5])
    order = np.random.default_rng(0).permutation(len(groups))
    shuffled = {name: column[order] for name, column in design.items()}
    assert_alike(compare(counts, groups, **design), compare(counts[order], groups[order], **shuffled))


@each_design
def test_the_size_of_the_batches(sizes, design, monkeypatch):
    counts, groups = simulate(sizes, folds=[2.5])
    whole = compare(counts, groups, **design)
    monkeypatch.setattr(regression, "_BATCH_VALUES", 1)
    assert_alike(whole, compare(counts, groups, **design), rtol=1e-4)


def test_swapping_the_groups_only_turns_the_signs_round():
    counts, groups = simulate((5, 7), folds=[2.5])
    first, second = compare(counts, groups), compare(counts, 1 - groups)
    assert_allclose([first.pval, first.distance], [second.pval, second.distance])
    assert_allclose([first.z, first.log2fc], [-second.z, -second.log2fc], atol=1e-6)


def test_the_scale_of_logs_and_of_covariates():
    counts, groups = simulate((6, 6), folds=[3])
    values, covariate = np.log1p(counts), np.arange(12.0) % 5
    first = compare(values, groups, counts=False, covariates=covariate)
    second = compare(1000 * values + 7, groups, counts=False, covariates=1e6 * covariate + 1e7)
    assert_allclose([first.pval, 1000 * first.distance], [second.pval, second.distance], rtol=1e-5)
    assert_allclose(first.z, second.z, atol=1e-6)


def test_each_donors_own_level_in_a_paired_test():
    counts, groups = simulate((6, 6), folds=[3])
    donors = np.tile(np.arange(6), 2)
    values = np.log1p(counts)
    levels = np.random.default_rng(0).normal(size=(6, 300))
    first = compare(values, groups, counts=False, strata=donors)
    second = compare(values + (levels - levels.mean(axis=0))[donors], groups, counts=False, strata=donors)
    assert_allclose(first.z, second.z, atol=1e-6)


def test_draws_stop_early_only_by_default_and_where_p_is_large():
    studies = [simulate((6, 6), seed=seed) for seed in range(6)]
    stopped = [(found, study) for study in studies if (found := compare(*study)).n_resamples == 249]
    assert len(stopped) >= 3
    for early, study in stopped:
        full = compare(*study, n_resamples=1999)
        assert full.n_resamples == 1999
        assert early.pval > 0.15
        assert early.pval == pytest.approx(full.pval, abs=0.1)
    assert compare(*simulate((6, 6), folds=[4])).n_resamples == 1999


@each_design
def test_adjusted_p_values_are_in_order(sizes, design):
    found = compare(*simulate(sizes, folds=[8, 4, 3, 2, 0.3]), **design)
    assert (found.gene_pval > 0).all()
    assert (
        np.diff([found.gene_pval, found.gene_pval_adj, found.gene_pval_fwer, np.ones(len(found.z))], axis=0) >= 0
    ).all()
    assert found.gene_pval_fwer[0] < 0.05


@each_design
def test_true_nulls_give_even_p_values_though_one_group_has_half_the_depth(sizes, design):
    found = []
    for seed in range(40):
        counts, groups = simulate(sizes, 150, seed=seed)
        counts[groups == 0] = np.random.default_rng(seed).binomial(counts[groups == 0].astype(int), 0.5)
        found.append(compare(counts, groups, seed=seed, n_resamples=99, **design))
    assert stats.kstest([each.pval for each in found], "uniform", alternative="greater").pvalue > 0.001
    assert 0.035 < np.mean(np.concatenate([each.gene_pval for each in found]) < 0.05) < 0.065
