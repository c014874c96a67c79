"""Labelled tensors, from any container or a Zarr store, and hypotheses stated in their labels."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ._errors import NotFinite
from ._labels import Labels
from ._read import Source, as_source
from ._statistics import Constraint
from ._types import Array, Matrix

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


@dataclass(frozen=True)
class Axes:
    """The labels of the mean matrix."""

    genes: Labels
    columns: Labels

    def constraint(
        self, column_groups: Any = None, gene_groups: Any = None, mean: Any = None, offset: Any = None
    ) -> Constraint:
        given = {"column_groups": column_groups, "gene_groups": gene_groups, "mean": mean}
        if len(chosen := [name for name, value in given.items() if value is not None]) > 1:
            raise ValueError(f"{chosen[0]} and {chosen[1]} state different hypotheses; give one of them.")
        if mean is not None:
            if offset is not None:
                raise ValueError("mean states the whole matrix, so offset has no meaning beside it.")
            return Constraint(shift=self._matrix(mean, "mean"))
        shift = None if offset is None else self._matrix(offset, "offset")
        if gene_groups is not None:
            return Constraint(None, self.genes.partition(gene_groups, "gene_groups"), shift)
        if column_groups is not None:
            return Constraint(self.columns.partition(column_groups, "column_groups"), None, shift)
        if len(self.columns) < 2:
            raise ValueError("There is only one column, so none can be compared; give mean or gene_groups.")
        return Constraint(np.zeros(len(self.columns), dtype=int), None, shift)

    def _matrix(self, values: Any, argument: str) -> Array:
        """Genes × columns from an array, or by label from a frame or a mapping of columns to vectors."""
        shape = len(self.genes), len(self.columns)
        if hasattr(values, "to_pandas"):
            values = values.to_pandas()
        if isinstance(values, Mapping) or hasattr(values, "columns"):
            matrix = np.zeros(shape)
            columns = self.columns.locate(list(values.keys()), argument)
            if argument == "mean" and len(columns) < shape[1]:
                raise ValueError(f"mean must give all {shape[1]} columns, not {len(columns)}.")
            for column, (_, vector) in zip(columns, values.items(), strict=True):
                matrix[:, column] = _fit(self._by_gene(vector, argument), shape[:1], argument)
            return matrix
        return _fit(values, shape, argument)

    def _by_gene(self, vector: Any, argument: str) -> Any:
        if not hasattr(vector, "iloc") or type(vector.index).__name__ == "RangeIndex":
            return vector
        return vector.to_numpy()[Labels(vector.index, f"rows of {argument}").locate(self.genes.names, argument)]


def _fit(values: Any, shape: tuple[int, ...], argument: str) -> Array:
    values = np.asarray(values, dtype=np.float64)
    if values.ndim not in (0, len(shape)) or any(n not in (1, m) for n, m in zip(values.shape, shape, strict=False)):
        raise ValueError(f"{argument} must have the shape {shape}, genes first, not {values.shape}.")
    if not np.isfinite(values).all():
        raise ValueError(f"{argument} must be finite.")
    return np.broadcast_to(values, shape)


def open_tensor(tensor: Matrix) -> Tensor:
    """Subjects × genes × columns, with whatever labels the container has."""
    if isinstance(tensor, str | os.PathLike):
        tensor = _open_store(Path(tensor))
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
