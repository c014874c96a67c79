"""What is found in screens with a known truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from scanpy_hdtest._errors import Untestable
from scanpy_hdtest._study import REST

from .screens import screen

SMALL_AND_LARGE = pytest.mark.parametrize(("n_cells", "null"), [(60, "permutation"), (600, "multiplier")])


def folds_of(n_genes=60, **changed):
    folds = np.ones(n_genes)
    for name, fold in changed.items():
        folds[int(name.removeprefix("g"))] = fold
    return folds


@pytest.mark.parametrize(
    ("n_cells", "options"),
    [([300, *[15] * 30], {"depth": 0.5}), ([300, *[30] * 30], {"n_covariates": 2}), ([500] * 11, {"depth": 2})],
)
def test_true_nulls_are_seldom_rejected(n_cells, options):
    found = []
    for seed in range(5):
        found += screen(n_cells, n_genes=30, seed=seed, **options).compare(n_resamples=99)
    pvals = np.array([each.pval for each in found])
    assert (pvals <= 0.1).mean() < 0.1 + 2.5 * np.sqrt(0.09 / len(pvals))
    assert pvals.mean() < 0.7
    assert 0.03 < np.mean(np.concatenate([each.gene_pval for each in found]) < 0.05) < 0.07


@pytest.mark.parametrize(("depth", "shift"), [(4, 0), (1, 2.5)])
def test_rare_genes_do_not_stand_out_in_a_deeper_or_a_confounded_group(depth, shift):
    pvals = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        study = screen([300, *[30] * 10], depth=depth, n_batches=1, seed=seed)
        study.values = rng.poisson(np.outer(study.cells.sizes, np.geomspace(1e-5, 2e-4, 600)))
        if shift:
            study = study.with_cells(covariates=rng.normal(shift * (study.cells.groups[:, None] > 0)))
        pvals += [each.pval_sparse for each in study.compare(n_resamples=49)]
    assert np.mean(np.array(pvals) <= 0.1) < 0.1 + 2.5 * np.sqrt(0.09 / len(pvals))


@SMALL_AND_LARGE
def test_changed_genes_are_found_with_their_fold_changes(n_cells, null):
    (found,) = screen([1500, n_cells], folds=folds_of(g50=0.25, g55=3), depth=0.5).compare()
    assert found.null == null
    assert found.pval < 1e-6
    assert "extrapolated" in found.pval_note
    assert found.genes[found.gene_pval_fwer < 0.01].tolist() == [50, 55]
    errors = (found.log2fc - np.log2(folds_of(g50=0.25, g55=3))[found.genes]) / found.log2fc_se
    assert np.abs(errors).max() < 4
    assert 0.7 < errors.std() < 1.3
    assert (found.z * found.log2fc >= 0).all()
    assert (found.gene_pval_fwer >= found.gene_pval).all()


@pytest.mark.parametrize("logged", [False, True])
def test_a_gene_that_is_switched_on_is_found(logged):
    study = screen([3000, 30])
    study.values[:, 0] = np.r_[np.zeros(3000), np.arange(30) % 2]
    (found,) = (study.logged() if logged else study).compare()
    assert found.pval < 1e-5
    assert found.genes[found.z.argmax()] == 0
    assert np.isfinite([found.log2fc, found.log2fc_se]).all()


@pytest.mark.parametrize(("n_cells", "n_groups"), [(40, 40), (500, 12)])
def test_the_distance_is_covered_at_any_size_and_depth(n_cells, n_groups):
    folds = np.where(np.arange(60) % 4 == 0, 2, 1)
    study = screen([4000, *[n_cells] * n_groups], folds=folds, depth=0.5, n_batches=1)
    typical = study.shares * (folds + 1) / 2
    truth = np.sqrt(np.sum((study.shares * (folds - 1)) ** 2 / typical) / typical.sum())
    distance, error = np.transpose([(each.distance, each.distance_se) for each in study.compare(n_resamples=19)])
    assert distance.mean() == pytest.approx(truth, rel=0.1)
    assert np.mean(np.abs(distance - truth) < 1.96 * error) >= 0.8
    assert error.mean() < 2 * distance.std()


def test_two_odd_cells_are_not_extrapolated():
    study = screen([1000, 10])
    study.values[[-1, -2, 0, 1, 2], :20] += 30
    (found,) = study.compare(n_resamples=499)
    assert 1e-4 < found.pval < 0.02


@SMALL_AND_LARGE
def test_gene_sets(n_cells, null):
    folds = np.ones(200)
    folds[100:130] = 0.6
    weights = np.zeros((5, 200))
    weights[0, 100:130] = 1
    weights[1, 100:130] = -2
    weights[2, 140:170] = 1
    weights[3, 0] = 1
    weights[4] = 1
    study = screen([1000, n_cells], n_genes=200, folds=folds)
    study.values[:, 0] = 0
    (found,) = study.compare(gene_sets=sparse.csr_array(weights))
    sets = found.sets
    assert sets.pval[0] < 1e-3 < sets.pval[2]
    assert sets.pval_enrichment[0] < 1e-3
    assert sets.pval_enrichment[4] > 0.5
    assert sets.enrichment[0] == pytest.approx(-sets.enrichment[1])
    assert sets.enrichment[0] < -3
    assert sets.distance[0] == pytest.approx(0.5, abs=0.12)
    assert sets.distance[4] == pytest.approx(found.distance)
    assert np.isnan(sets.pval[3])
    assert "No gene" in sets.note[3]


@pytest.mark.parametrize("logged", [False, True])
def test_containers_and_memory_limits_give_the_same(logged):
    study = screen([700, 20, 500, 40], folds=folds_of(g50=0.8), n_covariates=1)
    study = study.logged() if logged else study
    pairs = [(1, 0), (2, 0), (3, REST), (2, REST), (2, 1)]
    expected = study.compare(pairs)
    for options in ({"container": np.asarray}, {"container": sparse.csc_array, "memory_limit": "400kB"}):
        for found, wanted in zip(study.compare(pairs, **options), expected, strict=True):
            assert found.pval == pytest.approx(wanted.pval, rel=0.02)
            np.testing.assert_allclose(found.log2fc, wanted.log2fc, atol=1e-8)
            assert found.distance_se == pytest.approx(wanted.distance_se)


@SMALL_AND_LARGE
def test_order_sides_and_other_groups_do_not_matter(n_cells, null):
    study = screen([900, n_cells], folds=folds_of(g50=0.5))
    expected, turned, rest = study.compare([(1, 0), (0, 1), (1, REST)])
    np.testing.assert_allclose(turned.log2fc, -expected.log2fc, atol=1e-8)
    np.testing.assert_allclose(rest.log2fc, expected.log2fc, atol=1e-8)
    assert turned.distance == pytest.approx(expected.distance, rel=1e-3)

    order = np.random.default_rng(0).permutation(np.r_[np.arange(900 + n_cells), np.arange(100)])
    cells = study.cells
    copies = np.ones(len(order), bool)
    copies[np.unique(order, return_index=True)[1]] = False
    wider = replace(study, values=study.values[order] * np.where(copies, 5, 1)[:, None]).with_cells(
        groups=np.where(copies, 2, cells.groups[order]),
        strata=cells.strata[order],
        covariates=cells.covariates[order],
        sizes=cells.sizes[order],
        keys=cells.keys[order] + np.uint64(10_000) * copies,
    )
    (found,) = wider.compare([(1, 0)])
    np.testing.assert_allclose(found.log2fc, expected.log2fc, atol=1e-8)
    assert (found.pval, found.distance) == pytest.approx((expected.pval, expected.distance), rel=1e-3, abs=0)


def test_groups_that_cannot_be_tested_say_why():
    study = screen([100, 1, 10, 10, 10])
    groups = study.cells.groups
    strata = np.where((groups == 2) | (np.arange(131) == 130), 3, study.cells.strata)
    sizes = np.where((groups == 3) | (np.arange(131) == 129), 0, study.cells.sizes)
    single, alone, empty, partly = study.with_cells(strata=strata, sizes=sizes).compare()
    assert "one cell" in str(single)
    assert "no batch" in str(alone)
    assert "10 cells with no counts" in str(empty)
    assert "one cell with no counts" in partly.notes[0]
    assert "one cell of the group in batches with no reference" in partly.notes[1]

    (confounded,) = study.with_cells(covariates=(groups == 4)[:, None] * 3.0).compare([(4, 0)])
    assert isinstance(confounded, Untestable)
    assert "covariates" in str(confounded)


def test_a_tiny_study_claims_no_more_than_its_relabellings():
    (found,) = screen([3, 3], folds=20, n_batches=1).compare()
    assert found.pval >= 1 / 20
