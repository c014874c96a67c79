"""Weighted least squares for many genes at once, where each gene weighs the units in its own way.

Arrays are units × genes. One column of precisions serves all genes, if they share it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._types import Array
from .model import Terms

# This many values of each array stay in the processor's cache.
_BATCH_VALUES = 2**15


def gene_batches(n_rows: int, n_genes: int) -> Iterator[slice]:
    width = max(_BATCH_VALUES // n_rows, 64)
    for start in range(0, n_genes, width):
        yield slice(start, start + width)


def dot(first: Array, second: Array) -> Array:
    """The sum of products over rows, for each gene."""
    return np.einsum("ig,ig->g", first, second)


def invert(matrices: Array) -> Array:
    """Of a stack of matrices. Most have a single entry, and LAPACK is slow at those."""
    return 1 / matrices if matrices.shape[-1] <= 1 else np.linalg.inv(matrices)


class Regression:
    """Each gene's regression on the model's terms.

    Strata are fitted by centring within them, so the work is linear in their number.
    """

    def __init__(self, terms: Terms, precision: Array) -> None:
        self.terms = terms
        self.precision = precision
        self.totals = terms.sums(precision)
        n_terms = terms.columns.shape[1]
        n_genes = precision.shape[1]
        weighted = (terms.columns[:, :, None] * precision[:, None, :]).reshape(terms.n_units, -1)
        products = (terms.columns.T @ weighted).reshape(n_terms, n_terms, n_genes).T
        by_stratum = terms.sums(weighted).reshape(terms.n_strata, n_terms, n_genes) / np.sqrt(self.totals)[:, None]
        by_stratum = np.ascontiguousarray(by_stratum.T)
        #: Genes × terms × terms: the covariances of the coefficients, if the residual variance is one.
        self.covariances = invert(products - by_stratum @ by_stratum.transpose(0, 2, 1))

    def centre(self, values: Array) -> Array:
        return values - self._means(values)

    def _means(self, values: Array) -> Array:
        return self.terms.spread(self.terms.sums(self.precision * values) / self.totals)

    def coefficients(self, values: Array) -> Array:
        """Terms × genes."""
        scores = self.terms.columns.T @ (self.precision * self.centre(values))
        return np.einsum("gab,bg->ag", self.covariances, scores)

    def fitted(self, values: Array) -> Array:
        """Units × genes; or one row, if the model is only an intercept."""
        if not self.terms.columns.shape[1]:
            return self._means(values)
        sloped = np.dot(self.terms.columns, self.coefficients(values))
        return sloped + self._means(values - sloped)

    def residuals(self, values: Array) -> Array:
        return values - self.fitted(values)

    @property
    def tested_covariances(self) -> Array:
        first = self.terms.n_covariates
        return self.covariances[:, first:, first:]

    def leverage(self) -> Array:
        """Of each unit, where all genes share one column of precisions."""
        centred = self.centre(self.terms.columns)
        within = np.einsum("ia,ia->i", centred @ self.covariances[0], centred)
        return self.precision[:, 0] * (within + 1 / self.terms.spread(self.totals)[:, 0])


class Space:
    """Coordinates that all genes share, for what is left once the strata and covariates are fitted.

    The first axes are the tested terms; the rest hold only noise. Under the null hypothesis no axis is special.
    """

    def __init__(self, terms: Terms, precision: Array) -> None:
        self.terms = terms
        #: The precision of each unit in a typical gene.
        self.precision = precision
        #: The unit vectors of all strata, which do not overlap, in one column.
        self.strata = np.sqrt(precision[:, None] / terms.spread(terms.sums(precision[:, None])))
        spanned = np.sqrt(precision)[:, None] * np.hstack([terms.members.T.toarray(), terms.columns])
        vectors, triangle = np.linalg.qr(spanned, mode="complete")
        vectors[:, : spanned.shape[1]] *= np.sign(np.diag(triangle))
        #: Units × axes, with orthonormal columns.
        self.axes = np.ascontiguousarray(vectors[:, terms.n_strata + terms.n_covariates :])
        #: The share of each unit's variance that the whole model leaves in its residual.
        self.free = np.sum(self.axes[:, terms.n_tested :] ** 2, axis=1)

    def effects(self, null: Regression, scaled: Array) -> Array:
        """Axes × genes: the coordinates of what the regression without the tested terms leaves of some values.

        They come multiplied by the root of their precisions, so each gene's residuals lie at a slight angle to the
        shared axes. A reflection within each stratum undoes most of that, and stretching restores their full length.
        """
        terms = self.terms
        root = np.sqrt(null.precision)
        residuals = root * null.residuals(scaled / root)
        mirror = root / terms.spread(np.sqrt(null.totals)) + self.strata
        residuals -= mirror * terms.spread(2 * terms.sums(mirror * residuals) / terms.sums(mirror**2))
        effects = self.axes.T @ residuals
        effects *= np.sqrt(dot(residuals, residuals) / np.maximum(dot(effects, effects), 1e-300))
        return effects
