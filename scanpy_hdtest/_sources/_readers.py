"""One reader for each kind of container."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._types import Array, Block, Matrix
from ._base import Later, Source, by_chunk, join, regular_edges, take

# One read from a store covers about this many bytes, unless a single chunk is larger.
_READ_BYTES = 2**25


def as_source(data: Matrix, argument: str, ndim: int = 2) -> Source:
    """Wrap a container, without reading it. `argument` names it in errors."""
    if hasattr(data, "obs_names"):
        raise TypeError(f"{argument} must be an array. For an AnnData use hd.tl, or pass adata.X.")
    if _package(data) == "xarray":
        data = data.data
    source: Source
    if hasattr(data, "group") and getattr(data, "format", None) in ("csr", "csc"):
        source = Compressed(data.group)
        dtype = source.data.dtype
    else:
        reader = _READERS.get(_package(data), InMemory)
        if reader is InMemory and not sparse.issparse(data):
            data = _as_numpy(data)
        if len(data.shape) != ndim:
            layout = "rows × genes" if ndim == 2 else "subjects × genes × columns"
            raise ValueError(f"{argument} must be {layout}, but its shape is {tuple(data.shape)}.")
        source, dtype = reader(data), data.dtype
    if np.dtype(dtype).kind not in "biuf":
        raise TypeError(f"{argument} must hold real numbers, not {dtype}.")
    if 0 in source.shape:
        raise ValueError(f"{argument} is empty: its shape is {source.shape}.")
    return source


def _package(data: Matrix) -> str:
    """The library behind a container, found without importing any."""
    packages = [kind.__module__.partition(".")[0] for kind in type(data).__mro__]
    return next((name for name in packages if name in ("xarray", *_READERS)), "")


def _as_numpy(data: Matrix) -> Array:
    if np.ma.is_masked(data):
        return data.astype(np.float64).filled(np.nan)
    if hasattr(data, "dtypes") and all(dtype.kind in "biuf" for dtype in np.atleast_1d(data.dtypes)):
        return data.to_numpy(dtype=np.float64, na_value=np.nan)
    return np.asarray(data)


def _as_block(data: Matrix) -> Block:
    """A plain NumPy or SciPy array over the same memory, so that the caller's object is never touched."""
    if not sparse.issparse(data):
        return _as_numpy(data)
    if data.format not in ("csr", "csc"):
        data = sparse.csr_array(data.astype(np.float64))
    return _compressed(data.format, data.data, data.indices, data.indptr, data.shape)


def _compressed(layout: str, values: Array, indices: Array, indptr: Array, shape: tuple[int, ...]) -> Block:
    if values.dtype not in (np.float32, np.float64, np.int32):
        values = values.astype(np.float32 if values.dtype.itemsize <= 2 else np.float64)
    if indptr[-1] < 2**31 and max(shape) < 2**31:
        indices, indptr = indices.astype(np.int32, copy=False), indptr.astype(np.int32, copy=False)
    return (sparse.csr_array if layout == "csr" else sparse.csc_array)((values, indices, indptr), shape=shape)


class InMemory(Source):
    def __init__(self, data: Matrix) -> None:
        self.data = _as_block(data)
        self.shape = self.data.shape
        self.sparse = sparse.issparse(self.data)
        stored = self.data.data.nbytes + self.data.indices.nbytes if self.sparse else self.data.nbytes
        self.value_bytes = stored / max(self.shape[0] * self.shape[1], 1)

    def edges(self, axis: int) -> Array | None:
        if self.sparse and self.data.format != ("csr", "csc")[axis]:
            return np.array([0, self.shape[axis]])
        return None

    def fetch(self, rows: Array, cols: Array) -> Later:
        return Later(partial(take, self.data, rows, cols))


class _Stored:
    """An HDF5 or Zarr array. An HDF5 one travels to a worker as its file's name."""

    def __init__(self, array: Any) -> None:
        self.array = array
        self.dtype = array.dtype

    def __getitem__(self, index: Any) -> Array:
        try:
            return self.array[index]
        except (OSError, RuntimeError, ValueError) as error:
            raise ValueError(f"The store is damaged or closed: {error}") from error

    def __reduce__(self) -> tuple[Any, ...]:
        if _package(self.array) == "h5py":
            return _reopen, (self.array.file.filename, self.array.name)
        return _Stored, (self.array,)


