"""Traces of products of scatter matrices, which may be held as rows, as matrices or as images."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from ..._read import stays_sparse
from ..._study import column_squares
from ..._types import Array
from .frames import Frame

# With fewer genes, finding the zeros of a group's rows costs about as much as skipping them saves.
_LEAST_SPARSE_GENES = 800


@dataclass(frozen=True, eq=False)
class Rows:
    """The matrix UᵀU, held as the few rows of U."""

    values: Array
    #: What was taken off the rows, if they are a group's and centred.
    mean: Array | None = None


@dataclass(frozen=True, eq=False)
class Image:
    """A matrix held as its image in a frame: the matrix itself, if the frame is whole."""

    values: Array
    #: What is worth keeping because many comparisons share this matrix.
    memo: dict[str, Any] = field(default_factory=dict)

    def own_trace(self, power: int) -> float:
        if f"trace {power}" not in self.memo:
            other = self.values if power == 2 else self.square
            self.memo[f"trace {power}"] = float(np.vdot(self.values, other))
        return self.memo[f"trace {power}"]

    @property
    def square(self) -> Array:
        if "square" not in self.memo:
            self.memo["square"] = self.values @ self.values.T
        return self.memo["square"]


Atom: TypeAlias = Rows | Image
#: A scatter matrix as a weighted sum of atoms.
Spread: TypeAlias = tuple[tuple[float, Atom], ...]


def flatten(spread: Spread, frame: Frame) -> Image:
    """The sum as a single image."""
    if len(spread) == 1 and spread[0][0] == 1 and isinstance(spread[0][1], Image):
        return spread[0][1]
    # Rows first: their image is a new array, to which the others can be added.
    total = None
    for weight, atom in sorted(spread, key=lambda term: _cheapest_first(term[1])):
        image = atom.values if isinstance(atom, Image) else frame.image_of(atom.values)
        if weight != 1 or (total is None and isinstance(atom, Image)):
            image = weight * image
        total = image if total is None else np.add(total, image, out=total)
    return Image(np.asarray(total))


def scaled(spreads: Sequence[Spread], weights: Sequence[float] | Array) -> Spread:
    """Σ weightᵢ spreadᵢ."""
    return tuple((w * own, atom) for w, spread in zip(weights, spreads, strict=True) for own, atom in spread)


class Exact:
    """Traces in the whole frame, by expanding the sums. Products are remembered while this object lives."""

    def __init__(self) -> None:
        self._traces: dict[tuple[int, ...], float] = {}
        self._products: dict[tuple[Rows, Atom], Array] = {}

    def trace(self, *spreads: Spread) -> float:
        """tr(VW) or tr(VWX). The matrices are symmetric, so their order does not matter."""
        terms = (zip(*choice, strict=True) for choice in product(*spreads))
        return sum(math.prod(weights) * self._of_atoms(atoms) for weights, atoms in terms)

    def _of_atoms(self, atoms: Sequence[Atom]) -> float:
        key = tuple(sorted(map(id, atoms)))
        if key not in self._traces:
            self._traces[key] = self._compute(sorted(atoms, key=_cheapest_first))
        return self._traces[key]

    def _compute(self, atoms: list[Atom]) -> float:
        first, *others = atoms
        if isinstance(first, Rows):
            factors = [self._times(first, other) for other in others]
            return float(np.vdot(factors[0], factors[1] if len(factors) == 2 else first.values))
        images = [atom for atom in atoms if isinstance(atom, Image)]
        if all(image is first for image in images):
            return first.own_trace(len(images))
        if len(images) == 2:
            return float(np.vdot(first.values, images[1].values))
        twice, once = sorted(set(images), key=images.count, reverse=True)
        return float(np.vdot(twice.square, once.values))

    def _times(self, rows: Rows, atom: Atom) -> Array:
        if (rows, atom) not in self._products:
            found = _sparse_times(rows, atom.values) if isinstance(atom, Image) else None
            self._products[rows, atom] = times(rows.values, atom) if found is None else found
        return self._products[rows, atom]


def _cheapest_first(atom: Atom) -> float:
    return len(atom.values) if isinstance(atom, Rows) else np.inf


def times(rows: Array, atom: Atom) -> Array:
    """rows @ the matrix, in the whole frame."""
    return rows @ atom.values if isinstance(atom, Image) else (rows @ atom.values.T) @ atom.values


def _sparse_times(rows: Rows, matrix: Array) -> Array | None:
    """rows @ matrix, if the rows were mostly zeros before they were centred: multiplied as they were, then centred."""
    n_rows, n_genes = rows.values.shape
    if rows.mean is None or n_genes < _LEAST_SPARSE_GENES:
        return None
    raw = rows.values + rows.mean  # (0 − m) + m is exactly 0
    stored = np.flatnonzero(raw != 0)
    if not stays_sparse(len(stored) / raw.size, column_squares(raw), column_squares(rows.values)):
        return None
    from ..._read import csr

    indptr = np.searchsorted(stored, n_genes * np.arange(n_rows + 1))
    genes = (stored % n_genes).astype(np.uint32)
    found = csr.times(indptr, genes, raw.take(stored), np.arange(n_rows), np.ascontiguousarray(matrix))
    found -= found.mean(axis=0)
    return found


def apply(vectors: Array, spread: Spread, frame: Frame) -> float:
    """Σ vᵀVv over the rows of `vectors`. A sketch takes V to be spherical beyond its leading directions."""
    return sum(
        weight * float(np.vdot(times(vectors, atom), vectors))
        if frame.whole or isinstance(atom, Rows)
        else weight * _sketched_form(vectors, atom, frame)
        for weight, atom in spread
    )


def _sketched_form(vectors: Array, image: Image, frame: Frame) -> float:
    if frame.probes is None:
        return float(np.vdot(frame.project(vectors) @ image.values, vectors))
    leading, random = np.split(frame.probes, [frame.n_leading], axis=1)
    inside = vectors @ leading
    outside = vectors - inside @ leading.T
    exact = np.vdot(inside @ image.values[: frame.n_leading], vectors + outside)
    bulk = image.values[frame.n_leading :]
    typical = np.vdot(bulk, random.T) / max(frame.n_genes - frame.n_leading, 1)
    return float(exact + typical * np.vdot(outside, outside))
