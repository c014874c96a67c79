"""Permuting units whose groups may differ in mean, as a test of equal covariances must.

Residuals from the groups' own means are not exchangeable. An outlier leaks into every residual of its group, and is
itself shrunk. And a group's residuals sum to zero, which with many genes makes all their inner products negative.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from .._study import Design
from .._summaries import Gram, Summary
from .._types import Array
from .guards import side_variances
from .permutation import Score, permute
from .resampling import Calibration, Null

# Rescaling true nulls this seldom can add no more than that to the rate of false positives.
_BEYOND_CHANCE = 1e-4


def permute_residuals(score: Score, summary: Summary, design: Design, null: Null) -> Calibration:
    """The statistic must not depend on the groups' means. Then neither does the p-value."""
    if summary.gram is None:
        raise RuntimeError("Permuting residuals needs the Gram route.")
    inner = about_true_means(summary.gram.without(design.basis), design.sides, summary.noise)
    if _differ_in_scale(inner.diagonal(), design):
        # Mixed, the groups would pass for one with heavy tails, whose null hides the very difference that is sought.
        variances = side_variances(summary.moments)
        scales = np.sqrt(variances.mean() / np.maximum(variances, summary.noise))[design.sides]
        inner *= scales * scales[:, None]
    return permute(score, replace(summary, gram=Gram(inner, np.zeros(len(inner)))), design, null)


def _differ_in_scale(norms: Array, design: Design) -> bool:
    """Levene's test on the units' squared distances from their centres, at a level that chance hardly reaches."""
    between = ((design.tested.T @ norms) ** 2).sum() / design.n_contrasts
    within = ((norms - design.basis @ (design.basis.T @ norms)) ** 2).sum() / design.residual_df
    return bool(between > within * special.fdtri(design.n_contrasts, design.residual_df, 1 - _BEYOND_CHANCE))


def about_true_means(inner: Array, groups: Array, noise: float) -> Array:
    """From the inner products of residuals, an estimate of those of the units less their groups' true means.

    Each group is only shifted, so its covariance is as it was. A sum of squares up to `noise` is rounding error.
    """
    members = [np.flatnonzero(groups == group) for group in range(groups.max() + 1)]
    # Distances are weighted by the covariance. The statistics are too, and so turn on units that stand out along a
    # leading direction, such as a few cells of another type, whose plain distance is lost in the noise of many genes.
    weights = [_precisions(inner[units] @ inner[units].T, noise * inner.trace()) for units in members]
    inner = inner.copy()
    for units, weight in zip(members, weights, strict=True):
        inner[units] -= weight @ inner[units]
        inner[:, units] -= (inner[:, units] @ weight)[:, None]
    for units, weight in zip(members, weights, strict=True):
        # The centre took its own error with it. That is put back, along a direction that no unit has.
        error_sq = weight**2 @ inner[units, units] / (1 - weight @ weight)
        inner[np.ix_(units, units)] += error_sq
    return inner


def _precisions(inner: Array, noise: float) -> Array:
    """Weights for a centre that outliers do not move: one over each unit's median squared distance from the others.

    Where most units are identical, as cells are on a rarely expressed gene set, the centre is those units.
    """
    norms = inner.diagonal()
    distances = np.sort(norms[:, None] + norms - 2 * inner, axis=1)[:, len(inner) // 2]
    # The more central half weigh the same, since uneven weights make a noisier centre, which costs power.
    weights = 1 / np.maximum(distances, max(np.median(distances), noise))
    return weights / weights.sum()
