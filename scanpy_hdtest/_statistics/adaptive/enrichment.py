"""Whether a gene set has moved more than random sets of its size and weights."""

from __future__ import annotations

import numpy as np
from scipy import sparse, special

from ..._types import Array
from .pvalues import SMALLEST_PVAL

# No z stays more standard deviations than this from the mean. Each clipping narrows them, so it is repeated.
_FARTHEST = 4.0
_CLIPPINGS = 20
# The cumulant generating function of the standardised z is tabulated at these points.
_TILTS = np.sinh(np.linspace(-6, 6, 401)) / 10
_BISECTIONS = 16
_SETS_AT_ONCE = 1000
# Within this many standard deviations the normal law serves, and the saddlepoint formula is unstable.
_NEAR_CENTRE = 0.5


def against_random_sets(z: Array, weights: sparse.csr_array, *, signed: bool = True) -> tuple[Array, Array]:
    """Each set's enrichment, and the chance that random genes would give one as large.

    The enrichment is the set's weighted sum of z, less that of all genes, in standard deviations of that sum in
    random sets. The chance is two-sided if `signed`. It is a saddlepoint approximation (Lugannani and Rice 1980),
    which follows the long tail that z has where much has changed.

    `weights` is sets × the genes of `z`. A set with no genes, or with all alike, has an enrichment of 0.
    """
    standard = _standardise(z)
    length = np.sqrt(weights.power(2).sum(axis=1))
    unit = sparse.csr_array(sparse.diags_array(1 / np.where(length > 0, length, 1)) @ weights)
    # Genes are drawn without replacement.
    variance = (len(z) - unit.sum(axis=1) ** 2) / max(len(z) - 1, 1)
    enrichment = np.where(variance > 1e-9, unit @ standard / np.sqrt(np.maximum(variance, 1e-9)), 0)

    tail = special.ndtr(-np.abs(enrichment))
    far = np.flatnonzero(np.abs(enrichment) > _NEAR_CENTRE)
    cumulants = _tabulate(standard)
    for start in range(0, len(far), _SETS_AT_ONCE):
        some = far[start : start + _SETS_AT_ONCE]
        towards = sparse.csr_array(sparse.diags_array(np.sign(enrichment[some])) @ unit[some])
        tail[some] = _upper_tail(np.abs(enrichment[some]), towards, cumulants)
    pval = np.minimum(2 * tail, 1) if signed else np.where(enrichment > 0, tail, 1 - tail)
    return enrichment, np.maximum(pval, SMALLEST_PVAL)


def _standardise(z: Array) -> Array:
    """Centre and scale z, with its outliers drawn in.

    Otherwise the random sets that hold one extreme gene, such as XIST, would outdo any set that has moved as a whole.
    """
    clipped = z
    for _ in range(_CLIPPINGS):
        reach = _FARTHEST * clipped.std()
        clipped = np.clip(z, clipped.mean() - reach, clipped.mean() + reach)
    return (clipped - clipped.mean()) / max(clipped.std(), 1e-300)


def _tabulate(values: Array) -> Array:
    """The cumulant generating function of a random one of `values`, and its first two derivatives, at `_TILTS`."""
    table = []
    for tilt in _TILTS:
        exponents = tilt * values
        chances = np.exp(exponents - exponents.max())
        total = chances.sum()
        mean = chances @ values / total
        table.append((exponents.max() + np.log(total / len(values)), mean, chances @ (values - mean) ** 2 / total))
    return np.array(table).T


def _upper_tail(observed: Array, weights: sparse.csr_array, cumulants: Array) -> Array:
    """The chance that each row's weighted sum of random values passes `observed`, which is above its mean."""
    # Most sets have one weight for all their genes, so equal neighbours are counted rather than repeated.
    opens = np.r_[True, weights.data[1:] != weights.data[:-1]]
    opens[weights.indptr[:-1]] = True
    starts = np.flatnonzero(opens)
    repeats = np.diff(starts, append=weights.nnz)
    rows = np.searchsorted(weights.indptr, starts, side="right") - 1
    entries = weights.data[starts]

    def derivative(order: int, tilt: Array) -> Array:
        terms = repeats * entries**order * np.interp(tilt[rows] * entries, _TILTS, cumulants[order])
        return np.bincount(rows, terms, len(observed))

    low = np.full(len(observed), 1e-3)
    high = _TILTS[-1] / np.maximum.reduceat(np.abs(weights.data), weights.indptr[:-1])
    for _ in range(_BISECTIONS):
        tilt = np.sqrt(low * high)
        short = derivative(1, tilt) < observed
        low = np.where(short, tilt, low)
        high = np.where(short, high, tilt)
    root = np.sqrt(2 * np.maximum(tilt * observed - derivative(0, tilt), 1e-6))
    # At the very edge of what the values can give, the curvature vanishes and the formula fails.
    wald = np.maximum(tilt * np.sqrt(derivative(2, tilt)), root / 3)
    return special.ndtr(-root - np.log(wald / root) / root)
