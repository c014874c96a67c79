"""What a source is, and a selection from one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._types import Array, Block

#: The usual size of a block: large enough to pay for a task, small enough for several at once.
BLOCK_BYTES = 2**25


class Later:
    """A call that is not made yet. Its inputs are other such calls, or chunks of a Dask array."""

    def __init__(self, call: Callable[..., Block], *inputs: Any) -> None:
        self.call = call
        self.inputs = inputs

    def run(self) -> Block:
        return self.call(*(part.run() for part in self.inputs))

    def delayed(self) -> Any:
        import dask

        inputs = (part.delayed() if isinstance(part, Later) else part for part in self.inputs)
        return dask.delayed(self.call)(*inputs)


class Source(ABC):
    """Rows × genes, or subjects × genes × columns, that can be read in parts."""

    shape: tuple[int, ...]
    #: The bytes that one row of one gene takes in a block, on average.
    value_bytes: float
    sparse: bool = False
    #: The data is not in memory.
    lazy: bool = False
    #: The blocks are tasks of a Dask graph, and only a scheduler can make them.
    graph: bool = False

    @abstractmethod
    def edges(self, axis: int) -> Array | None:
        """The bounds of the chunks along an axis, or None where any cut is as cheap as another."""

    @abstractmethod
    def fetch(self, rows: Array, cols: Array, read_bytes: float) -> Later:
        """The block at these ascending positions. It may share memory with the caller's data.

        What it is cut from is read about `read_bytes` at a time, or a chunk if that is more.
        """

    def origin(self, view: View) -> View:
        """The caller's data behind a view of this source."""
        return view

    def view(self) -> View:
        return View(self, np.arange(self.shape[0]), np.arange(self.shape[1]))


@dataclass(frozen=True, eq=False)
class View:
    """Some rows and genes of a source, both in ascending order."""

    source: Source
    rows: Array
    cols: Array

    @property
    def n_rows(self) -> int:
        return len(self.rows)

    @property
    def n_genes(self) -> int:
        return len(self.cols)

    @property
    def nbytes(self) -> float:
        return self.n_rows * self.n_genes * self.source.value_bytes

    def take(self, rows: Array | slice = slice(None), cols: Array | slice = slice(None)) -> View:
        return View(self.source, self.rows[rows], self.cols[cols])

    def fetch(self, read_bytes: float = BLOCK_BYTES) -> Later:
        return self.source.fetch(self.rows, self.cols, read_bytes)


def as_slice(index: Array) -> Array | slice:
    """Ascending positions as a slice, if they have no gaps."""
    if len(index) and index[-1] - index[0] + 1 == len(index):
        return slice(int(index[0]), int(index[-1]) + 1)
    return index


def compressed(layout: str, values: Array, indices: Array, indptr: Array, shape: tuple[int, ...]) -> Block:
    if values.dtype not in (np.float32, np.float64, np.int32):
        values = values.astype(np.float32 if values.dtype.itemsize <= 2 else np.float64)
    if indptr[-1] < 2**31 and max(shape) < 2**31:
        indices = indices.astype(np.int32, copy=False)
        indptr = indptr.astype(np.int32, copy=False)
    return (sparse.csr_array if layout == "csr" else sparse.csc_array)((values, indices, indptr), shape=shape)


def take(block: Block, rows: Array, cols: Array | None = None) -> Block:
    """Ascending rows and genes of a block, with no copy where none is needed."""
    by_row = None if len(rows) == block.shape[0] else as_slice(rows)
    by_col = None if cols is None or len(cols) == block.shape[1] else as_slice(cols)
    if sparse.issparse(block):
        if block.format == "csc" and by_col is not None:
            block = block[:, by_col]
            by_col = None
        block = block if by_row is None else block[by_row]
        return block if by_col is None else block[:, by_col]
    if isinstance(by_row, np.ndarray) and isinstance(by_col, np.ndarray):
        return block[by_row[:, None], by_col]
    return block[slice(None) if by_row is None else by_row, slice(None) if by_col is None else by_col]


def dense(block: Block) -> Array:
    """A float64 copy of a block, which the caller may change."""
    if sparse.issparse(block):
        return block.astype(np.float64, copy=False).toarray(order="C")
    return np.array(block, dtype=np.float64, order="C")


def join(axis: int, *blocks: Block) -> Block:
    """Blocks side by side; sparse only if all are."""
    if len(blocks) == 1:
        return blocks[0]
    if all(sparse.issparse(block) for block in blocks):
        return (sparse.vstack, sparse.hstack)[axis](blocks, format=blocks[0].format)
    return np.concatenate([dense(b) if sparse.issparse(b) else b for b in blocks], axis=axis)


def by_chunk(index: Array, edges: Array | Sequence[int]) -> Iterator[tuple[int, Array]]:
    """Each chunk that holds some of the ascending positions, with those positions."""
    for chunk, (start, stop) in enumerate(pairwise(np.searchsorted(index, edges))):
        if stop > start:
            yield chunk, index[start:stop]


def regular_edges(length: int, step: float) -> Array:
    return np.append(np.arange(0, length, max(int(step), 1)), length)
