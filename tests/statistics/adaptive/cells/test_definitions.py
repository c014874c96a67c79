"""The sums and low-rank algebra against the literal formulas, on dense residuals."""

import numpy as np
import pytest
from scipy import sparse, stats

from scanpy_hdtest._statistics.adaptive.cells.cells import Roster
from scanpy_hdtest._statistics.adaptive.cells.contrast import Contrast, Depth
from scanpy_hdtest._statistics.adaptive.cells.effects import Effects
from scanpy_hdtest._statistics.adaptive.cells.genes import GeneFit
from scanpy_hdtest._statistics.adaptive.cells.nulls import Relabelling
from scanpy_hdtest._statistics.adaptive.cells.sums import Moments, cell_values

from .screens import screen


class Fitted:
    def __init__(self, study, container=sparse.csr_array):
        cells = study.cells
        self.contrast = contrast = Contrast(cells, Roster(cells, 0).sides(1, 0))
        pool = contrast.pool
        self.values = cell_values(container(study.values[pool]), contrast.root)
        covariates = cells.covariates[pool]
        own, both = (
            Moments.of(self.values[side], contrast.strata[side], cells.n_strata, contrast.root[side], covariates[side])
            for side in (contrast.own, slice(None))
        )
        self.fit = GeneFit(contrast, both)
        self.effects = Effects(self.fit, own)

        self.labels = cells.groups[pool].astype(float)
        self.design = np.hstack([np.eye(cells.n_strata)[cells.strata[pool]], covariates])
        self.weights = np.sqrt(cells.sizes[pool])
        self.rates = study.values[pool][:, self.fit.genes] / cells.sizes[pool, None]
        weighted = self.design.T * self.weights
        self.solver = np.linalg.solve(weighted @ self.design, weighted)
        self.residuals = self.weights[:, None] * (self.rates - self.design @ (self.solver @ self.rates))


@pytest.mark.parametrize("container", [sparse.csr_array, np.asarray])
@pytest.mark.parametrize("n_covariates", [0, 2])
def test_the_difference_is_the_weighted_least_squares_coefficient(container, n_covariates):
    fitted = Fitted(screen([80, 25], n_covariates=n_covariates), container)
    root = np.sqrt(fitted.weights)[:, None]
    expected = np.linalg.lstsq(root * np.c_[fitted.design, fitted.labels], root * fitted.rates)[0][-1]
    np.testing.assert_allclose(fitted.effects.difference, expected, rtol=1e-8)
    np.testing.assert_allclose(fitted.fit.squares.sum(axis=0), np.sum(fitted.residuals**2, axis=0), rtol=1e-8)


@pytest.mark.parametrize("n_covariates", [0, 2])
def test_the_broad_score_is_a_sum_over_different_cells(n_covariates):
    # So few cells that no axis is discounted.
    fitted = Fitted(screen([40, 15], n_covariates=n_covariates))
    fit = fitted.fit
    null = Relabelling(fit, fitted.values[fitted.contrast.sides.exchanged()], np.random.default_rng(0))

    hat = fitted.design @ fitted.solver
    coefficients = fitted.labels - hat @ fitted.labels
    scaled = coefficients[:, None] * fitted.residuals * np.sqrt(fit.weights) / fit.scale
    products = scaled @ scaled.T
    depth = fitted.contrast.observed_depth()
    expected = (products.sum() - np.diag(products) @ (1 / (1 - np.diag(hat)))) / max(depth.poisson, depth.excess)
    np.testing.assert_allclose(null.observed().broad, expected, atol=1e-3)


def test_draws_keep_each_batch_and_have_the_stated_spread():
    fitted = Fitted(screen([200, 30]).with_cells(sizes=np.full(230, 1000.0)))
    contrast = fitted.contrast
    rng = np.random.default_rng(0)
    strata = [np.flatnonzero(contrast.strata == each) for each in range(3)]
    sums = sum(
        fitted.residuals[rng.permuted(np.tile(cells, (4000, 1)), axis=1)[:, :n]].sum(axis=1)
        for cells, n in zip(strata, contrast.sides.n_own, strict=True)
    )
    batch_rates = np.array([fitted.rates[cells].mean(axis=0) for cells in strata])
    poisson = np.sqrt((contrast.sides.n_own * contrast.sides.n_other / contrast.sides.n_cells) @ batch_rates)
    np.testing.assert_allclose(np.maximum(sums.std(axis=0), poisson), fitted.fit.scale, rtol=0.05)

    null = Relabelling(fitted.fit, fitted.values[contrast.sides.exchanged()], rng)
    z = np.vstack([scored.z for scored in null.draw(4000)])
    assert np.abs(z.mean(axis=0)).max() < 0.1
    assert np.abs(z.std(axis=0) - 1).max() < 0.12
    assert np.abs(stats.skew(z)).mean() < np.abs(stats.skew(sums)).mean() / 2


def test_normal_scores_follow_the_poisson_tail():
    study = screen([20_000, 20], n_genes=1, n_batches=1).with_cells(sizes=np.ones(20_020))
    study.values = np.random.default_rng(0).poisson(0.25, (20_020, 1))
    fit = Fitted(study).fit
    counts = np.arange(8, 18)
    usual = Depth(np.ones(len(counts)), np.ones(len(counts)), np.zeros((len(counts), 3)))
    scores = fit.normal_scores(np.float32((counts[:, None] - 5) / np.sqrt(5)), usual)[:, 0]
    exact = stats.norm.isf(stats.poisson.sf(counts, 5) + stats.poisson.pmf(counts, 5) / 2)
    np.testing.assert_allclose(scores, exact, atol=0.12)
