"""Size factors, and the choice of the genes that have enough data to be tested."""

from __future__ import annotations

import numpy as np

from ..._types import Array

# Size factors come from the most expressed genes: at most this many, and no fewer than that.
_MOST_GENES = 2000
FEWEST_GENES = 50
# Two donors commonly differ in a gene by this squared coefficient of variation.
_DONOR_VARIANCE = 0.05


def size_factors(counts: Array) -> Array:
    """Each unit's total, corrected by its steady genes, so that changed genes do not seem to move all the others.

    A gene that differs between any groups varies more than its like, so no labels are needed to discount it.
    """
    totals = counts.sum(axis=1)
    shares = (1 / totals) @ counts / len(counts)
    n_genes = np.clip(np.count_nonzero(shares * np.quantile(totals, 0.25) >= 3), FEWEST_GENES, _MOST_GENES)
    top = np.argsort(-shares, kind="stable")[: min(n_genes, np.count_nonzero(shares))]
    counts = counts[:, top]
    sizes = totals
    for _ in range(4):
        ratios = counts / sizes[:, None]
        rates = ratios.mean(axis=0)
        ratios /= rates
        expected = np.mean(1 / sizes) / rates + _DONOR_VARIANCE
        excess = ratios.var(axis=0) / expected
        steadiness = 1 / (1 + (excess / (2 * np.median(excess) + 1e-12)) ** 4)
        # A mean of ratios, unlike a median or a mean of logarithms, does not depend on the depth.
        correction = np.average(ratios, axis=1, weights=steadiness / expected)
        sizes = sizes * np.maximum(correction, 0.1)
    return sizes


def expressed(counts: Array, smallest_group: int) -> Array:
    """Whether each gene has a few counts in a typical unit, or plenty in as many units as one group has."""
    widespread = np.count_nonzero(counts, axis=0) >= min(3, smallest_group)
    in_one_group = np.count_nonzero(counts >= 10, axis=0) >= smallest_group
    return widespread & ((counts.mean(axis=0) >= 3) | in_one_group)


def varying(values: Array, smallest_group: int) -> Array:
    """Whether each gene's log values rise above their floor, which stands for "not seen", in several units."""
    floor = values.min(axis=0) + 1e-10 * np.abs(values).max(axis=0)
    return np.count_nonzero(values > floor, axis=0) >= min(3, smallest_group)
