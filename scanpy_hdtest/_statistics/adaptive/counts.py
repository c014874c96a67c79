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
_MOST_STEPS = 40
# In natural logarithms. Longer steps can overshoot.
_LONGEST_STEP = 1.5
# A fit has converged when another step would lower its deviance by less than this.
_SMALL_GAIN = 1e-4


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

    def fit(self, genes: Array, terms: Terms, weights: Array, start: Fit | None = None) -> Fit:
        counts = self.counts.take(genes, axis=1) if start is None else start.values
        dispersion = self.dispersion[genes]
        means = self._stratum_means(counts, terms) if start is None else start.means
        means = _converge(means, counts, dispersion, terms, weights)
        precision = weights * means / (1 + dispersion * means)
        pearson = np.sqrt(precision) * (counts / means - 1)
        return Fit(values=counts, means=means, regression=Regression(terms, precision), pearson=pearson)

    def deviances(self, genes: Array, fit: Fit) -> Array:
        counts = fit.values
        shape = 1 / self.dispersion[genes]
        widened = counts + shape
        return 2 * np.abs(counts * np.log(counts / fit.means) - widened * np.log(widened / (fit.means + shape)))

    def skewness(self, genes: Array, fit: Fit) -> Array:
        excess = self.dispersion[genes] * fit.means
        # Below one count the formula grows without bound, though the residuals are then nearly all alike.
        return (1 + 2 * excess) / np.sqrt(fit.means * (1 + excess)) * np.minimum(fit.means, 1)

    def linked(self, fit: Fit) -> Array:
        return np.log(fit.means / self.sizes)

    def informative(self, fit: Fit) -> Array:
        return fit.means > 1.5 * _PRIOR_COUNT * self.sizes

    def _stratum_means(self, counts: Array, terms: Terms) -> Array:
        return self.sizes * terms.spread(terms.sums(counts) / terms.sums(self.sizes))

    def _trended_dispersion(self, terms: Terms) -> Array:
        """By the method of moments, in genes spread evenly over the range of expression."""
        some = spread_evenly(self.level, _PILOT_GENES)
        free = 1 - Regression(terms, np.sqrt(self.sizes)).leverage()
        # The trend joins medians, and the median of a chi-square is this share of its mean (Wilson and Hilferty 1931).
        median_share = (1 - 2 / (9 * terms.df)) ** 3
        estimates = []
        for batch in gene_batches(len(self.counts), len(some)):
            counts = self.counts.take(some[batch], axis=1)
            dispersion = np.full(counts.shape[1], _PILOT_DISPERSION)
            means = _converge(self._stratum_means(counts, terms), counts, dispersion, terms, np.ones_like(counts))
            precision = means / (1 + _PILOT_DISPERSION * means)
            squares = dot(precision, (counts / means - 1) ** 2) / median_share
            estimates.append((squares - free @ (precision / means)) / (free @ precision))
        smooth = Trend(self.level[some])(np.concatenate(estimates))
        return np.maximum(np.interp(self.level, self.level[some], smooth), _LEAST_DISPERSION)


def _converge(means: Array, counts: Array, dispersion: Array, terms: Terms, weights: Array) -> Array:
    """The fitted means, by Newton's method from `means`. Each gene stops when it has converged."""
    fitted = np.empty_like(means)
    active = np.arange(counts.shape[1])
    for number in range(_MOST_STEPS):
        damping = 1 + dispersion * means
        curvature = means * (1 + dispersion * counts) / damping
        regression = Regression(terms, weights * curvature / damping)
        step = regression.fitted((counts - means) / curvature)
        # Shortening a long step as a whole keeps it within the model.
        step /= np.maximum(np.abs(step).max(axis=0) / _LONGEST_STEP, 1)
        means = means * np.exp(step)
        # The next step is at most half the square of this one.
        following = step**2 / 2
        going = np.sum(regression.precision * following**2, axis=0) > _SMALL_GAIN
        if going.all() and number + 1 < _MOST_STEPS:
            continue
        fitted[:, active] = means
        if not going.any():
            break
        active = active[going]
        dispersion = dispersion[going]
        counts, means, weights = (each.compress(going, axis=1) for each in (counts, means, weights))
    return fitted
