"""The passes over the data: each cell's total, and the sums from which any comparison of groups is fitted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse

from ...._read import Run, Sums, View, accumulate, canonical, cheaper_axis, check_squares
from ...._types import Array, Block
from .cells import Cells


@dataclass(frozen=True)
class Moments:
    """Sums over some cells of the powers of their values v, with ω the root of a cell's size."""

    #: 3 × strata × genes: v, ωv and ω²v.
    first: Array
    #: 2 × strata × genes: v² and ωv².
    second: Array
    #: Strata × genes: v³.
    third: Array
    #: Strata × genes: the cells in which v is not zero.
    detected: Array
    #: 2 × covariates × genes: v and ωv, each times the covariate.
    crossed: Array

    def __add__(self, other: Moments) -> Moments:
        return Moments(*(getattr(self, field.name) + getattr(other, field.name) for field in fields(self)))

    @staticmethod
    def nbytes(cells: Cells, n_genes: int) -> int:
        return 8 * n_genes * (7 * cells.n_strata + 2 * cells.covariates.shape[1])

    @classmethod
    def of(cls, values: Block, strata: Array, n_strata: int, root: Array, covariates: Array) -> Moments:
        """From a block of `cell_values`."""
        powers = np.column_stack([np.ones(len(root)), root, root**2])
        entries = values.data if sparse.issparse(values) else values
        adder = _Adder(values, strata, n_strata)
        squares = entries * entries
        weights = np.hstack([covariates, covariates * root[:, None]])
        crossed = (values.T @ weights).T if weights.size else np.zeros((0, values.shape[1]))
        return cls(
            first=adder.sums(entries, powers),
            second=adder.sums(squares, powers[:, :2]),
            third=adder.sums(np.multiply(squares, entries, out=squares), powers[:, :1])[0],
            detected=adder.sums(np.not_equal(entries, 0, out=squares), powers[:, :1])[0],
            crossed=crossed.reshape(2, covariates.shape[1], values.shape[1]),
        )


class _Adder:
    """Weighted sums within strata, of a block's entries or of any function of them that leaves zeros alone."""

    def __init__(self, block: Block, strata: Array, n_strata: int) -> None:
        self.block = block
        self.strata = strata
        self.shape = (n_strata, block.shape[1])
        if sparse.issparse(block):
            # Each stratum gets its own copy of the genes, so that one sparse product serves them all.
            offsets = (strata * block.shape[1]).astype(block.indices.dtype)
            self.indices = block.indices + np.repeat(offsets, np.diff(block.indptr))

    def sums(self, entries: Array, weights: Array) -> Array:
        """Weights × strata × genes."""
        n_cells = len(weights)
        if sparse.issparse(self.block):
            wide = sparse.csc_array((entries, self.indices, self.block.indptr), (np.prod(self.shape), n_cells))
            return np.stack([wide @ column for column in weights.T]).reshape(-1, *self.shape)
        places = (self.strata, np.arange(n_cells + 1))
        return np.stack([sparse.csc_array((w, *places), (self.shape[0], n_cells)) @ entries for w in weights.T])


def cell_values(block: Block, root: Array) -> Block:
    """Each row over the root of its size, as a new CSR or dense block in float64."""
    block = canonical(block)
    if not sparse.issparse(block):
        return np.divide(block, root[:, None], dtype=np.float64, order="C")
    entries = np.repeat(1 / root, np.diff(block.indptr))
    entries *= block.data
    return sparse.csr_array((entries, block.indices, block.indptr), block.shape)


def read_moments(view: View, cells: Cells, lots: Sequence[Array], run: Run) -> list[Moments]:
    """The moments of several disjoint lots of cells, in one read."""
    lot_of = np.full(view.n_rows, -1)
    for number, members in enumerate(lots):
        lot_of[members] = number
    rows = np.flatnonzero(lot_of >= 0)
    view = view.take(rows)
    axis = cheaper_axis(view, run)
    root = np.sqrt(cells.sizes_of(rows))
    kernel = _AddMoments(lot_of[rows], cells.strata[rows], cells.n_strata, root, cells.covariates[rows], axis)
    sums = accumulate(view, axis, kernel, run, 2 * len(lots) * Moments.nbytes(cells, view.n_genes))
    found = []
    for number in range(len(lots)):
        parts = [np.concatenate(sums.in_order((number, field.name)), axis=-1) for field in fields(Moments)]
        found.append(Moments(*parts))
        check_squares(found[-1].second[0], view, run)
    return found


@dataclass(frozen=True)
class _AddMoments:
    lots: Array
    strata: Array
    n_strata: int
    root: Array
    covariates: Array
    axis: int

    def __call__(self, sums: Sums, block: Block, start: int) -> None:
        first_row, first_gene = (start, 0) if self.axis == 0 else (0, start)
        block = canonical(block)
        lots = self.lots[first_row : first_row + block.shape[0]]
        for lot in np.unique(lots).tolist():
            within = np.flatnonzero(lots == lot)
            rows = first_row + within
            values = cell_values(block if len(within) == len(lots) else block[within], self.root[rows])
            moments = Moments.of(values, self.strata[rows], self.n_strata, self.root[rows], self.covariates[rows])
            for field in fields(moments):
                sums.add(((lot, field.name), first_gene), getattr(moments, field.name))
