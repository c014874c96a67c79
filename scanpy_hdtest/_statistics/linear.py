"""The general linear hypothesis CBU = Θ₀ (Chi et al., 2012), as a design and a transformed response."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._errors import TooLarge, Untestable, check_choice
from .._limits import MAX_DESIGN_COLUMNS
from .._read import RowMapped, Run, View
from .._study import Design, indicator, span
from .._types import Array


def check_width(n_rows: int, n_columns: int, run: Run) -> None:
    if n_columns > MAX_DESIGN_COLUMNS:
        raise TooLarge(
            f"A design of {n_columns:,} columns is past the limit of {MAX_DESIGN_COLUMNS:,}. "
            "Is a column with a level for each cell in it?"
        )
    run.reserve(48.0 * n_rows * n_columns, f"A design of {n_rows:,} × {n_columns:,}", "use sample_key or fewer terms")


def as_within(within: ArrayLike | None) -> str | Array | None:
    if isinstance(within, str):
        check_choice("within", within, ("profile",))
        return within
    return None if within is None else np.asarray(within, dtype=np.float64)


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


def linear_design(rows: Array, matrix: Array, tested: Array, cells: Array, blocks: Array | None = None) -> Design:
    """The model `matrix`, with the hypothesis that the columns `tested`, which lie in it, have no effect."""
    model = span(matrix)
    tested = span(tested)
    if tested.shape[1] == 0:
        raise Untestable("The term is constant, or confounded with the other terms, so it cannot be tested.")
    nuisance = span(model, tested)
    fixed = np.ones((len(rows), 1)) if blocks is None else indicator(blocks)
    fixed /= np.linalg.norm(fixed, axis=0)
    if np.abs(fixed - nuisance @ (nuisance.T @ fixed)).max() > 1e-8:
        fixed = fixed[:, :0]
        blocks = None
    basis = np.hstack([fixed, span(nuisance, fixed), tested])
    sides = np.zeros(len(rows), dtype=np.intp)
    return Design(rows, sides, basis, fixed.shape[1], tested.shape[1], tested / np.sqrt(len(rows)), cells, blocks)


def distinct_rows(matrix: Array) -> Array:
    """A number for each row, the same where rows are equal."""
    scale = np.abs(matrix).max(axis=0)
    mixed = (matrix / np.where(scale > 0, scale, 1)) @ np.sqrt(np.arange(matrix.shape[1]) + np.pi)
    return np.unique(mixed.round(9), return_inverse=True)[1]


@dataclass(frozen=True, eq=False)
class _Response:
    """Y ↦ (Y − shift) U, for an orthonormal U."""

    profile: bool
    within: Array | None
    #: The shift is `carriers[rows] @ theta0`, in the coordinates after U.
    carriers: Array | None
    theta0: Array | None

    def __call__(self, values: Array, rows: Array) -> Array:
        if self.within is not None:
            values = values @ self.within
        if self.carriers is not None:
            values -= self.carriers[rows] @ self.theta0
        if self.profile:
            values -= values[:, :1].copy()
            values -= values.mean(axis=1, keepdims=True)
        return values


def response(
    view: View, within: str | Array | None, theta0: ArrayLike | None, carriers: Array | None
) -> tuple[View, int]:
    """The transformed response and its dimension b. `carriers` has a row for each row of the view."""
    if within is None and theta0 is None:
        return view, view.n_genes
    profile = isinstance(within, str)
    width = view.n_genes
    basis = None
    shift = None
    if profile and width < 2:
        raise ValueError("within='profile' needs at least two genes.")
    if isinstance(within, np.ndarray):
        if within.ndim != 2 or len(within) != width or not np.isfinite(within).all() or not within.any():
            raise ValueError(f"within must be a finite matrix with a row for each of the {width} genes tested.")
        basis = span(within)
        width = within.shape[1]
    if carriers is not None:
        shift = as_theta0(theta0, (carriers.shape[1], width))
        if basis is not None:
            shift = shift @ np.linalg.pinv(basis.T @ within)
    width = view.n_genes if basis is None else basis.shape[1]
    return RowMapped(view, _Response(profile, basis, carriers, shift), width).view(), width - profile


def as_theta0(theta0: ArrayLike | None, shape: tuple[int, int]) -> Array:
    values = np.asarray(theta0, dtype=np.float64)
    if values.shape not in ((), shape[1:], shape) or not np.isfinite(values).all():
        raise ValueError(f"theta0 must be finite and have the shape {shape}; its shape is {values.shape}.")
    return np.broadcast_to(values, shape)


def carriers_of(columns: Array) -> Array:
    """For L from `contrast_columns`: the change in Y that raises CB̂ by the identity."""
    return np.linalg.pinv(columns, rcond=1e-9).T
