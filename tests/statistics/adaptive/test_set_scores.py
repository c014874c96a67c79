"""The p-values of gene sets against their definitions: classical tests, and counts of many random frames or sets."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse, stats

from scanpy_hdtest._statistics.adaptive import set_scores
from scanpy_hdtest._statistics.adaptive.enrichment import against_random_sets
from scanpy_hdtest._statistics.adaptive.model import Terms
from scanpy_hdtest._statistics.adaptive.moderation import Trend
from scanpy_hdtest._statistics.adaptive.regression import Space
from scanpy_hdtest._statistics.adaptive.rotations import Rotations
from scanpy_hdtest._statistics.adaptive.sets import SetTests


def random_frames(n_frames, n_axes, n_tested, seed=1):
    """Tested terms × axes × frames."""
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(n_frames, n_axes, n_tested)))[0].T


def lengths(effects, frames):
    return (np.einsum("ag,taf->tgf", effects, frames) ** 2).sum(axis=0)


def correlated(n_axes, n_genes, seed=0):
    rng = np.random.default_rng(seed)
    effects = rng.normal(size=(n_axes, n_genes)) + rng.normal(size=(n_axes, 1)) * rng.uniform(0, 1, n_genes)
    return effects / np.sqrt((effects**2).sum(axis=0) + 4)


@pytest.mark.parametrize("squarings", [0, 2])
def test_sums_of_powers_are_the_literal_sums_in_any_batches(squarings, monkeypatch):
    monkeypatch.setattr(set_scores, "_VALUES_AT_ONCE", 1)
    effects, frames = correlated(7, 30), random_frames(150, 7, 2)
    weights = sparse.csr_array(sparse.random(5, 30, 0.2, random_state=0))
    expected = weights.toarray() @ lengths(effects, frames) ** (2**squarings)
    np.testing.assert_allclose(set_scores.sums_of_powers(effects, weights, frames, squarings), expected)


@pytest.mark.parametrize("n_groups", [2, 3])
def test_the_shift_is_an_analysis_of_variance_of_the_sets_score(n_groups):
    groups = np.arange(12) % n_groups
    scores = np.random.default_rng(0).normal(size=(12, 4)) + np.outer(groups, [0, 1, 5, 100])
    axes = np.linalg.qr(np.column_stack([np.ones(12), np.eye(n_groups)[groups, 1:]]), mode="complete")[0][:, 1:]
    expected = stats.f_oneway(*(scores[groups == group] for group in range(n_groups))).pvalue
    np.testing.assert_allclose(set_scores.direction_pvals(axes.T @ scores, n_groups - 1), expected, rtol=1e-6)


@pytest.mark.parametrize("n_tested", [1, 2])
def test_the_bound_for_the_strongest_gene_holds_and_is_near(n_tested):
    effects = correlated(9, 20)
    effects[0, :2] = 1.5
    effects /= np.maximum(np.linalg.norm(effects, axis=0) / 0.95, 1)
    observed = (effects[:n_tested] ** 2).sum(axis=0).max()
    hits = np.count_nonzero(lengths(effects, random_frames(100_000, 9, n_tested)).max(axis=0) >= observed)
    bound = set_scores.strongest_gene_pvals(effects, sparse.csr_array(np.ones((1, 20))), n_tested).item()
    assert hits > 30
    assert hits - 3 * np.sqrt(hits) < 100_000 * bound < 2 * hits


@pytest.mark.parametrize(("n_axes", "n_genes", "n_tested"), [(5, 30, 1), (15, 5, 1), (15, 60, 1), (11, 30, 2)])
def test_the_fitted_tail_of_a_sum_of_squares_errs_on_the_safe_side(n_axes, n_genes, n_tested):
    effects = correlated(n_axes, n_genes)
    gram = effects @ effects.T
    frames = random_frames(200_000, n_axes, n_tested)
    scores = np.sum(frames * (gram @ frames), axis=(0, 1))
    # A score whose p-value is 1e-4, judged from each 499 of the draws.
    rows = np.column_stack([np.full(400, np.sort(scores)[-20]), scores[: 400 * 499].reshape(400, 499)])
    pvals = set_scores.squares_pvals(rows, lambda _: np.linalg.eigvalsh(gram)[-n_tested:].sum())
    assert 1e-4 < np.median(pvals) < 1.5e-3


@pytest.mark.parametrize(("n_units", "n_tested"), [(6, 1), (16, 1), (12, 2)])
def test_far_beyond_its_draws_a_sets_pvalue_is_near_what_many_more_draws_would_count(n_units, n_tested):
    n_axes, n_frames = n_units - 1, 200_000
    terms = Terms(np.zeros(n_units, int), np.eye(n_tested + 1)[np.arange(n_units) % (n_tested + 1), 1:], n_tested)
    rotations = Rotations(Space(terms, np.ones(n_units)), 999, 0)

    def set_tests(effects):
        return SetTests(SimpleNamespace(linear=effects, symmetric=effects), Trend(np.arange(20.0)), rotations)

    effects = correlated(n_axes, 20)
    standard, frames = set_tests(effects).linear, random_frames(n_frames, n_axes, n_tested)
    squares = lengths(standard, frames)
    parts = [squares.sum(axis=0), (squares**4).sum(axis=0), lengths(standard.sum(axis=1)[:, None], frames)[0]]
    statistics = [0.3, 0.2, 0.5] @ (1 / stats.rankdata(np.negative(parts), axis=1))
    pvals = []
    for frame in np.argsort(-statistics)[:20]:
        # Turn the effects, so that this frame is the observed one.
        turned = np.linalg.qr(frames[:, :, frame].T, mode="complete")[0].T @ effects
        found = set_tests(turned).findings(sparse.csr_array(np.ones((1, 20))), turned[0], np.zeros(1), np.zeros(1))
        pvals.append(found.pval.item())
    assert 0.5 < np.median(np.sort(pvals) / (np.arange(1, 21) / n_frames)) < 4


def test_a_set_is_drawn_for_only_until_its_pvalue_is_plainly_not_small():
    pvals = np.array([0.9, 0.1, 0.03, 1e-5])

    def test(sets, n_draws):
        return np.column_stack([sets @ pvals, np.full(sets.shape[0], n_draws)])

    rows, n_draws = set_scores.stopping_early(test, sparse.csr_array(np.eye(4)), 50_000)
    assert rows[:, 0].tolist() == pvals.tolist()
    assert rows[:, 1].tolist() == n_draws.tolist() == [499, 1999, 7999, 50_000]


@pytest.mark.parametrize(
    "weights", [np.ones(8), np.ones(60), np.r_[np.ones(10), -np.ones(10)], np.linspace(-1, 3, 25)], ids=len
)
def test_random_sets_are_those_that_one_would_draw(weights):
    rng = np.random.default_rng(0)
    # A twentieth of the genes are far up, as after a stimulus.
    z = rng.uniform(-2, 2, 3000) + (rng.random(3000) < 0.05) * rng.uniform(2, 4, 3000)
    genes = rng.integers(3000, size=(100_000, len(weights)))
    genes = genes[(np.diff(np.sort(genes)) > 0).all(axis=1)]
    sums = (z[genes] - z.mean()) @ weights
    order = np.argsort(sums)
    tails = np.array([0.2, 0.025, 0.002])
    chosen = np.r_[order[(tails * len(genes)).astype(int)], order[-(tails * len(genes)).astype(int)]]
    starts = len(weights) * np.arange(7)
    sets = sparse.csr_array((np.tile(weights, 6), genes[chosen].ravel(), starts), shape=(6, 3000))
    enrichment, pvals = against_random_sets(z, sets)
    np.testing.assert_allclose(enrichment, sums[chosen] / sums.std(), rtol=0.05)
    np.testing.assert_allclose(pvals, 2 * np.tile(tails, 2), rtol=0.25)


def test_an_extreme_gene_neither_hides_a_shifted_set_nor_carries_its_own():
    z = np.random.default_rng(0).normal(size=3000)
    z[:20] += 1.5
    sets = sparse.csr_array(np.repeat(np.eye(2, 150), 20, axis=1))
    plain = against_random_sets(z, sets)[0]
    z[[20, 100]] = 37
    enrichment, pvals = against_random_sets(z, sets)
    np.testing.assert_allclose(enrichment, plain, atol=1.2)
    assert pvals[0] < 1e-6 < 0.01 < pvals[1]
