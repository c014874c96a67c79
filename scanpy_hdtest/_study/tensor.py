"""Labelled tensors, from any container or a Zarr store."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._errors import NotFinite
from .._labels import Labels
from .._read import Source, as_source
from .._types import Matrix
from .constraint import Axes

DIMS = ("subject", "gene", "column")
#: The attribute of a tensor store that holds its schema number and labels.
STORE_ATTRIBUTE = "scanpy_hdtest"
STORE_SCHEMA = 1


@dataclass(frozen=True)
class Tensor:
    source: Source
    subjects: Labels
    axes: Axes

    @contextmanager
    def naming_bad_values(self) -> Iterator[None]:
        try:
            yield
        except NotFinite as error:
            axes = (self.subjects, self.axes.genes, self.axes.columns)
            names = (repr(axis.names[i]) for axis, i in zip(axes, error.position, strict=False))
            raise ValueError(error.describe(*names)) from None


def open_tensor(tensor: Matrix) -> Tensor:
    """Subjects × genes × columns, with whatever labels the container has."""
    if isinstance(tensor, str | os.PathLike):
        tensor = _open_store(Path(tensor).absolute())
    names: list[Any] = [None] * 3
    if hasattr(tensor, "data_vars"):
        raise TypeError("tensor must be one array, not an xarray Dataset; choose one with dataset[NAME].")
    if hasattr(tensor, "dims") and hasattr(tensor, "coords"):
        if set(tensor.dims) == set(DIMS):
            tensor = tensor.transpose(*DIMS)
        if tensor.chunks is None and "preferred_chunks" in tensor.encoding:  # on disk, but not yet Dask
            tensor = tensor.chunk(tensor.encoding["preferred_chunks"])
        names = [tensor.coords[dim].to_numpy() if dim in tensor.coords else None for dim in tensor.dims]
    elif STORE_ATTRIBUTE in getattr(tensor, "attrs", ()):
        stored = tensor.attrs[STORE_ATTRIBUTE]
        if stored["schema"] > STORE_SCHEMA:
            raise ValueError(f"The tensor store has schema {stored['schema']}; upgrade scanpy_hdtest to read it.")
        names = [stored[dim] for dim in DIMS]
    source = as_source(tensor, "tensor", ndim=3)
    subjects, genes, columns = (
        Labels(size if given is None else given, dim + "s")
        for given, size, dim in zip(names, source.shape, DIMS, strict=True)
    )
    return Tensor(source, subjects, Axes(genes, columns))


def _open_store(path: Path) -> Matrix:
    import zarr

    try:
        node = zarr.open(path, mode="r")
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise ValueError(f"tensor: {str(path)!r} is not a Zarr store.") from error
    if isinstance(node, zarr.Array):
        return node
    found = [name for name, array in node.arrays() if array.ndim == 3]
    if len(found) != 1:
        raise ValueError(f"tensor: {str(path)!r} must hold one array of three dimensions, not {len(found)}.")
    array = node[found[0]]
    if "_ARRAY_DIMENSIONS" not in array.attrs and not getattr(array.metadata, "dimension_names", None):
        return array
    import xarray

    return xarray.open_zarr(path, consolidated=False)[found[0]]
