"""Simulated screens. Group 0 is the controls."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from scanpy_hdtest._read import Run, as_source
from scanpy_hdtest._statistics.adaptive.cells import Cells, compare_cells


@dataclass
class Screen:
    values: np.ndarray
    cells: Cells
    #: Each gene's share of the counts in the controls, before any batch effect.
    shares: np.ndarray

    def compare(self, pairs=None, container=sparse.csr_array, memory_limit="2GB", **options):
        pairs = pairs or [(group, 0) for group in range(1, self.cells.groups.max() + 1)]
        view = as_source(container(self.values), "values").view()
        return list(compare_cells(view, self.cells, pairs, Run.of(memory_limit), **options))

    def with_cells(self, **changes):
        return replace(self, cells=replace(self.cells, **changes))

    def logged(self):
        return replace(self.with_cells(sizes=None), values=np.log1p(1e3 * self.values / self.cells.sizes[:, None]))


def screen(n_cells, n_genes=60, folds=1.0, depth=1.0, n_batches=3, n_covariates=0, seed=0):
    """Overdispersed, correlated counts. All but the controls lie mostly in one batch and are shifted in covariates."""
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(len(n_cells)), n_cells)
    treated = groups > 0
    batches = np.where(treated & (rng.random(len(groups)) < 0.6), 0, rng.integers(n_batches, size=len(groups)))
    covariates = rng.uniform(-1, 1, (len(groups), n_covariates)) + 0.5 * treated[:, None]
    sizes = 1000 * rng.lognormal(0, 0.4, len(groups)) * np.where(treated, depth, 1)
    shares = np.geomspace(1e-4, 1e-2, n_genes)
    batch_effects = rng.lognormal(0, 0.3, (n_batches, n_genes))
    rates = shares * (batch_effects / batch_effects[0])[batches]
    rates += shares * (covariates @ rng.uniform(-0.1, 0.1, (n_covariates, n_genes)))
    rates *= rng.gamma(4, 1 / 4, rates.shape)
    rates *= rng.gamma(10, 1 / 10, (len(groups), 5))[:, np.arange(n_genes) % 5]
    rates[treated] *= folds
    counts = rng.poisson(np.maximum(rates, 0) * sizes[:, None]).astype(np.float32)
    return Screen(counts, Cells(groups, batches, covariates, sizes, np.arange(len(groups), dtype=np.uint64)), shares)
