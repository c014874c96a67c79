"""Every gene's fit to the pool of one comparison, and the normal score of a sum of its residuals.

The fit never sees the labels, and weighs the cells of both sides alike. Fitting the reference alone would leave its
residuals smaller than the group's, and then most true nulls are rejected.
"""

from __future__ import annotations

import numpy as np

from ...._errors import Untestable
from ...._read import dense
from ...._types import Array, Block
from .contrast import Contrast, Depth
from .sums import Moments

# A gene must be seen in half as many cells as the smaller side has, but within these bounds. Its cells may all be on
# that side, so a gene that the perturbation switches on is kept.
_FEWEST_DETECTED = (3, 10)
_STRIP_VALUES = 2**19


class GeneFit:
    """Arrays have an entry for each tested gene."""

    def __init__(self, contrast: Contrast, pool: Moments) -> None:
        self.contrast = contrast
        sides = contrast.sides
        n_cells = sides.n_cells
        rates = pool.first[0] / contrast.mass[:, None]
        squares = _stratum_squares(contrast, pool, rates, slice(None))
        # The variance of a sum of cells that are drawn within strata, without replacement.
        variance = (contrast.spread * n_cells / np.maximum(n_cells - 1, 1)) @ squares
        n_detected = sides.shared @ pool.detected
        seen = n_detected >= np.clip(sides.n_fewest // 2, *_FEWEST_DETECTED)

        slopes = contrast.whitening.T @ (pool.crossed[0] - contrast.centres.T @ pool.first[0])
        self._rates = rates
        self._slopes = slopes
        left = self._left_by_covariates(pool, squares, slice(None))
        #: The positions of the tested genes.
        self.genes = genes = np.flatnonzero(seen & (variance * left > 1e-11 * (contrast.spread @ pool.second[0])))
        if not len(genes):
            raise Untestable("No gene varies among these cells and is seen in enough of them.")
        #: Of all genes, tested or not.
        self.pooled_rates = contrast.spread @ pool.first[0] / (contrast.spread @ contrast.mass)
        #: Terms × genes.
        self.coefficients = np.vstack([rates, slopes])[:, genes]
        # A count weighs less in a deep cell. So a rare gene that happens to fall in the deeper side would seem steadier
        # than it is, and stand out. Its variance is therefore at least that of Poisson counts.
        per_size = contrast.spread * n_cells / np.maximum(contrast.by_stratum(contrast.sizes), 1e-100)
        poisson_variance = contrast.counts * (per_size @ pool.first[1])[genes]
        #: The standard deviation of the sum in an average draw.
        self.scale = np.sqrt(np.maximum((variance * left)[genes], poisson_variance))
        #: Strata × genes: sums of squared residuals.
        self.squares = (squares * left)[:, genes]
        poisson = poisson_variance / self.scale**2
        self._variances = np.array([poisson, 1 - poisson], np.float32)
        cubes = _stratum_cubes(contrast, pool, rates)
        self._thirds = self._third_cumulants(cubes[:, genes] / np.maximum(variance[genes], poisson_variance) ** 1.5)

        # A few outliers make a gene skewed without shortening its other tail. So that tail is corrected no further
        # than a gamma distribution's, and only if zero is a floor of the values.
        means, squares, cubes = ((contrast.spread @ sums)[genes] for sums in (pool.first[0], squares, cubes))
        floored = (contrast.counts | (n_detected[genes] < sides.shared @ n_cells)) & (means > 0) & (cubes > 0)
        short = np.divide(2 * squares**2, means * cubes, out=np.zeros(len(genes)), where=floored)
        self._short = np.minimum(short, 1).astype(np.float32)

        #: A gene's say in the broad score. A given fold change moves an abundant, steady gene furthest.
        self.weights = (contrast.spread @ pool.detected)[genes] * (means / np.sqrt(squares) if contrast.counts else 1)
        self.weights /= self.weights.mean()

    def _third_cumulants(self, cubes: Array) -> Array:
        """4 × genes: a sixth of the skewness in an average draw, and of what each of `Contrast.thirds` adds to it.

        `cubes` are each stratum's cubed residuals, over the cube of the sum's standard deviation.
        """
        contrast = self.contrast
        lopsided = contrast.spread * (1 - 2 * contrast.share)
        skewness = lopsided @ cubes
        if not contrast.counts:
            per_cell = contrast.spread @ cubes / contrast.usual_poisson
            return np.array([skewness, *np.zeros((2, len(skewness))), per_cell], np.float32) / 6
        # For a count that is Poisson around a random rate, a cell's third cumulant is a/ω + 3bω + cω³, where a + bω² is
        # its variance. The variance gives a and 3b, and the cubes give c.
        n_cells = contrast.sides.n_cells
        terms = self._variances * [[1 / contrast.usual_poisson], [3 / contrast.usual_excess]] / self.scale
        usual = (contrast.spread * n_cells) @ contrast.mean_powers
        beyond = contrast.spread @ cubes - usual[:2] @ terms
        # Cubes that fall short of c = 0 do so by chance, most often in a rare gene.
        skewness -= np.minimum(beyond, 0) * (lopsided @ n_cells) / contrast.usual_poisson
        return np.array([skewness, *terms, np.maximum(beyond, 0) / usual[2]], np.float32) / 6

    def _left_by_covariates(self, moments: Moments, squares: Array, side: slice) -> Array:
        """The share of one side's `_stratum_squares` that is left when the slopes are fitted too."""
        contrast = self.contrast
        if not len(self._slopes):
            return np.ones(squares.shape[1])
        axes = contrast.axes[side]
        crossed = contrast.whitening.T @ (moments.crossed[1] - contrast.centres.T @ moments.first[1])
        crossed -= contrast.axes_by_stratum(contrast.sizes, side) @ self._rates
        explained = np.sum(self._slopes * (2 * crossed - (axes.T * contrast.sizes[side]) @ axes @ self._slopes), axis=0)
        return np.maximum(1 - explained / np.maximum(squares.sum(axis=0), 1e-200), 0)

    def own_total(self, own: Moments) -> Array:
        """The sum of the own cells' residuals."""
        contrast = self.contrast
        side = contrast.own
        terms = np.r_[contrast.by_stratum(contrast.root, side), contrast.root[side] @ contrast.axes[side]]
        return own.first[0].sum(axis=0)[self.genes] - terms @ self.coefficients

    def side_squares(self, own: Moments) -> Array:
        """2 × genes: each side's squared residuals, weighted as in the square of `own_total`."""
        contrast = self.contrast
        squares = _stratum_squares(contrast, own, self._rates, contrast.own)
        squares = (squares * self._left_by_covariates(own, squares, contrast.own))[:, self.genes]
        weights = contrast.coefficients**2 * contrast.inflation
        own_weights = contrast.by_stratum(weights, contrast.own) / np.maximum(contrast.sides.n_own, 1)
        other_weights = contrast.by_stratum(weights, contrast.other) / np.maximum(contrast.sides.n_other, 1)
        return np.maximum([own_weights @ squares, other_weights @ (self.squares - squares)], 0)

    def residuals(self, values: Block, positions: Array) -> Array:
        """Cells × genes over `scale`, from the `cell_values` of the cells at these positions in the pool."""
        terms = self.contrast.root[positions, None] * self.contrast.terms(positions)
        residuals = np.empty((len(terms), len(self.genes)), np.float32, order="F")
        # Only the differences can bear single precision, so they are taken a strip at a time.
        height = max(_STRIP_VALUES // values.shape[1], 1)
        for first in range(0, len(terms), height):
            rows = slice(first, first + height)
            strip = dense(values[rows]).take(self.genes, axis=1)
            strip -= terms[rows] @ self.coefficients
            np.divide(strip, self.scale, out=residuals[rows])
        return residuals

    def normal_scores(self, standard: Array, depth: Depth) -> Array:
        """Draws × genes: sums of residuals over `scale`, made nearly standard normal whatever the cells' depth.

        This inverts the first term of Cornish and Fisher's expansion, z = x + γ(x² − 1)/6 for a skewness γ. Far out, it
        gives a tail between those of the Poisson and the gamma distribution.
        """
        precision = np.array([depth.poisson, depth.excess], np.float32).T @ self._variances
        np.reciprocal(precision, out=precision)
        shifted = np.sqrt(precision)
        sixth = np.array([np.ones(len(standard)), *depth.thirds.T], np.float32).T @ self._thirds
        sixth *= precision
        sixth *= shifted
        shifted *= standard
        shifted += sixth
        bend = np.multiply(sixth, shifted, out=sixth)
        np.maximum(bend, bend * self._short, out=bend)
        bend += 0.25
        np.sqrt(np.maximum(bend, 0, out=bend), out=bend)
        bend += 0.5
        return np.divide(shifted, bend, out=shifted)


def _stratum_squares(contrast: Contrast, moments: Moments, rates: Array, side: slice) -> Array:
    """Strata × genes: Σ (v − ω rate)² over one side."""
    sizes = contrast.by_stratum(contrast.sizes, side)[:, None]
    return np.maximum(moments.second[0] - rates * (2 * moments.first[1] - rates * sizes), 0)


def _stratum_cubes(contrast: Contrast, pool: Moments, rates: Array) -> Array:
    """Strata × genes: Σ (v − ω rate)³."""
    roots_cubed = contrast.by_stratum(contrast.sizes * contrast.root)[:, None]
    return pool.third - rates * (3 * pool.second[1] - rates * (3 * pool.first[2] - rates * roots_cubed))
