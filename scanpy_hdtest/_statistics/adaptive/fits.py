"""Each gene's fit, without the tested terms and with them, in one form for counts and for log values."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np

from ..._types import Array
from .model import Terms
from .regression import Regression, Space, dot, gene_batches


@dataclass(frozen=True, kw_only=True)
class Fit:
    """Some genes, fitted to some terms. Each array is units × genes."""

    precision: Array
    #: Values whose weighted regression on the terms gives the coefficients.
    working: Array
    #: Standardised residuals whose mean is zero at any depth, for sums over many genes.
    pearson: Array
    #: Standardised residuals that are nearly normal, for the extremes of single genes.
    symmetric: Array
    #: Each gene's sum of squares, or deviance.
    squares: Array
    #: Where a whole group or donor has no counts, the fit is perfect and says nothing about the noise.
    informative: Array


class Family(Protocol):
    """A model for the values: `Counts` or `Logs`."""

    #: From a coefficient to what is reported as log2fc.
    to_log2: float
    #: Each gene's expression, on a logarithmic scale.
    level: Array

    def typical_precision(self) -> Array:
        """Of each unit, averaged over genes."""

    def fit(self, genes: slice | Array, terms: Terms, weights: Array) -> Fit:
        """Fit these genes. `weights` is units × these genes."""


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
    #: The unit that fits worst, and its share of the squared residuals.
    worst_unit: Array
    worst_share: Array

    @classmethod
    def of(cls, family: Family, genes: Array, space: Space, weights: Array) -> GeneFits:
        """`weights` is units × these genes."""
        batches = [_fit_batch(family, genes[some], space, weights[:, some]) for some in gene_batches(*weights.shape)]
        names = [field.name for field in fields(cls)]
        return cls(**{name: np.concatenate([getattr(batch, name) for batch in batches], axis=-1) for name in names})


def _fit_batch(family: Family, genes: Array, space: Space, weights: Array) -> GeneFits:
    terms = space.terms
    weights = np.ascontiguousarray(weights, float)
    null = family.fit(genes, terms.null, weights)
    at_null = Regression(terms.null, null.precision)
    linear = space.effects(at_null, null.pearson)

    full = family.fit(genes, terms, weights)
    at_full = Regression(terms, full.precision)
    studentised = full.pearson**2 / np.maximum(space.free, 0.1)[:, None]
    return GeneFits(
        linear=linear,
        symmetric=linear if null.symmetric is null.pearson else space.effects(at_null, null.symmetric),
        coefficients=at_full.coefficients(full.working)[terms.n_covariates :],
        covariances=at_full.tested_covariances.T,
        explained=np.maximum(null.squares - full.squares, 0),
        squares=full.squares,
        df=space.free @ full.informative,
        worst_unit=studentised.argmax(axis=0),
        worst_share=studentised.max(axis=0) / np.maximum(dot(full.pearson, full.pearson), 1e-300),
    )
