"""What each cell brings to the broad score of a relabelling.

That score is the weighted sum of the genes' squared totals, less what each cell gives with itself (Chen and Qin 2010).
So its mean is zero however noisy the cells are, and no single odd cell can make it large.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...._types import Array, Block
from .genes import GeneFit

# The strongest axes of variation are discounted, if there are enough cells to find each.
_MOST_AXES = 8
_CELLS_PER_AXIS = 30


class WeightedResiduals:
    """Cells × genes, as the broad score weighs them. They are kept as sparse values less a fit of low rank."""

    def __init__(self, fit: GeneFit, values: Block, terms: Array) -> None:
        """`terms` are cells × terms, times the roots of the cells' sizes."""
        self.values = values
        self.terms = terms.astype(values.dtype)
        self.factors = np.zeros(values.shape[1], values.dtype)
        self.factors[fit.genes] = np.sqrt(fit.weights) / fit.scale
        self.coefficients = np.zeros((terms.shape[1], values.shape[1]), values.dtype)
        self.coefficients[:, fit.genes] = fit.coefficients * self.factors[fit.genes]

    def squared_lengths(self) -> Array:
        values = self.values
        if sparse.issparse(values):
            squares = sparse.csr_array((values.data**2, values.indices, values.indptr), values.shape)
        else:
            squares = values**2
        crossed = values @ (self.coefficients * self.factors).T
        fitted = self.terms @ (self.coefficients @ self.coefficients.T)
        return np.maximum(squares @ self.factors**2 + np.sum(self.terms * (fitted - 2 * crossed), axis=1), 0)

    def discounted(self, rng: np.random.Generator) -> Array:
        """Cells × axes: the part of the residuals that the score leaves out.

        Cells vary most along a few axes, such as the cell cycle, and those would drown the rest. Each is shortened
        until it has the variance of the weakest. They are found without the labels, so they need not be exact.
        """
        n_cells = len(self.terms)
        n_axes = min(_MOST_AXES, n_cells // _CELLS_PER_AXIS, int(np.count_nonzero(self.factors)) // 2)
        if n_axes < 2:
            return np.zeros((n_cells, 0))
        along = rng.standard_normal((n_cells, n_axes)).astype(self.values.dtype)
        for _ in range(2):
            axes = self.factors[:, None] * (self.values.T @ along) - self.coefficients.T @ (self.terms.T @ along)
            axes = np.linalg.qr(axes)[0]
            along = self.values @ (self.factors[:, None] * axes) - self.terms @ (self.coefficients @ axes)
        along = along.astype(float)
        variances, vectors = np.linalg.eigh(along.T @ along)
        # Genes that are copies of one another leave axes with no variance at all.
        level = max(variances[0], 1e-3 * variances[-1], 1e-100)
        return along @ (vectors * np.sqrt(1 - level / np.maximum(variances, level)))
