"""The linear model that all genes of a comparison share, and the coefficient of each cell in their differences.

A cell's *value* is its count over ω, the root of its size, or else its log value, with ω = 1. It is fitted as ω times a
rate, which is linear in the strata and covariates. So the residuals of counts have a mean of zero at any depth, and
their Poisson variance is the same in every cell.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._errors import Untestable
from ...._types import Array
from .cells import Cells, Sides

# With less than this share of its variance left by the covariates, the group is one of them.
_LEAST_FREE = 1e-6


class Depth(NamedTuple):
    """What the sizes and covariates of the cells in a draw do to their sum. Each has an entry for each draw."""

    #: The variance of Poisson noise, as a multiple of that in an average draw.
    poisson: Array
    #: The same for the noise beyond Poisson, which grows with the cells' sizes.
    excess: Array
    #: Draws × 3: the sums of `Contrast.thirds`, which are zero in an average draw.
    thirds: Array


class Contrast:
    """Arrays have an entry for each cell of the pool, own cells first. *Terms* are the strata and then the axes."""

    def __init__(self, cells: Cells, sides: Sides) -> None:
        self.pool = pool = sides.pool
        self.sides = sides
        self.counts = cells.sizes is not None
        self.own = slice(len(sides.own))
        self.other = slice(len(sides.own), None)
        self.strata = cells.strata[pool]
        self.n_strata = len(sides.n_own)
        self.sizes = cells.sizes_of(pool)
        self.root = np.sqrt(self.sizes)
        self.mass = np.maximum(self.by_stratum(self.root), 1e-100)
        self._set_axes(cells.covariates[pool])
        leverage = self.root * (1 / self.mass[self.strata] + np.einsum("ia,ia->i", self.axes, self.axes))
        #: A squared residual times this is unbiased for the cell's variance.
        self.inflation = 1 / np.maximum(1 - leverage, 1e-6)

        #: The share of each stratum that is own cells.
        self.share = sides.n_own / np.maximum(sides.n_cells, 1)
        #: What a cell of each stratum adds to the variance of an average draw.
        self.spread = self.share * (1 - self.share)
        self.usual_poisson = self.spread @ sides.n_cells
        self.usual_excess = self.spread @ self.by_stratum(self.sizes)
        powers = [self.by_stratum(1 / self.root), self.mass, self.by_stratum(self.sizes * self.root)]
        #: Strata × 3: the means of 1/ω, ω and ω³. The third cumulant of a count's value has a term in each.
        self.mean_powers = np.transpose(powers / np.maximum(sides.n_cells, 1))

        within_strata = -(self.by_stratum(self.root, self.own) / self.mass)[self.strata]
        within_strata[self.own] += 1
        #: The label less its fit. The own cells' residuals sum to the values weighted by this.
        self.coefficients = within_strata - self.axes @ (self.root[self.own] @ self.axes[self.own])
        #: The part of the label that the covariates explain, and its share of the label's variance.
        self.explained = within_strata - self.coefficients
        self.confounding = float(self.root @ self.explained**2 / (self.root @ within_strata**2))
        #: What the covariates add to the own cells' `thirds`. One that goes with the label makes the sum less skewed,
        #: which a random draw's covariates hardly do.
        self.covariate_thirds = np.zeros(3)
        if self.axes.size:
            self.covariate_thirds = (self.coefficients**3 - within_strata**3) @ self.powers(slice(None))
        #: That sum, for a difference of one in rate.
        self.information = float(self.coefficients[self.own] @ self.root[self.own])
        if self.information < _LEAST_FREE * self.root[self.own].sum():
            raise Untestable("The covariates tell the group from the reference, so no difference is left to test.")

    def _set_axes(self, covariates: Array) -> None:
        """Centre the covariates within strata and make them orthonormal, both with the weights ω."""
        n_covariates = covariates.shape[1]
        totals = [self.by_stratum(self.root * column) for column in covariates.T]
        self.centres = np.reshape(totals, (n_covariates, self.n_strata)).T / self.mass[:, None]
        centred = covariates - self.centres[self.strata]
        lengths = np.maximum(np.sqrt(self.root @ covariates**2), 1e-100)
        values, vectors = np.linalg.eigh((centred.T * self.root) @ centred / np.outer(lengths, lengths))
        free = values > 1e-12
        #: Covariates × axes.
        self.whitening = vectors[:, free] / np.sqrt(values[free]) / lengths[:, None]
        self.axes = centred @ self.whitening

    def by_stratum(self, values: Array, side: slice = slice(None)) -> Array:
        return np.bincount(self.strata[side], values[side], self.n_strata)

    def axes_by_stratum(self, weights: Array, side: slice = slice(None)) -> Array:
        """Axes × strata: weighted sums of the axes."""
        return np.reshape([self.by_stratum(weights * axis, side) for axis in self.axes.T], (-1, self.n_strata))

    def terms(self, positions: Array) -> Array:
        """Cells × terms."""
        return np.hstack([self.strata[positions, None] == np.arange(self.n_strata), self.axes[positions]])

    def gram(self, weights: Array) -> Array:
        """Terms × terms: their weighted products over the pool."""
        across = self.axes_by_stratum(weights)
        return np.block([[np.diag(self.by_stratum(weights)), across.T], [across, (self.axes.T * weights) @ self.axes]])

    def powers(self, positions: Array | slice) -> Array:
        """Cells × 3: 1/ω, ω and ω³."""
        root = self.root[positions]
        return np.column_stack([1 / root, root, root * self.sizes[positions]])

    def thirds(self, positions: Array | slice) -> Array:
        """Cells × 3: what a drawn cell adds to each term of the sum's third cumulant, beyond an average cell."""
        strata = self.strata[positions]
        # Half of the 6 is the cell's own third cumulant, and half its part in the variance that divides the sum.
        return (1 - 6 * self.spread[strata, None]) * (self.powers(positions) - self.mean_powers[strata])

    def depth(self, squares: Array, sized_squares: Array, thirds: Array) -> Depth:
        """From each draw's sums of squared coefficients, of those times the sizes, and of `thirds`."""
        return Depth(
            poisson=np.maximum(squares / self.usual_poisson, _LEAST_FREE),
            excess=np.maximum(sized_squares / self.usual_excess, _LEAST_FREE),
            thirds=thirds,
        )

    def observed_depth(self) -> Depth:
        squares = self.coefficients[None] ** 2
        thirds = self.thirds(self.own).sum(axis=0) + self.covariate_thirds
        return self.depth(squares.sum(axis=1), squares @ self.sizes, thirds[None])
