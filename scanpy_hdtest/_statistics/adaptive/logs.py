"""The weighted linear model for log values."""

from __future__ import annotations

import numpy as np

from ..._types import Array
from .fits import Fit
from .model import Terms
from .regression import Regression


class Logs:
    """Units × genes. Each value is roughly normal, with its gene's variance over its weight."""

    #: The base of the logarithms is not known, so differences stay on the scale of the values.
    to_log2 = 1.0

    def __init__(self, values: Array) -> None:
        self.level = values.mean(axis=0)
        self.values = values - self.level

    def typical_precision(self) -> Array:
        return np.ones(len(self.values))

    def fit(self, genes: Array, terms: Terms, weights: Array, start: Fit | None = None) -> Fit:
        values = self.values.take(genes, axis=1)
        regression = Regression(terms, weights)
        means = regression.fitted(values)
        return Fit(values=values, means=means, regression=regression, pearson=np.sqrt(weights) * (values - means))

    def deviances(self, genes: Array, fit: Fit) -> Array:
        return (fit.values - fit.means) ** 2

    def skewness(self, genes: Array, fit: Fit) -> float:
        return 0.0

    def linked(self, fit: Fit) -> Array:
        return fit.means

    def informative(self, fit: Fit) -> Array:
        return np.ones(fit.values.shape, bool)
