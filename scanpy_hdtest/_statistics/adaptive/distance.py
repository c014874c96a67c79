"""How far apart the groups are, with the sampling noise taken out, and the error of that estimate."""

from __future__ import annotations

import numpy as np
from scipy import sparse, special

from ..._types import Array
from .model import Layout
from .regression import Regression

# With fewer counts than this in the shallowest group, a gene is scaled mostly by its pooled share.
_FEW_COUNTS = 10
_VALUES_AT_ONCE = 2**19


def relative_shares(counts: Array, sizes: Array, groups: Array | None) -> tuple[Array, Array]:
    """Each unit's expression shares over the root of the genes' typical shares, and those typical shares."""
    shares = counts / sizes[:, None]
    codes = np.zeros(len(counts), int) if groups is None else groups
    typical = (1 / np.bincount(codes)[codes]) @ shares / (codes.max() + 1)
    # The mean over groups does not depend on their depths. But in rare genes it is noisy, and only the pooled share
    # is free of the noise in the difference.
    pooled = counts.sum(axis=0) / sizes.sum()
    trust = pooled * np.bincount(codes, sizes).min()
    typical = (trust * typical + _FEW_COUNTS * pooled) / (trust + _FEW_COUNTS)
    shares /= np.sqrt(np.where(typical > 0, typical, 1))
    return shares, typical


class Distances:
    """Σ d² / Σ mass over any set of genes, where d² is an unbiased estimate of a gene's squared difference.

    For two groups that is the U-statistic over different units. With more, it is averaged over the pairs of groups.
    """

    def __init__(self, values: Array, mass: Array, layout: Layout) -> None:
        terms = layout.terms
        self.mass = mass
        self.df = terms.df
        regression = Regression(terms, np.ones((terms.n_units, 1)))
        #: Differences × units.
        self.contrasts = (regression.covariances[0] @ regression.centre(terms.columns).T)[terms.n_covariates :]
        if terms.n_tested > 1:
            levels = np.vstack([np.zeros(terms.n_units), self.contrasts])
            self.contrasts = (levels - levels.mean(axis=0)) * np.sqrt(2 / terms.n_tested)
        self.differences = self.contrasts @ values
        self.residuals = regression.residuals(values)
        #: Takes values to their residuals.
        self.residual_maker = regression.residuals(np.eye(terms.n_units))
        self.free = np.maximum(np.diag(self.residual_maker), 1e-9)
        self.to_variances = _unbiased_variances(self.residual_maker, self.free)
        if layout.groups is not None and terms.n_strata == 1:
            # Welch's degrees of freedom, were the groups' variances the same.
            shares = np.bincount(layout.groups, np.sum(self.contrasts**2, axis=0))
            self.df = min(self.df, shares.sum() ** 2 / np.sum(shares**2 / (np.bincount(layout.groups) - 1)))

    def of(self, members: sparse.csr_array) -> tuple[Array, Array]:
        """The distance and its standard error for each row of `members`, a 0/1 matrix of sets × genes."""
        height = max(_VALUES_AT_ONCE // len(self.residuals), 1)
        pieces = [self._squared(members[start : start + height]) for start in range(0, members.shape[0], height)]
        mass = members @ self.mass
        squared, error = np.hstack(pieces) / np.where(mass > 0, mass, np.nan)
        return root_with_error(squared, error, self.df)

    def _squared(self, members: sparse.csr_array) -> Array:
        """The sums of d², and their standard errors as a jackknife over units would give them."""
        variances = members @ (self.residuals**2).T @ self.to_variances.T
        squared = members @ np.sum(self.differences**2, axis=0) - variances @ np.sum(self.contrasts**2, axis=0)
        influence = np.zeros_like(variances)
        for contrast, difference in zip(self.contrasts, self.differences, strict=True):
            # A unit's residuals along the difference, less what the units' own noise puts in both.
            along = members @ (self.residuals * difference).T - (variances * contrast) @ self.residual_maker
            influence += 2 * contrast * along
        return np.array([squared, np.sqrt(influence**2 @ (1 / self.free))])


def root_with_error(squared: Array, error: Array, df: float) -> tuple[Array, Array]:
    """A distance and its standard error, from those of its square."""
    # The error is read from the interval for the square, so that it stays finite at zero and allows for few units.
    margin = special.stdtrit(df, 0.975) * error
    distance = np.sqrt(np.maximum(squared, 0))
    above = np.sqrt(distance**2 + margin) - distance
    below = distance - np.sqrt(np.maximum(squared - margin, 0))
    return distance, np.maximum(above, below) / special.ndtri(0.975)


def _unbiased_variances(residual_maker: Array, free: Array) -> Array:
    """The matrix that takes squared residuals to the units' variances, however those differ (Rao 1970).

    What the design cannot tell apart, such as the two variances of a pair, is split as if they were alike.
    """
    expected = residual_maker**2
    values, vectors = np.linalg.eigh(expected)
    known = values > 0.02 * values[-1]
    inverse = (vectors[:, known] / values[known]) @ vectors[:, known].T
    return inverse + vectors[:, ~known] @ (vectors[:, ~known].T / free)
