"""Null hypotheses about a mean matrix of genes × columns, and how a caller states them by label."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._labels import Labels
from .._types import Array


@dataclass(frozen=True, eq=False)
class Constraint:
    """A null hypothesis: the mean matrix less `shift` is constant within groups, or zero if there are none.

    Groups are numbered from 0, and −1 marks what is left free. Genes are those of the view that is tested.
    """

    column_groups: Array | None = None
    gene_groups: Array | None = None
    shift: Array | None = None

    @classmethod
    def constant(cls, n_columns: int) -> Constraint:
        return cls(np.zeros(n_columns, dtype=int))

    def on_genes(self, genes: Array) -> Constraint:
        """The hypothesis for some of the genes."""
        groups = None if self.gene_groups is None else self.gene_groups[genes]
        if groups is not None:
            groups[groups >= 0] = np.unique(groups[groups >= 0], return_inverse=True)[1]
        return Constraint(self.column_groups, groups, None if self.shift is None else self.shift[genes])

    def without_free_columns(self) -> tuple[Constraint, Array | None]:
        """The same hypothesis on the columns that it names, and those columns; None stands for all."""
        if self.column_groups is None:
            return self, None
        columns = np.flatnonzero(self.column_groups >= 0)
        shift = None if self.shift is None else self.shift[:, columns]
        return Constraint(self.column_groups[columns], self.gene_groups, shift), columns

    def n_dims(self, n_genes: int, n_columns: int) -> int:
        if self.column_groups is not None:
            n_columns = int((self.column_groups >= 0).sum() - self.column_groups.max() - 1)
        if self.gene_groups is not None:
            n_genes = int((self.gene_groups >= 0).sum() - self.gene_groups.max() - 1)
        return n_genes * n_columns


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
