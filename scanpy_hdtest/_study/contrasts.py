"""The general linear hypothesis CB = Θ₀ (Chi et al., 2012): from a model matrix and a contrast to a `Design`."""

from __future__ import annotations

import numpy as np

from .._errors import Untestable
from .._types import Array
from .design import Design, indicator, span


def contrast_columns(matrix: Array, contrast: Array) -> Array:
    """L, with LᵀY = CB̂: a column for each row of the contrast."""
    if contrast.ndim != 2 or contrast.shape[1] != matrix.shape[1]:
        raise ValueError(
            f"contrast needs a weight for each of the design's {matrix.shape[1]} columns, "
            f"but its shape is {contrast.shape}."
        )
    if not np.isfinite(contrast).all() or not contrast.any():
        raise ValueError("contrast must be finite, and not all zero.")
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1
    matrix = matrix / norms
    contrast = contrast / norms
    columns = (contrast @ np.linalg.pinv(matrix, rcond=1e-9)).T
    if np.abs(columns.T @ matrix - contrast).max() > 1e-6 * np.abs(contrast).max():
        raise Untestable(
            "The contrast is not estimable: the design is rank deficient, and the contrast tells apart "
            "columns that the data cannot; test the whole term instead."
        )
    return columns


def linear_design(units: Array, matrix: Array, tested: Array, levels: Array, strata: Array | None = None) -> Design:
    """The model `matrix`, with the hypothesis that the columns `tested`, which lie in it, have no effect."""
    model = span(matrix)
    tested = span(tested)
    if tested.shape[1] == 0:
        raise Untestable("The term is constant, or confounded with the other terms, so it cannot be tested.")
    nuisance = span(model, tested)
    fixed = np.ones((len(units), 1)) if strata is None else indicator(strata)
    fixed /= np.linalg.norm(fixed, axis=0)
    if np.abs(fixed - nuisance @ (nuisance.T @ fixed)).max() > 1e-8:
        fixed = fixed[:, :0]
        strata = None
    basis = np.hstack([fixed, span(nuisance, fixed), tested])
    sides = np.zeros(len(units), dtype=np.intp)
    return Design(units, sides, basis, fixed.shape[1], tested.shape[1], tested / np.sqrt(len(units)), levels, strata)


def distinct_rows(matrix: Array) -> Array:
    """A number for each row, the same where rows are equal."""
    scale = np.abs(matrix).max(axis=0)
    mixed = (matrix / np.where(scale > 0, scale, 1)) @ np.sqrt(np.arange(matrix.shape[1]) + np.pi)
    return np.unique(mixed.round(9), return_inverse=True)[1]


def carriers_of(columns: Array) -> Array:
    """For L from `contrast_columns`: the change in Y that raises CB̂ by the identity."""
    return np.linalg.pinv(columns, rcond=1e-9).T
