"""Readers of dense and sparse matrices in HDF5 and Zarr stores."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._types import Array, Block
from .chunk_files import ChunkFiles
from .identity import Watch, WrongStore, is_hdf5
from .memory import Buffers
from .stand_ins import StandIn
from .view import Later, Source, by_chunk, compressed, join, regular_edges, take

# The most entries that are kept from one read for the next.
_MOST_LEFT = 2**17

# A sparse matrix is cut no finer than this many entries.
_LEAST_ENTRIES = 2**14


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except WrongStore:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise ValueError(f"The store is damaged or closed: {error}") from error


class _Stored:
    """An HDF5 or Zarr array, which must stay as it is while it is read. On a worker, its stand-in."""

    def __init__(self, array: Any, library: str | None = None) -> None:
        self.array = array
        self.dtype = array.dtype
        self.library = library or ("h5py" if is_hdf5(array) else "zarr")
        with _reading():
            self._watch = array if isinstance(array, StandIn) else Watch(array)

    def __getitem__(self, index: Any) -> Array:
        with _reading():
            values = self.array[index]
            self._watch.check()
        return values

    @cached_property
    def _stand_in(self) -> StandIn:
        return self.array if isinstance(self.array, StandIn) else StandIn(self.array)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._stand_in, self.library)


class _ThreadState(threading.local):
    def __init__(self) -> None:
        #: What is left of the last chunk, under the position where it begins.
        self.left: dict[int, Array] = {}
        self.buffers = Buffers()


class _Entries(_Stored):
    """The values or indices of a sparse matrix, which each thread reads span after span.

    Rows do not end where chunks do. So what a span leaves of its last Zarr chunk is kept for the next span, which
    spares decompressing that chunk twice.
    """

    def __init__(self, array: Any, library: str | None = None) -> None:
        super().__init__(array, library)
        self._thread = _ThreadState()

    @cached_property
    def _files(self) -> ChunkFiles | None:
        return ChunkFiles.of(self.array)

    def read(self, start: int, stop: int) -> Array:
        if self.library != "zarr" or not start < stop <= self.array.shape[0]:
            return self[start:stop]
        end = min(stop + -stop % self.array.chunks[0], self.array.shape[0])
        end = end if end - stop <= _MOST_LEFT else stop
        values = self._thread.buffers.empty(end - start, self.dtype)
        known = self._thread.left.get(start, values[:0])[: len(values)]
        values[: len(known)] = known
        if len(known) < len(values):
            self._fill(values[len(known) :], start + len(known))
        self._thread.left = {stop: values[stop - start :].copy()}
        return values[: stop - start]

    def _fill(self, out: Array, start: int) -> None:
        from zarr.buffer import default_buffer_prototype

        with _reading():
            if self._files is None or not self._files.fill(out, start):
                target = default_buffer_prototype().nd_buffer.from_numpy_array(out)
                self.array.get_basic_selection(slice(start, start + len(out)), out=target)
            self._watch.check()


class DenseStore(Source):
    """A dense HDF5 or Zarr array."""

    lazy = True

    def __init__(self, array: Any) -> None:
        self.array = _Stored(array)
        self.shape = tuple(array.shape)
        self.chunks = array.chunks
        self.value_bytes = array.dtype.itemsize * math.prod(self.shape[2:])

    def edges(self, axis: int) -> Array | None:
        return None if self.chunks is None else regular_edges(self.shape[axis], self.chunks[axis])

    def fetch(self, rows: Array, cols: Array, read_bytes: float) -> Later:
        return Later(partial(self._read, rows, cols, read_bytes))

    def _read(self, rows: Array, cols: Array, read_bytes: float) -> Block:
        height, width = self.chunks[:2] if self.chunks else (1, 1)
        strip_bytes = height * width * (cols[-1] // width + 1 - cols[0] // width) * self.value_bytes
        step = height * max(int(min(read_bytes, len(rows) * len(cols) * self.value_bytes) // strip_bytes), 1)
        strips = [part for _, part in by_chunk(rows, regular_edges(self.shape[0], step))]
        if len(strips) == 1:
            return self._strip(rows, cols)
        block = np.empty((len(rows), len(cols), *self.shape[2:]), self.array.dtype)
        for part, target in zip(strips, np.split(block, np.cumsum([len(s) for s in strips])), strict=False):
            target[:] = self._strip(part, cols)
        return block

    def _strip(self, rows: Array, cols: Array) -> Block:
        covered = self.array[int(rows[0]) : int(rows[-1]) + 1, int(cols[0]) : int(cols[-1]) + 1]
        return take(covered, rows - rows[0], cols - cols[0])


class Compressed(Source):
    """A CSR or CSC matrix in an HDF5 or Zarr group, laid out as anndata's on-disk format has it."""

    lazy = True
    sparse = True

    def __init__(self, group: Any) -> None:
        attrs = group.attrs
        self.layout = str(attrs.get("encoding-type") or attrs["h5sparse_format"])[:3]
        self.major = ("csr", "csc").index(self.layout)
        self.shape = tuple(int(n) for n in attrs["shape" if "shape" in attrs else "h5sparse_shape"])
        self.data = _Entries(group["data"])
        self.indices = _Entries(group["indices"])
        self.indptr = _Stored(group["indptr"])[:].astype(np.int64)
        n_stored = int(self.indptr[-1])
        if (np.diff(self.indptr) < 0).any() or len(self.indptr) != self.shape[self.major] + 1:
            raise ValueError("The store is damaged: its sparse index pointer is not in order.")
        if min(self.data.array.shape[0], self.indices.array.shape[0]) < n_stored:
            raise ValueError("The store is damaged: its sparse matrix is cut short.")
        self.entry_bytes = max(self.data.dtype.itemsize, 4) + 4
        self.value_bytes = n_stored * self.entry_bytes / max(math.prod(self.shape), 1)
        self.chunk = (group["data"].chunks or (1,))[0]
        self.bounds = self._bounds(0, self.shape[self.major], _LEAST_ENTRIES)

    def _bounds(self, first: int, last: int, n_entries: float) -> Array:
        """Cuts from one line of the major axis to another, at whole chunks of about this many entries."""
        step = max(int(n_entries // self.chunk), 1) * self.chunk
        (start, stop) = self.indptr[[first, last]]
        cuts = np.searchsorted(self.indptr, np.arange((start // step + 1) * step, stop, step), side="right") - 1
        return np.unique(np.concatenate([[first], cuts, [last]]))

    def edges(self, axis: int) -> Array:
        return self.bounds if axis == self.major else np.array([0, self.shape[axis]])

    def fetch(self, rows: Array, cols: Array, read_bytes: float) -> Later:
        major, minor = (rows, cols) if self.major == 0 else (cols, rows)
        first = int(major[0])
        last = int(major[-1]) + 1
        n_entries = read_bytes / self.entry_bytes
        if self.indptr[last] - self.indptr[first] <= 2 * max(n_entries, self.chunk):
            return Later(partial(self._strip, major, minor))
        bounds = self._bounds(first, last, max(n_entries, _LEAST_ENTRIES))
        strips = [Later(partial(self._strip, part, minor)) for _, part in by_chunk(major, bounds)]
        return Later(partial(join, self.major), *strips)

    def _strip(self, major: Array, minor: Array) -> Block:
        indptr = self.indptr[major[0] : major[-1] + 2]
        start = int(indptr[0])
        stop = int(indptr[-1])
        indices = self.indices.read(start, stop)
        width = self.shape[1 - self.major]
        indptr = indptr - start
        tidy = _ascend(indices, indptr)
        if (_ends(indices, indptr) if tidy else indices).view(f"u{indices.itemsize}").max(initial=0) >= width:
            raise ValueError("The store is damaged: its sparse indices lie outside the matrix.")
        if not tidy and _has_a_gap(indices, indptr):
            raise ValueError("The store is damaged: a chunk of its sparse indices is missing.")
        order = 1 if self.major == 0 else -1
        shape = (len(indptr) - 1, width)[::order]
        block = compressed(self.layout, self.data.read(start, stop), indices, indptr, shape)
        block.has_canonical_format = tidy
        return take(block, *(major - major[0], minor)[::order])


def _ascend(indices: Array, indptr: Array) -> bool:
    """Whether each line's indices rise strictly: SciPy's canonical format, which it is slower to check."""
    rises = indices[1:] > indices[:-1]
    rises[indptr[(indptr > 0) & (indptr < len(indices))] - 1] = True
    return bool(rises.all())


def _ends(indices: Array, indptr: Array) -> Array:
    """The first and last index of each line that has any."""
    filled = np.diff(indptr) > 0
    return indices[np.concatenate([indptr[:-1][filled], indptr[1:][filled] - 1])]


def _has_a_gap(indices: Array, indptr: Array) -> bool:
    """Zarr reads a missing chunk as zeros. No real line lists its first entry a hundred times over."""
    starts = indptr[:-1][np.diff(indptr) >= 100]
    return any(not indices[at : at + 100].any() for at in starts[indices[starts + 99] == 0])
