"""How the units vary together over all genes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._types import Array

#: The ridge, as a share of the median eigenvalue.
RIDGE = 0.1
_FEWEST_AXES_FOR_EMPTIED = 8


@dataclass(frozen=True)
class Spectrum:
    """The eigenvalues, in rising order and with a mean of one, and the eigenvectors of the effects' Gram matrix."""

    values: Array
    vectors: Array
    n_genes: int

    @classmethod
    def of(cls, effects: Array) -> Spectrum:
        values, vectors = np.linalg.eigh(effects @ effects.T)
        return cls(np.maximum(values, 0) / max(values.mean(), 1e-300), vectors, effects.shape[1])

    @property
    def ridged(self) -> Array:
        """The fewer genes there are for each axis, the less the eigenvalues can be trusted."""
        return self.values + RIDGE * np.median(self.values) + len(self.values) / self.n_genes

    def power(self, exponent: float) -> Array:
        """A power of the ridged Gram matrix."""
        return (self.vectors * self.ridged**exponent) @ self.vectors.T

    def emptied(self) -> Array:
        """Axes × directions along which the units hardly vary, as after a batch effect was regressed out."""
        n_axes = len(self.values)
        if n_axes < _FEWEST_AXES_FOR_EMPTIED or self.n_genes < 2 * n_axes:
            return self.vectors[:, :0]
        # The least eigenvalue that independent genes give by chance (Marchenko and Pastur 1967).
        least = (1 - np.sqrt(n_axes / self.n_genes)) ** 2
        return self.vectors[:, self.values < 0.3 * least * np.median(self.values)]
