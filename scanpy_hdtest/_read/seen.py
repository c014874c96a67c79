"""What a call learns about its matrix from passes that it makes anyway: facts on each row, and a few whole rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._types import Array, Block
from .view import View, join

# A glimpse has about this many values, and a number of rows within these bounds if memory allows.
_GLIMPSE_VALUES = 2**19
_USUAL_ROWS = (256, 2048)
_FEWEST_ROWS = 4


@dataclass(frozen=True, eq=False)
class RowFacts:
    """Of each row: its sum, how many of its values are not zero, and whether some are fractions."""

    totals: Array
    detected: Array
    fractional: Array
    #: Whether any finite value is below zero.
    negative: bool

    @classmethod
    def of(cls, block: Block) -> RowFacts:
        """A sparse block must be CSR, with distinct indices."""
        values = block.data if sparse.issparse(block) else block
        if sparse.issparse(block):
            totals = block @ np.ones(block.shape[1])  # SciPy's own sum would add in float32
            detected = np.diff(block.indptr) if values.all() else _count_by_row(block, values != 0)
        else:
            totals = block.sum(axis=1, dtype=np.float64)
            detected = np.count_nonzero(block, axis=1)
        fractional = np.zeros(block.shape[0], dtype=bool)
        if values.dtype.kind == "f" and (fractions := values > np.floor(values)).any():
            fractional = _count_by_row(block, fractions) > 0 if sparse.issparse(block) else fractions.any(axis=1)
        below = values < 0
        negative = below.any() and (np.isfinite(totals).all() or np.isfinite(values[below]).any())
        return cls(totals, detected.astype(np.int32), fractional, bool(negative))

    def __add__(self, other: RowFacts) -> RowFacts:
        """The same rows, over the genes of both."""
        return RowFacts(
            self.totals + other.totals,
            self.detected + other.detected,
            self.fractional | other.fractional,
            self.negative or other.negative,
        )

    @classmethod
    def stacked(cls, parts: Sequence[RowFacts]) -> RowFacts:
        return cls(
            np.concatenate([part.totals for part in parts]),
            np.concatenate([part.detected for part in parts]),
            np.concatenate([part.fractional for part in parts]),
            any(part.negative for part in parts),
        )

    @property
    def whole(self) -> bool:
        """Whether all values could be counts as they are."""
        return not self.negative and not self.fractional.any()


def _count_by_row(block: Block, marked: Array) -> Array:
    filled = np.diff(block.indptr) > 0
    counts = np.zeros(block.shape[0], dtype=np.int32)
    counts[filled] = np.add.reduceat(marked, block.indptr[:-1][filled], dtype=np.int32)
    return counts


@dataclass(frozen=True, eq=False)
class Glimpse:
    """All rows of a small matrix, or a few hundred chosen at random. A tensor has a row for each subject and column."""

    #: Positions in the view that was watched.
    rows: Array
    columns: Array | None
    #: Positions in its source. Genes that have NaN in these rows are left out.
    genes: Array
    #: Dense, or CSR.
    values: Block
    facts: RowFacts


@dataclass(frozen=True, eq=False)
class Peek:
    """Picks a glimpse's rows out of the blocks of one pass."""

    #: Positions in the view of the pass. In a tensor, each has a column too.
    rows: Array
    columns: Array | None
    axis: int

    def __call__(self, block: Block, start: int) -> Block:
        inside = (self.rows >= start) & (self.rows < start + block.shape[0]) if self.axis == 0 else slice(None)
        rows = self.rows[inside] - (start if self.axis == 0 else 0)
        if self.columns is not None:
            return block[rows, :, self.columns[inside]]
        return sparse.csr_array(block[rows]) if sparse.issparse(block) else block[rows]


class Seen:
    """One for each call. It stays empty unless the call asks it to `watch` its data."""

    def __init__(self) -> None:
        self.glimpse: Glimpse | None = None
        #: For every row of the watched view, if a pass added up the rows.
        self.facts: RowFacts | None = None
        self._watched: View | None = None
        self._most_values = 0.0

    def watch(self, view: View, memory_limit: float) -> None:
        """Take a glimpse now if rows can be picked out of memory, and otherwise during the first pass."""
        if self._watched is not None:
            return
        self._watched = view
        self._most_values = memory_limit / 8 / 16
        if view.source.lazy or view.source.edges(0) is not None or (peek := self.peek(view, 0)) is None:
            return
        picked, rows = np.unique(peek.rows, return_inverse=True)
        block = view.take(picked).fetch().run()
        self.keep(view, peek, [block if peek.columns is None else Peek(rows, peek.columns, 0)(block, 0)])

    @property
    def waiting(self) -> bool:
        return self._watched is not None and self.glimpse is None

    def peek(self, view: View, axis: int) -> Peek | None:
        """What a pass over this view is to pick out, if anything."""
        if self._watched is None or self.glimpse is not None or view.source is not self._watched.source:
            return None
        is_tensor = len(view.source.shape) == 3
        depth = view.source.shape[2] if is_tensor else 1
        usual = np.clip(_GLIMPSE_VALUES // view.n_genes, *_USUAL_ROWS)
        n_rows = int(min(usual, max(self._most_values / view.n_genes, _FEWEST_ROWS), view.n_rows * depth))
        # At random, since evenly spaced rows may fall in step with the labels.
        lines = np.sort(np.random.default_rng(0).choice(view.n_rows * depth, n_rows, replace=False))
        return Peek(lines // depth, lines % depth if is_tensor else None, axis)

    def keep(self, view: View, peek: Peek, pieces: Sequence[Block]) -> None:
        """Make the glimpse from what `peek` picked out of each block."""
        assert self._watched is not None
        block = join(peek.axis, *pieces)
        if sparse.issparse(block):
            block = sparse.csr_array(block, dtype=np.float64, copy=True)
            block.sum_duplicates()
        genes = view.cols
        with np.errstate(invalid="ignore", over="ignore"):
            facts = RowFacts.of(block)
            if not np.isfinite(facts.totals).all():
                finite = np.setdiff1d(np.arange(len(genes)), genes_with_gaps(block))
                genes = genes[finite]
                block = block[:, finite]
                facts = RowFacts.of(block)
        rows = np.searchsorted(self._watched.rows, view.rows[peek.rows])
        self.glimpse = Glimpse(rows, peek.columns, genes, block, facts)

    def record(self, view: View, facts: RowFacts) -> None:
        """Keep the facts on a view's rows. They may be only some of those watched, whose others come later."""
        if self._watched is None or view.n_rows == self._watched.n_rows:
            self.facts = facts
            return
        n_rows = self._watched.n_rows
        known = self.facts or RowFacts(np.zeros(n_rows), np.zeros(n_rows, np.int32), np.zeros(n_rows, bool), False)
        rows = np.searchsorted(self._watched.rows, view.rows)
        known.totals[rows] = facts.totals
        known.detected[rows] = facts.detected
        known.fractional[rows] = facts.fractional
        self.facts = replace(known, negative=known.negative or facts.negative)


def genes_with_gaps(block: Block) -> Array:
    """The columns of a dense or CSR block that hold NaN or infinity."""
    if sparse.issparse(block):
        return np.unique(block.indices[~np.isfinite(block.data)])
    return np.flatnonzero(~np.isfinite(block).all(axis=0))
