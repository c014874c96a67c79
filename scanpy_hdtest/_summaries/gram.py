"""The Gram route: inner products of units, summed over blocks of genes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from .._read import Run, Sums, View, accumulate, check_squares, gene_panels
from .._study import Design
from .._types import Array, Block
from .moments import Cubes, Moments, Summary, blend, rounding_noise, two_sided_cube

#: Gives a value for each column of `(centred, mean)`.
PerColumn: TypeAlias = Callable[[Array, Array], Array]
#: Turns a float64 panel of these genes into units × (genes × some depth).
Prepare: TypeAlias = Callable[[Array, slice], Array]


def gram_bytes(n_units: int) -> float:
    """A Gram matrix, with the working copies that go with it."""
    return 5 * 8.0 * n_units**2


@dataclass(frozen=True, eq=False)
class Gram:
    """Inner products of rows yᵢ = uᵢ + m. Kept apart from the offset m, they lose no digits to it."""

    #: uᵢᵀuⱼ
    inner: Array
    #: uᵢᵀm
    along: Array
    #: mᵀm
    offset_sq: float = 0.0
    #: What rounding had added to a row's sum of squares before the inner products were taken.
    row_noise: float = 0.0

    def take(self, rows: Array) -> Gram:
        return Gram(self.inner[rows][:, rows], self.along[rows], self.offset_sq, self.row_noise)

    def squares(self, columns: Array, sums: Array) -> float:
        """‖columnsᵀY‖², given the columns' sums."""
        return float(np.vdot(self.inner @ columns, columns) + (2 * self.along @ columns + self.offset_sq * sums) @ sums)

    @cached_property
    def whole(self) -> Array:
        """Y Yᵀ."""
        return self.inner + self.along + (self.along + self.offset_sq)[:, None]

    @property
    def noise(self) -> float:
        return rounding_noise(self.inner.trace(), len(self.along) * self.offset_sq) + len(self.along) * self.row_noise

    def without(self, basis: Array) -> Array:
        """The inner products of what is left after fitting these orthonormal columns."""
        fits_constant = abs(len(basis) - (basis.sum(axis=0) ** 2).sum()) < 1e-9 * len(basis)
        inner = self.inner if fits_constant else self.whole
        half = inner @ basis
        half -= basis @ (basis.T @ half) / 2
        fitted = np.concatenate([basis, half], axis=1) @ np.concatenate([half, basis], axis=1).T
        return np.subtract(inner, fitted, out=fitted)


def _add_gram(
    prepare: Prepare | None, in_place: bool, per_column: Sequence[PerColumn], sums: Sums, block: Block, start: int
) -> None:
    for panel, genes in gene_panels(block, start, copy=in_place):
        values = panel.reshape(len(panel), -1)
        if prepare is not None:
            sums.add("row_noise", rounding_noise(0, np.vecdot(values, values).sum() / len(panel)))
            values = prepare(panel, genes)
        mean = np.full(len(values), 1 / len(values)) @ values
        values -= mean
        sums.add("inner", values @ values.T)
        sums.add("along", values @ mean)
        sums.add("offset_sq", float(mean @ mean))
        for i, measure in enumerate(per_column):
            sums[i, genes.start] = measure(values, mean).reshape(genes.stop - genes.start, -1).sum(axis=1)


def accumulate_grams(view: View, kernel: Callable[[Sums, Block, int], None], n_units: int, run: Run) -> Sums:
    """One pass of a kernel that adds inner products under keys that end in "inner"."""
    run.reserve(gram_bytes(n_units), f"Inner products of {n_units:,} units", FEWER_UNITS)
    run.routes.add("gram")
    sums = accumulate(view, 1, kernel, run, gram_bytes(n_units) / 2)
    inner = [value.trace() for key, value in sums.items() if isinstance(key, str) and key.endswith("inner")]
    check_squares(
        np.array(inner), view, run, n_units * (sums.get("row_noise", 0) + rounding_noise(0, sums.get("offset_sq", 0)))
    )
    return sums


FEWER_UNITS = "use fewer units (sample_key, mask_obs) or a null that does not resample"


def read_gram(
    view: View,
    run: Run,
    prepare: Prepare | None = None,
    per_column: Sequence[PerColumn] = (),
    *,
    in_place: bool = True,
    n_units: int | None = None,
) -> tuple[Gram, list[Array]]:
    """The view's Gram matrix, and each of `per_column` by gene.

    `in_place` says that `prepare` may change or return its panel. It gives `n_units` rows, by default the view's.
    """
    sums = accumulate_grams(view, partial(_add_gram, prepare, in_place, per_column), n_units or view.n_rows, run)
    gram = Gram(sums["inner"], sums["along"], sums["offset_sq"], sums.get("row_noise", 0.0))
    starts = sorted(key[1] for key in sums if isinstance(key, tuple) and key[0] == 0)
    return gram, [np.concatenate([sums[i, s] for s in starts]) for i in range(len(per_column))]


def summarise_gram(gram: Gram, design: Design, n_dims: int, cubes: Cubes, gene_terms: Array | None = None) -> Summary:
    """`gram` holds the design's units, in its order."""
    weights = design.weights
    members = design.members
    tested_sums, effect_sums = design.sums
    residual = gram.without(design.basis)
    norms = residual.diagonal()
    third, blend_cube = _third_order(residual, design, cubes) if cubes else (None, np.nan)
    moments = Moments(
        weights,
        n_dims,
        between=gram.squares(design.tested, tested_sums),
        trace=norms @ members,
        cross=members.T @ residual**2 @ members,
        fourth=norms**2 @ members,
        cubes=third,
        blend_cube=blend_cube,
    )
    if gene_terms is None:
        squared = gram.squares(design.effect, effect_sums)
        gene_terms = np.array([squared - weights.bias @ moments.trace])
    # The inner product of each residual with each row of the effect.
    along = gram.inner @ design.effect + gram.along[:, None] * effect_sums
    if design.unfitted_constant is not None:
        along += gram.along @ design.effect + gram.offset_sq * effect_sums
    along -= design.basis @ (design.basis.T @ along)
    signal = sum(
        ((along[design.sides == side] @ root) ** 2).sum() / max(weights.dof[side], 1e-9)
        for side, root in enumerate(weights.roots)
    )
    return Summary(moments, gram.noise, gene_terms, float(signal), gram)


def _third_order(residual: Array, design: Design, cubes: Cubes) -> tuple[Array, float]:
    members = design.members
    mix = blend(design.weights, cubes)
    third = np.empty((members.shape[1],) * 2)
    for side, inside in enumerate(members.T.astype(bool)):
        rows = residual[inside]
        third[side] = np.einsum("ij,ij->j", rows[:, inside] @ rows, rows) @ members
    if len(mix) <= 2:
        return third, two_sided_cube(mix, third)
    scale = np.sqrt(members @ mix)
    mixed = residual * scale * scale[:, None]
    return third, float(np.vdot(mixed @ mixed.T, mixed))
