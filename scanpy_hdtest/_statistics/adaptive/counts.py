"""The negative binomial model for summed counts."""

from __future__ import annotations

import numpy as np

from ..._types import Array
from .fits import Fit
from .model import Terms
from .moderation import Trend, spread_evenly
from .regression import Regression, dot, gene_batches

# Added to each count, in proportion to its size factor. It keeps every estimate finite, and favours no group.
_PRIOR_COUNT = 0.125
_PILOT_DISPERSION = 0.05
_PILOT_GENES = 2000
_LEAST_DISPERSION = 1e-3
_MOST_STEPS = 30
# A fit has converged when its last step, in squared standard errors, was below this.
_SMALL_STEP = 1e-3


class Counts:
    """Units × genes. A count of mean μ has a variance in proportion to (μ + φμ²) / weight, where φ follows a trend."""

    to_log2 = float(1 / np.log(2))

    def __init__(self, counts: Array, sizes: Array, terms: Terms) -> None:
        self.sizes = sizes[:, None] / sizes.mean()
        self.counts = counts + _PRIOR_COUNT * self.sizes
        self.level = np.log(self.counts.mean(axis=0))
        self.dispersion = self._trended_dispersion(terms)

    def typical_precision(self) -> Array:
        some = spread_evenly(self.level, 200)
        precision = 1 / (1 / (self.sizes * np.exp(self.level[some])) + self.dispersion[some])
        return (precision / precision.mean(axis=0)).mean(axis=1)

    def fit(self, genes: slice | Array, terms: Terms, weights: Array) -> Fit:
        counts = np.ascontiguousarray(self.counts[:, genes])
        dispersion = self.dispersion[genes]
        means = self._means(counts, dispersion, terms, weights)
        damping = 1 + dispersion * means
        precision = weights * means / damping

        shape = 1 / dispersion
        half = counts * np.log(counts / means) - (counts + shape) * np.log((counts + shape) / (means + shape))
        deviances = 2 * weights * np.abs(half)
        # Deviance residuals are nearly normal, but their mean is a sixth of the skewness below zero.
        skewness = (2 * damping - 1) * np.sqrt(weights / (means * damping)) * np.minimum(means, 1)
        return Fit(
            precision=precision,
            working=np.log(means / self.sizes),
            pearson=np.sqrt(precision) * (counts / means - 1),
            symmetric=np.copysign(np.sqrt(deviances), counts - means) + skewness / 6,
            squares=deviances.sum(axis=0),
            informative=means > 1.5 * _PRIOR_COUNT * self.sizes,
        )

    def _means(self, counts: Array, dispersion: Array, terms: Terms, weights: Array) -> Array:
        """The fitted means, by Newton's method. Each gene stops when it has converged."""
        # The first step regresses logarithms, drawn a little towards their mean so that zeros do not dominate.
        start = 0.8 * counts + 0.2 * self.sizes * counts.mean(axis=0)
        working = np.log(start / self.sizes) + counts / start - 1
        regression = Regression(terms, weights * start / (1 + dispersion * start))
        means = self.sizes * np.exp(working - regression.residuals(working))

        fitted = np.empty_like(means)
        active = np.arange(counts.shape[1])
        for _ in range(_MOST_STEPS):
            damping = 1 + dispersion * means
            curvature = means * (1 + dispersion * counts) / damping**2
            regression = Regression(terms, weights * curvature)
            working = (counts - means) / (damping * curvature)
            step = working - regression.residuals(working)
            # Shortening a long step as a whole keeps it within the model.
            means = means * np.exp(step / np.maximum(np.abs(step).max(axis=0) / 1.5, 1))
            going = dot(regression.precision * step, step) > _SMALL_STEP
            if going.all():
                continue
            fitted[:, active] = means
            if not going.any():
                return fitted
            active = active[going]
            dispersion = dispersion[going]
            counts, means, weights = (each.compress(going, axis=1) for each in (counts, means, weights))
        fitted[:, active] = means
        return fitted

    def _trended_dispersion(self, terms: Terms) -> Array:
        """By the method of moments, in genes spread evenly over the range of expression."""
        some = spread_evenly(self.level, _PILOT_GENES)
        free = 1 - Regression(terms, np.sqrt(self.sizes)).leverage()
        # The trend joins medians, and the median of a chi-square is this share of its mean (Wilson and Hilferty 1931).
        median_share = (1 - 2 / (9 * terms.df)) ** 3
        estimates = []
        for batch in gene_batches(len(self.counts), len(some)):
            counts = self.counts.take(some[batch], axis=1)
            means = self._means(counts, np.full(counts.shape[1], _PILOT_DISPERSION), terms, np.ones_like(counts))
            precision = means / (1 + _PILOT_DISPERSION * means)
            squares = dot(precision, (counts / means - 1) ** 2) / median_share
            estimates.append((squares - free @ (precision / means)) / (free @ precision))
        smooth = Trend(self.level[some])(np.concatenate(estimates))
        return np.maximum(np.interp(self.level, self.level[some], smooth), _LEAST_DISPERSION)
