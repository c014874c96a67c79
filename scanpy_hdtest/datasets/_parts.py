"""What the simulators share."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._types import Array

#: The fewest genes that leave room for the planted sets among the well-expressed ones.
FEWEST_GENES = 500
_COUNTS_PER_GENE = 0.8


def numbered(prefix: str, count: int) -> Array:
    return np.array([f"{prefix}{i:0{len(str(count))}}" for i in range(1, count + 1)], dtype=object)


def correlated(rng: np.random.Generator, loadings: Array, *shape: int) -> Array:
    """Unit-variance noise of which half comes from a few factors, as in real expression data."""
    shared = rng.standard_normal((*shape, len(loadings))) @ loadings / np.sqrt(len(loadings))
    return (shared + rng.standard_normal(shared.shape)) / np.sqrt(2)


def abundances(rng: np.random.Generator, n_genes: int) -> Array:
    """Natural-log expression. A few genes take most of the counts, and most are seen in few cells."""
    return rng.normal(0, 1.6, n_genes)


def well_expressed(rng: np.random.Generator, abundance: Array) -> Array:
    """The upper half of the genes in random order, less the very top, which would move every other gene's share."""
    low, high = np.quantile(abundance, [0.5, 0.95])
    return rng.permutation(np.flatnonzero((abundance > low) & (abundance < high)))


def unrelated_sets(rng: np.random.Generator, genes: Array, count: int) -> dict[str, Array]:
    return {name: rng.choice(genes, rng.integers(15, 80), replace=False) for name in numbered("Random set ", count)}


def sequence(
    rng: np.random.Generator, log_rate: Array, loadings: Array, n_cells: int, depth: float
) -> sparse.csr_matrix:
    """Counts of cells that vary about `log_rate`. `depth` is relative; a cell's total does not follow its genes."""
    rate = np.exp(log_rate + 0.4 * correlated(rng, loadings, n_cells))
    shares = rate / rate.sum(axis=1, keepdims=True)
    totals = _COUNTS_PER_GENE * shares.shape[1] * depth * rng.lognormal(0, 0.4, (n_cells, 1))
    return sparse.csr_matrix(rng.poisson(totals * shares).astype(np.int32))