def _reopen(filename: str, name: str) -> _Stored:
    import h5py

    return _Stored(h5py.File(filename, "r")[name])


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

    def fetch(self, rows: Array, cols: Array) -> Later:
        return Later(partial(self._read, rows, cols))

    def _read(self, rows: Array, cols: Array) -> Block:
        height, width = self.chunks[:2] if self.chunks else (1, 1)
        strip_bytes = height * width * (cols[-1] // width + 1 - cols[0] // width) * self.value_bytes
        step = height * max(min(_READ_BYTES, len(rows) * len(cols) * self.value_bytes) // strip_bytes, 1)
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
        self.data, self.indices = _Stored(group["data"]), _Stored(group["indices"])
        self.indptr = _Stored(group["indptr"])[:].astype(np.int64)
        n_stored = int(self.indptr[-1])
        if (np.diff(self.indptr) < 0).any() or len(self.indptr) != self.shape[self.major] + 1:
            raise ValueError("The store is damaged: its sparse index pointer is not in order.")
        entry_bytes = max(self.data.dtype.itemsize, 4) + 4
        self.value_bytes = n_stored * entry_bytes / max(math.prod(self.shape), 1)
        # Rows do not end where chunks do, so neighbouring reads share a chunk. Long reads keep that cheap.
        chunk = (group["data"].chunks or (1,))[0]
        step = max(2 * _READ_BYTES // entry_bytes // chunk, 1) * chunk
        cuts = np.searchsorted(self.indptr, np.arange(step, n_stored, step), side="right") - 1
        self.bounds = np.unique(np.concatenate([[0], cuts, [self.shape[self.major]]]))

    def edges(self, axis: int) -> Array:
        return self.bounds if axis == self.major else np.array([0, self.shape[axis]])

    def fetch(self, rows: Array, cols: Array) -> Later:
        major, minor = (rows, cols) if self.major == 0 else (cols, rows)
        strips = [Later(partial(self._strip, part, minor)) for _, part in by_chunk(major, self.bounds)]
        return Later(partial(join, self.major), *strips)

    def _strip(self, major: Array, minor: Array) -> Block:
        indptr = self.indptr[major[0] : major[-1] + 2]
        span = slice(int(indptr[0]), int(indptr[-1]))
        indices, width = self.indices[span], self.shape[1 - self.major]
        if len(indices) != span.stop - span.start or (
            len(indices) and indices.view(f"u{indices.itemsize}").max() >= width
        ):
            raise ValueError("The store is damaged: its sparse indices lie outside the matrix.")
        order = 1 if self.major == 0 else -1
        shape = (len(indptr) - 1, width)[::order]
        block = _compressed(self.layout, self.data[span], indices, indptr - indptr[0], shape)
        return take(block, *(major - major[0], minor)[::order])


class DaskArray(Source):
    lazy = True
    graph = True

    def __init__(self, array: Any) -> None:
        from dask.array.utils import meta_from_array

        if any(math.isnan(n) for n in array.shape):
            array = array.copy().compute_chunk_sizes()
        self.shape = tuple(int(n) for n in array.shape)
        self.sparse = sparse.issparse(meta_from_array(array))
        self.bounds = [np.cumsum([0, *sizes]) for sizes in array.chunks]
        self.chunks = array.to_delayed()
        # A sparse chunk's size is unknown until it is read; take a quarter of its values to be stored.
        self.value_bytes = 2 if self.sparse else array.dtype.itemsize * math.prod(self.shape[2:])

    def edges(self, axis: int) -> Array:
        return self.bounds[axis]

    def fetch(self, rows: Array, cols: Array) -> Later:
        down = [(i, part - self.bounds[0][i]) for i, part in by_chunk(rows, self.bounds[0])]
        across = [(j, part - self.bounds[1][j]) for j, part in by_chunk(cols, self.bounds[1])]
        strips = [_joined(1, [self._cell(i, j, r, c) for j, c in across]) for i, r in down]
        return _joined(0, strips)

    def _cell(self, i: int, j: int, rows: Array, cols: Array) -> Later:
        chunks = self.chunks[i, j] if len(self.shape) == 3 else [self.chunks[i, j]]
        return _joined(2, [Later(partial(_cut_chunk, rows, cols), chunk) for chunk in chunks])


def _cut_chunk(rows: Array, cols: Array, chunk: Matrix) -> Block:
    block = _as_block(chunk)
    part = take(block, rows, cols)
    # A view would keep the whole chunk alive.
    return part.copy() if isinstance(part, np.ndarray) and part.size < block.size else part


def _joined(axis: int, parts: list[Later]) -> Later:
    return parts[0] if len(parts) == 1 else Later(partial(join, axis), *parts)


_READERS: dict[str, Any] = {"dask": DaskArray, "zarr": DenseStore, "h5py": DenseStore}
