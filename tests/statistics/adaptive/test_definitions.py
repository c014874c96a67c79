"""The parts of the test for samples, against their definitions, closed forms and values from R."""

from itertools import combinations, permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, sparse, stats

from scanpy_hdtest._statistics.adaptive.counts import Counts
from scanpy_hdtest._statistics.adaptive.distance import Distances
from scanpy_hdtest._statistics.adaptive.fits import fit_genes
from scanpy_hdtest._statistics.adaptive.logs import Logs
from scanpy_hdtest._statistics.adaptive.model import Layout, SampleModel
from scanpy_hdtest._statistics.adaptive.moderation import Prior, Trend
from scanpy_hdtest._statistics.adaptive.pvalues import Combination, false_discovery_rates, step_down_hits, upper_tail
from scanpy_hdtest._statistics.adaptive.regression import Space
from scanpy_hdtest._statistics.adaptive.rotations import Rotations, evidence, squared_lengths

from .studies import compare, simulate

DONORS = np.repeat(np.arange(4), 2)
TREATED = np.tile([0, 1], 4)
COVARIATE = np.array([0.3, -1, 0.5, 0.9, -0.2, 0.4, 1.1, -0.7])
WEIGHTS = np.array([1, 0.5, 2, 1, 1, 1.5, 0.7, 1])


def layout(tested, covariates=None, strata=None, groups=None):
    return Layout.of(SampleModel(tested, covariates, strata, groups), np.arange(len(tested)))


def fit_all(family, terms):
    weights = np.tile(WEIGHTS[:, None], len(family.level))
    return fit_genes(family, np.arange(len(family.level)), Space(terms, WEIGHTS), weights, weights)


def test_the_fit_of_counts_is_edgers():
    counts = [[12, 30, 8, 25, 19, 61, 5, 14], [520, 480, 910, 700, 305, 350, 610, 530], [0, 9, 0, 14, 1, 22, 0, 6]]
    terms = layout(TREATED, COVARIATE, DONORS).terms
    family = Counts(np.array(counts, float).T, np.array([1, 1.2, 0.8, 1.1, 0.9, 1.5, 0.6, 0.9]), terms)
    family.dispersion = np.full(3, 0.1)
    fits = fit_all(family, terms)
    # From glmFit and glmLRT of edgeR 3.40.2, with these weights and offsets, on the counts plus an eighth of the size.
    # The fit stops within 1e-4 of the least deviance, which is a hundredth of a standard error from its coefficients.
    errors = (fits.coefficients[0] - [0.7174588, -0.4615054, 3.4995606]) / np.sqrt(fits.covariances[0, 0])
    assert_allclose(errors, 0, atol=0.01)
    assert_allclose(fits.squares, [0.06686613, 0.29594409, 0.92206105], atol=2e-4)
    assert_allclose(fits.explained, [6.248017, 3.764875, 34.701561], atol=2e-4)


def test_the_fit_of_logs_is_weighted_least_squares_with_a_column_for_each_donor():
    values = np.random.default_rng(0).normal(size=(8, 5))
    fits = fit_all(Logs(values), layout(TREATED, COVARIATE, DONORS).terms)
    root = np.sqrt(WEIGHTS)[:, None]
    design = root * np.column_stack([np.eye(4)[DONORS], COVARIATE, TREATED])
    coefficients, squares = np.linalg.lstsq(design, root * values, rcond=None)[:2]
    null_squares = np.linalg.lstsq(design[:, :-1], root * values, rcond=None)[1]
    assert_allclose(fits.coefficients[0], coefficients[-1])
    assert_allclose(fits.covariances[0, 0], np.linalg.inv(design.T @ design)[-1, -1])
    assert_allclose([fits.squares, fits.explained], [squares, null_squares - squares])
    assert_allclose(fits.df, 2)
    # The first coordinate holds what is explained, and the rest what is left.
    assert_allclose([np.sum(fits.linear[1:] ** 2, axis=0), fits.linear[0] ** 2], [squares, fits.explained])


@pytest.mark.parametrize("sizes", [(5, 6), (4, 4, 5)])
def test_one_gene_alone_gets_the_analysis_of_variance(sizes):
    groups = np.repeat(np.arange(len(sizes)), sizes)
    values = np.random.default_rng(1).normal(size=(len(groups), 1)) + 0.8 * groups[:, None]
    expected = stats.f_oneway(*(values[groups == group, 0] for group in range(len(sizes)))).pvalue
    assert_allclose(compare(values, groups, counts=False).gene_pval, expected, rtol=1e-6)


@pytest.mark.parametrize("prior_df", [0.8, 4, 15])
def test_the_prior_is_recovered_from_variances_drawn_from_it(prior_df):
    rng = np.random.default_rng(2)
    level = rng.uniform(0, 1, 50_000)
    scale = np.exp(-level)
    squares = scale * prior_df / rng.chisquare(prior_df, len(level)) * rng.chisquare(6, len(level))
    prior = Prior.fit(squares, 6, Trend(level))
    assert prior.df == pytest.approx(prior_df, rel=0.1)
    assert np.median(prior.variance / scale) == pytest.approx(1, abs=0.05)


