"""Sources that are made from other sources as they are read."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from .._types import Array, Block
from .view import Later, Source, View, by_chunk, dense, join, regular_edges, take


class Stacked(Source):
    """The rows of several sources, one below the other."""

    def __init__(self, parts: Sequence[Source]) -> None:
        self.parts = parts
        self.starts = np.cumsum([0, *(part.shape[0] for part in parts)])
        self.shape = (int(self.starts[-1]), *parts[0].shape[1:])
        self.sparse = all(part.sparse for part in parts)
        self.lazy = any(part.lazy for part in parts)
        self.graph = any(part.graph for part in parts)
        self.value_bytes = max(part.value_bytes for part in parts)

    def edges(self, axis: int) -> Array | None:
        found = [part.edges(axis) for part in self.parts]
        if axis == 1 or all(edges is None for edges in found):
            return next((edges for edges in found if edges is not None), None)
        each = [
            np.arange(part.shape[0] + 1) if edges is None else edges
            for part, edges in zip(self.parts, found, strict=True)
        ]
        return np.unique(np.concatenate([e + start for e, start in zip(each, self.starts, strict=False)]))

    def fetch(self, rows: Array, cols: Array, read_bytes: float) -> Later:
        parts = [
            self.parts[i].fetch(part - self.starts[i], cols, read_bytes) for i, part in by_chunk(rows, self.starts)
        ]
        return Later(partial(join, 0), *parts)


class RowMapped(Source):
    """A function of whole rows. `mapping(values, rows)` gets float64 values that it may change."""

    def __init__(self, view: View, mapping: Callable[[Array, Array], Array], width: int) -> None:
        self.inner = view
        self.mapping = mapping
        self.shape = (view.n_rows, width)
        self.lazy = view.source.lazy
        self.graph = view.source.graph
        # Rows are read whole, so a block costs the wider of the two forms.
        self.value_bytes = 8 * max(view.n_genes / width, 1)

    def edges(self, axis: int) -> Array | None:
        if axis == 1:
            return np.array([0, self.shape[1]])
        edges = self.inner.source.edges(0)
        return None if edges is None else np.unique(np.searchsorted(self.inner.rows, edges))

    def origin(self, view: View) -> View:
        return self.inner.take(view.rows)

    def fetch(self, rows: Array, cols: Array, read_bytes: float) -> Later:
        edges = self.edges(0)
        if edges is None:
            edges = regular_edges(self.shape[0], read_bytes / (self.value_bytes * self.shape[1]))
        strips = [
            Later(partial(_map_rows, self.mapping, part, cols), self.inner.take(part).fetch(read_bytes))
            for _, part in by_chunk(rows, edges)
        ]
        return Later(partial(join, 0), *strips)


def _map_rows(mapping: Callable[[Array, Array], Array], rows: Array, cols: Array, block: Block) -> Array:
    return np.ascontiguousarray(take(mapping(dense(block), rows), np.arange(len(rows)), cols))


class AsTensor(Source):
    """Long-form rows as a tensor: `index[i, j]` is the row of subject i in column j."""

    def __init__(self, view: View, index: Array) -> None:
        self.inner = view
        self.index = index
        self.shape = (index.shape[0], view.n_genes, index.shape[1])
        self.lazy = view.source.lazy
        self.graph = view.source.graph
        self.value_bytes = 8 * index.shape[1]

    def edges(self, axis: int) -> None:
        return None

    def fetch(self, rows: Array, cols: Array, read_bytes: float) -> Later:
        wanted = self.index[rows]
        ascending = np.sort(wanted, axis=None)
        inner = self.inner.take(ascending, cols).fetch(read_bytes)
        return Later(partial(_by_subject, np.searchsorted(ascending, wanted)), inner)


def _by_subject(index: Array, block: Block) -> Array:
    return dense(block)[index].transpose(0, 2, 1)
