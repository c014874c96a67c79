"""The Bayes-factor MANOVA against its definition."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats

import scanpy_hdtest as hd
from scanpy_hdtest._read import as_source
from scanpy_hdtest._read.run import Run
from scanpy_hdtest._statistics import BayesManova
from scanpy_hdtest._statistics.bayes import theory
from scanpy_hdtest._statistics.bayes.ensemble import Ensemble
from scanpy_hdtest._study import Grouping, Hypothesis
from tests import literal
from tests.helpers import skewed


def ensemble_of(x, labels, settings, seed=0):
    groups = tuple(np.flatnonzero(labels == label) for label in np.unique(labels))
    hypothesis = Hypothesis(grouping=Grouping(groups), sides=tuple(range(len(groups))))
    return Ensemble(as_source(x, "x").view(), hypothesis, settings, Run.of(rng=seed))


def literal_f(groups, pooled):
    """Each pair's F for data that is already projected."""
    m, found = groups[0].shape[1], []
    for x, y in combinations(groups, 2):
        s, nu = literal.pooled(*(groups if pooled else (x, y)))
        d = x.mean(axis=0) - y.mean(axis=0)
        found.append((nu - m + 1) / (nu * m) * d @ np.linalg.solve(s, d) / (1 / len(x) + 1 / len(y)))
    return np.array(found)


@pytest.mark.parametrize(
    ("sizes", "m"), [((50, 50, 50), 43), ((70, 70, 70), 62), ((138, 98, 120), 88), ((300, 300), 100)]
)
def test_automatic_dimension(sizes, m):
    groups = [skewed(n, 150, n + i) for i, n in enumerate(sizes)]
    assert hd.stats.bayes_manova(*groups, covariance="pooled", n_projections=1, n_resamples=9).n_components == m


@pytest.mark.parametrize("covariance", ["pooled", "pairwise"])
@pytest.mark.parametrize("route", ["units", "scatter"])
def test_f_of_each_projection(covariance, route):
    x, labels = skewed(33, 25), np.repeat([0, 1, 2], [9, 11, 13])
    ensemble = ensemble_of(x, labels, BayesManova(covariance, "sparse", 5, 4, 0.05))
    found = ensemble.on_units(None, 1)[0] if route == "units" else ensemble.on_scatter(9)[0]
    (projections,) = ensemble._projections(25)
    projections = projections.toarray().reshape(5, 4, 25)
    assert ((projections != 0).sum(axis=1) == 1).all()
    assert set((projections != 0).sum(axis=2).ravel()) == {6, 7}
    for f, projection in zip(found, projections, strict=True):
        expected = literal_f([x[labels == g] @ projection.T for g in range(3)], covariance == "pooled")
        np.testing.assert_allclose(f, expected, rtol=1e-8)


def test_dense_projections_have_the_law_of_gaussian_ones():
    x, labels, rng = skewed(20, 30), np.repeat([0, 1], 10), np.random.default_rng(1)
    ensemble = ensemble_of(x, labels, BayesManova("pooled", "dense", 1500, 4, 0.05))
    direct = [literal_f(np.split(x @ rng.normal(size=(30, 4)), 2), True)[0] for _ in range(1500)]
    assert stats.ks_2samp(ensemble.on_units(None, 1)[0][:, 0], direct).pvalue > 0.001


def test_bayes_factor_and_thresholds():
    x, y, m = skewed(10, 30), skewed(14, 30, 1), 6
    result = hd.stats.bayes_manova(x, y, n_components=m, n_projections=50)
    eta, df = result.f0 - 1, 24 - m - 1
    assert result.f0 == pytest.approx(stats.f.isf(0.05, m, df))
    assert result.tau0[0] == pytest.approx(10 * 14 / 24 / eta)
    # Under the alternative f/(1 + η) has the null's F law, so the Bayes factor is a ratio of densities.
    assert result.gamma[0] == pytest.approx(
        stats.f.pdf(result.f0 / (1 + eta), m, df) / (1 + eta) / stats.f.pdf(result.f0, m, df)
    )
    assert result.statistic == (result.log_bayes_factors[0] >= np.log(result.gamma[0])).mean()


@pytest.mark.parametrize("covariance", ["pooled", "pairwise"])
def test_f0_is_the_quantile_of_the_largest_f(covariance):
    rng, sizes = np.random.default_rng(0), (6, 9, 14)
    f0 = hd.stats.bayes_manova(
        *(skewed(n, 20) for n in sizes), covariance=covariance, n_components=4, n_projections=1
    ).f0
    largest = [literal_f([rng.normal(size=(n, 4)) for n in sizes], covariance == "pooled").max() for _ in range(3000)]
    assert np.mean(np.array(largest) >= f0) == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / 3000))


@pytest.mark.parametrize("pooled", [True, False])
@pytest.mark.parametrize("n_genes", [20, 120])
def test_the_simulated_null_is_that_of_spherical_data(pooled, n_genes):
    rng, labels = np.random.default_rng(0), np.repeat([0, 1, 2], 12)
    settings = BayesManova("pooled" if pooled else "pairwise", "dense", 48, 6, 0.05)
    direct = []
    for seed in range(200):
        ensemble = ensemble_of(rng.normal(size=(36, n_genes)), labels, settings, seed)
        direct.append((ensemble.on_units(None, 1)[0].max(axis=1) >= ensemble.threshold).mean())
    simulated = [
        theory.spherical_null((12,) * 3, n_genes, 6, pooled, ensemble.threshold, 48, 100, seed) for seed in range(10)
    ]
    assert stats.ks_2samp(direct, np.concatenate(simulated), method="asymp").pvalue > 0.001


@pytest.mark.parametrize("covariance", ["pooled", "pairwise"])
@pytest.mark.parametrize("null", ["permutation", "rotation"])
def test_calibrated_nulls_hold_their_size_on_correlated_data(covariance, null):
    options = {"covariance": covariance, "null": null, "n_projections": 16, "n_resamples": 99}
    pvals = np.array(
        [hd.stats.bayes_manova(*np.split(skewed(24, 40, seed), 3), **options).pvalue for seed in range(100)]
    )
    assert (pvals <= 0.1).mean() <= 0.1 + 3 * np.sqrt(0.1 * 0.9 / 100)
    x, y, z = np.split(skewed(24, 40), 3)
    assert hd.stats.bayes_manova(x, y, z + 5 * np.resize([1, -1], 40), **options).pvalue <= 0.05


@pytest.mark.parametrize("null", ["asymptotic", "permutation"])
def test_every_seed_holds_the_size_when_genes_far_outnumber_units(null):
    rng = np.random.default_rng(0)
    for seed in range(6):
        options = {"null": null, "rng": seed, "n_projections": 48, "n_resamples": 199}
        pvals = np.array([hd.stats.bayes_manova(*rng.normal(size=(2, 8, 3000)), **options).pvalue for _ in range(40)])
        assert 0.3 < pvals.mean() < 0.8
        assert (pvals <= 0.05).sum() <= stats.binom.isf(0.001, 40, 0.05)


def test_a_constant_gene_changes_nothing():
    x, y = skewed(12, 8), skewed(30, 8, 1)
    plain = hd.stats.bayes_manova(x, y, null="auto", n_projections=32)
    padded = hd.stats.bayes_manova(*(np.pad(z, ((0, 0), (0, 3))) for z in (x, y)), null="auto", n_projections=32)
    assert (padded.n_components, padded.statistic, padded.pvalue) == (7, plain.statistic, plain.pvalue)
