"""Each gene's fit, without the tested terms and with them, in one form for counts and for log values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np

from ..._types import Array
from .model import Terms
from .regression import Regression, Space, dot


@dataclass(frozen=True, kw_only=True)
class Fit:
    """Some genes, fitted to some terms. Each array is units × genes."""

    values: Array
    means: Array
    #: On the same terms, at the precisions that these means imply.
    regression: Regression
    #: Standardised residuals. Their mean is zero at any depth, so they can be summed over many genes.
    pearson: Array


class Family(Protocol):
    """A model for the values: `Counts` or `Logs`. Arrays are units × the given genes."""

    #: From a coefficient to what is reported as log2fc.
    to_log2: float
    #: Each gene's expression, on a logarithmic scale.
    level: Array

    def typical_precision(self) -> Array:
        """Of each unit, averaged over genes."""

    def fit(self, genes: Array, terms: Terms, weights: Array, start: Fit | None = None) -> Fit:
        """`start` is an earlier fit of the same genes, to these terms or fewer."""

    def deviances(self, genes: Array, fit: Fit) -> Array:
        """What takes the place of each squared residual in a likelihood ratio."""

    def skewness(self, genes: Array, fit: Fit) -> Array | float:
        """Of each value."""

    def linked(self, fit: Fit) -> Array:
        """The means, on the scale of the coefficients."""

    def informative(self, fit: Fit) -> Array:
        """Where a whole group or donor has no counts, the fit is perfect and says nothing about the noise."""


@dataclass(frozen=True, kw_only=True)
class GeneFits:
    """Every gene, fitted without the tested terms and with them. The last axis of each array runs over genes."""

    #: Axes × genes, without the tested terms: the coordinates of the Pearson and of the symmetric residuals.
    linear: Array
    symmetric: Array
    #: Tested terms × genes.
    coefficients: Array
    #: Of the coefficients, if the residual variance is one.
    covariances: Array
    #: The sum of squares, or deviance, that the tested terms explain.
    explained: Array
    #: What they leave, and its degrees of freedom.
    squares: Array
    df: Array
    #: The unit that fits worst, and its share of the squared residuals: a row without the tested terms, and one with.
    worst_units: Array
    worst_shares: Array

    @classmethod
    def joined(cls, batches: Sequence[GeneFits]) -> GeneFits:
        names = [field.name for field in fields(cls)]
        return cls(**{name: np.concatenate([getattr(batch, name) for batch in batches], axis=-1) for name in names})


def fit_genes(family: Family, genes: Array, space: Space, weights: Array, tempered: Array) -> GeneFits:
    """The coordinates take the `weights`, and the genes' own tests the `tempered` ones. Both are units × genes."""
    terms = space.terms
    weighted = family.fit(genes, terms.null, weights)
    # Deviance residuals are nearly normal, but their mean is a sixth of the skewness below zero.
    symmetric = np.copysign(np.sqrt(family.deviances(genes, weighted)), weighted.pearson)
    symmetric += family.skewness(genes, weighted) / 6

    null = family.fit(genes, terms.null, tempered, start=weighted)
    full = family.fit(genes, terms, tempered, start=null)
    squares = dot(tempered, family.deviances(genes, full))
    null_shares = _shares(null.pearson)
    full_shares = _shares(full.pearson) / np.maximum(space.free, 0.1)[:, None]
    return GeneFits(
        linear=space.effects(weighted.regression, weighted.pearson),
        symmetric=space.effects(weighted.regression, np.sqrt(weights) * symmetric),
        coefficients=full.regression.coefficients(family.linked(full))[terms.n_covariates :],
        covariances=full.regression.tested_covariances.T,
        explained=np.maximum(dot(tempered, family.deviances(genes, null)) - squares, 0),
        squares=squares,
        df=space.free @ family.informative(full),
        worst_units=np.array([null_shares.argmax(axis=0), full_shares.argmax(axis=0)]),
        worst_shares=np.array([null_shares.max(axis=0), full_shares.max(axis=0)]),
    )


def _shares(residuals: Array) -> Array:
    return residuals**2 / np.maximum(dot(residuals, residuals), 1e-300)
