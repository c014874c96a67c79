"""The weighted linear model for log values."""

from __future__ import annotations

import numpy as np

from ..._types import Array
from .fits import Fit
from .model import Terms
from .regression import Regression, dot


class Logs:
    """Units × genes. Each value is roughly normal, with its gene's variance over its weight."""

    #: The base of the logarithms is not known, so differences stay on the scale of the values.
    to_log2 = 1.0

    def __init__(self, values: Array) -> None:
        self.level = values.mean(axis=0)
        self.values = values - self.level

    def typical_precision(self) -> Array:
        return np.ones(len(self.values))

    def fit(self, genes: slice | Array, terms: Terms, weights: Array) -> Fit:
        values = np.ascontiguousarray(self.values[:, genes])
        residuals = np.sqrt(weights) * Regression(terms, weights).residuals(values)
        return Fit(
            precision=weights,
            working=values,
            pearson=residuals,
            symmetric=residuals,
            squares=dot(residuals, residuals),
            informative=np.ones(values.shape, bool),
        )
