"""Corrections for multiple testing."""

from __future__ import annotations

import numpy as np

from .._types import Array
from .adaptive.pvalues import false_discovery_rates

CORRECTIONS = ("benjamini-hochberg", "benjamini-yekutieli", "holm", "bonferroni")


def adjust(pvals: Array, method: str) -> Array:
    """Adjusted p-values. NaN stays NaN, and does not count as a test."""
    adjusted = np.array(pvals, dtype=np.float64)
    tested = ~np.isnan(pvals)
    values = adjusted[tested]
    if len(values) < 2:
        return adjusted
    if method == "bonferroni":
        values = values * len(values)
    elif method == "holm":
        order = np.argsort(values)
        values[order] = np.maximum.accumulate(values[order] * np.arange(len(values), 0, -1))
    else:
        values = false_discovery_rates(values)
        if method == "benjamini-yekutieli":
            values *= (1 / np.arange(1, len(values) + 1)).sum()
    adjusted[tested] = np.minimum(values, 1)
    return adjusted