def test_the_odds_between_two_priors_are_those_of_their_f_laws():
    squares = np.array([0.5, 4, 60])
    usual, erratic = Prior(np.full(3, 1.2), 20), Prior(np.full(3, 3.0), 4)
    laws = [stats.f(5, prior.df, scale=5 * prior.variance).logpdf(squares) for prior in (usual, erratic)]
    df = np.full(3, 5.0)
    assert_allclose(usual.log_density(squares, df) - erratic.log_density(squares, df), laws[0] - laws[1])


def test_evidence_is_the_log_likelihood_ratio_of_a_mixture():
    effect, rest, df = 3.0, 14.0, 12

    def likelihood(spread):
        """With the variance integrated out, where the other axes and the prior sum to `rest`."""

        def density(precision):
            along = stats.norm.pdf(effect, scale=spread / np.sqrt(precision))
            return along * stats.gamma.pdf(precision, (df - 1) / 2, scale=2 / rest)

        return integrate.quad(density, 0, np.inf)[0]

    share = np.array([[effect**2 / (effect**2 + rest)]])
    assert_allclose(evidence(share, df, 1, 0.03), np.log1p(0.03 * likelihood(np.sqrt(10)) / likelihood(1)), rtol=1e-5)


def test_random_frames_hold_a_beta_share_of_any_vector():
    groups = np.repeat([0, 1, 2], 4)
    rotations = Rotations(Space(layout(np.eye(3)[groups, 1:]).terms, np.linspace(1, 3, 12)), 5000, 0)
    shares = np.hstack([squared_lengths(np.eye(11)[:, :1], frames)[0] for frames in rotations])
    assert len(shares) == 5000
    assert stats.kstest(shares, stats.beta(1, 4.5).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("tested", "strata", "expected"),
    [([0, 0, 0, 1, 1, 1], None, 10), ([0, 0, 0, 1, 1, 1, 1], None, 35), (TREATED, DONORS, 8)],
)
def test_each_assignment_is_counted_once(tested, strata, expected):
    space = Space(layout(np.array(tested), strata=strata).terms, np.ones(len(tested)))
    assert Rotations(space, None, 0).n_assignments == expected


def test_step_down_hits_are_those_of_successive_maxima():
    rng = np.random.default_rng(3)
    observed = np.sort(rng.chisquare(1, 400) * 1.5)
    draws = rng.chisquare(1, (400, 50))
    expected = [np.sum(draws[: at + 1].max(axis=0) >= score) for at, score in enumerate(observed)]
    assert step_down_hits(observed, draws).tolist() == expected


def test_false_discovery_rates_are_scipys():
    pvals = np.random.default_rng(4).random(200) ** 3
    assert_allclose(false_discovery_rates(pvals), stats.false_discovery_control(pvals))


def test_an_extrapolated_tail_errs_towards_large_p_values():
    draws = np.random.default_rng(5).chisquare(3, (200, 1999))
    pvals = upper_tail(np.full(200, stats.chi2.isf(1e-7, 3)), draws)
    assert np.quantile(pvals, 0.05) > 1e-7
    assert np.median(pvals) < 1e-4


def test_a_combination_is_the_rank_of_the_harmonic_mean_among_the_draws():
    scores = np.random.default_rng(6).normal(size=(2, 200))
    scores[0, 0] = 1.5
    pvals = stats.rankdata(-scores, axis=1) / 200
    harmonic = stats.hmean(pvals, axis=0)
    assert Combination.of(pvals[:, 0], scores[:, 1:]).pval == pytest.approx(np.mean(harmonic <= harmonic[0]))


def squared_distance(values, groups, strata=None):
    design = layout(np.eye(groups.max() + 1)[groups, 1:], strata=strata, groups=groups)
    n_genes = values.shape[1]
    return Distances(values, np.ones(n_genes), design).of(sparse.csr_array(np.ones((1, n_genes))))[0][0] ** 2


@pytest.mark.parametrize("sizes", [(4, 7), (3, 4, 5)])
def test_the_distance_is_the_u_statistic_over_different_samples(sizes):
    groups = np.repeat(np.arange(len(sizes)), sizes)
    values = np.random.default_rng(7).normal(groups[:, None], 1 + groups[:, None], (len(groups), 30))
    products = []
    for x, y in combinations([values[groups == group] for group in range(len(sizes))], 2):
        products.append(np.mean([(a - c) * (b - d) for a, b in permutations(x, 2) for c, d in permutations(y, 2)]))
    assert squared_distance(values, groups) == pytest.approx(np.mean(products))


def test_the_paired_distance_is_the_u_statistic_over_different_donors():
    values = np.random.default_rng(8).normal(TREATED[:, None] + DONORS[:, None], 1, (8, 30))
    expected = np.mean([a * b for a, b in permutations(values[1::2] - values[::2], 2)])
    assert squared_distance(values, TREATED, DONORS) == pytest.approx(expected)


def test_fold_changes_and_their_errors_match_the_truth():
    counts, groups = simulate((10, 10), 1500, folds=[2, 0.5] * 50)
    found = compare(counts, groups)
    truth = np.r_[[1, -1] * 50, np.zeros(1400)][found.genes]
    assert np.mean(found.log2fc[:100] * truth[:100]) == pytest.approx(1, abs=0.05)
    assert np.std((found.log2fc - truth) / found.log2fc_se) == pytest.approx(1, abs=0.1)
