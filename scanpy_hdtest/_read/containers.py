"""Choosing a reader for a container, and the readers of arrays in memory and of Dask arrays."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._types import Array, Block, Matrix
from .graphs import behind_lazy, check_stores, for_workers
from .stores import Compressed, DenseStore
from .view import Later, Source, by_chunk, compressed, join, take
from .workers import active_client


def as_source(data: Matrix, argument: str, ndim: int = 2) -> Source:
    """Wrap a container, without reading it. `argument` names it in errors."""
    if hasattr(data, "obs_names"):
        raise TypeError(f"{argument} must be an array. For an AnnData use hd.tl, or pass adata.X.")
    if _package(data) == "xarray":
        data = data.data
    group = data.group if hasattr(data, "group") and getattr(data, "format", None) in ("csr", "csc") else None
    if _package(data) == "dask":
        group = behind_lazy(data)
    source: Source
    if group is not None:
        source = Compressed(group)
        dtype = source.data.dtype
    else:
        reader = _READERS.get(_package(data), InMemory)
        if reader is InMemory and not sparse.issparse(data):
            data = _as_numpy(data)
        if len(data.shape) != ndim:
            layout = "rows × genes" if ndim == 2 else "subjects × genes × columns"
            raise ValueError(f"{argument} must be {layout}, but its shape is {tuple(data.shape)}.")
        source = reader(data)
        dtype = data.dtype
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
    return compressed(data.format, data.data, data.indices, data.indptr, data.shape)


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

    def fetch(self, rows: Array, cols: Array, read_bytes: float) -> Later:
        return Later(partial(take, self.data, rows, cols))


class DaskArray(Source):
    lazy = True
    graph = True

    def __init__(self, array: Any) -> None:
        from dask.array.utils import meta_from_array

        if active_client() is None:
            check_stores(array)
        else:
            array = for_workers(array)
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

    def fetch(self, rows: Array, cols: Array, read_bytes: float) -> Later:
        down = [(i, part - self.bounds[0][i]) for i, part in by_chunk(rows, self.bounds[0])]
        across = [(j, part - self.bounds[1][j]) for j, part in by_chunk(cols, self.bounds[1])]
        strips = [_joined(1, [self._chunk_part(i, j, r, c) for j, c in across]) for i, r in down]
        return _joined(0, strips)

    def _chunk_part(self, i: int, j: int, rows: Array, cols: Array) -> Later:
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
