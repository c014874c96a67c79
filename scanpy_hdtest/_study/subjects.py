"""Studies in which each subject has a matrix of genes × columns: as long-form rows, or as a tensor."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import Untestable, not_found, preview, warn
from .._labels import Labels, as_list
from .._read import Run
from .._types import Array, Matrix, SampleKey
from .columns import Factor, as_mask, check_levels, column, complete_rows
from .constraint import Axes
from .data import Data, symbols
from .hypothesis import Hypothesis
from .response import Response
from .study import Study, check_aggregation
from .tensor import open_tensor

if TYPE_CHECKING:
    from anndata import AnnData


def subject_study(
    adata: AnnData,
    column_key: str | None,
    tensor: Matrix | None,
    *,
    use: str,
    layer: str | None,
    mask_obs: Any,
    mask_var: Any,
    gene_symbols: str | None,
    sample_key: SampleKey,
    aggregate: str,
    min_cells: int,
    split_by: str | None,
) -> LongStudy | TensorStudy:
    """Whichever form the arguments of a mean-matrix tool describe."""
    if (column_key is None) == (tensor is None):
        raise ValueError("Give column_key and sample_key for long-form data, or tensor; one of the two.")
    study: LongStudy | TensorStudy
    if column_key is not None:
        data = Data(adata, use, layer, mask_obs, mask_var, gene_symbols)
        study = LongStudy(data, sample_key, aggregate, min_cells, split_by, column_key=column_key)
    elif sample_key is not None or layer is not None or use != "X":
        raise ValueError("sample_key, use and layer are for long-form data, and have no meaning beside tensor.")
    else:
        check_aggregation(sample_key, aggregate, min_cells)
        study = TensorStudy(adata, tensor, mask_obs, mask_var, gene_symbols, split_by)
        study.params |= {"use": use, "layer": None, "sample_key": None, "aggregate": "none", "min_cells": min_cells}
    study.params |= {"column_key": column_key, "tensor": tensor}
    return study


class LongStudy(Study):
    """A row, or many cells, for each subject and column."""

    def __init__(
        self,
        data: Data,
        sample_key: SampleKey,
        aggregate: str,
        min_cells: int,
        split_by: str | None,
        *,
        column_key: str,
        covariates: Sequence[pd.Series] = (),
        slopes: Sequence[pd.Series] = (),
    ) -> None:
        if sample_key is None:
            raise ValueError("Long-form data needs sample_key, the column of adata.obs that holds the subjects.")
        if column_key in (*as_list(sample_key), split_by):
            raise ValueError(f"{column_key!r} cannot give the columns and also the subjects or splits.")
        labels = column(data.adata.obs, column_key, "column_key")
        self.column = Factor.of(labels)
        check_levels(self.column, data.rows, "column_key")
        super().__init__(
            data,
            sample_key,
            aggregate,
            min_cells,
            split_by,
            factors=[self.column],
            covariates=covariates,
            tested=[labels],
            slopes=slopes,
        )
        self.levels = self.column.present(self.labelled)
        self.axes = Axes(data.labels, Labels([self.column.levels[i] for i in self.levels], f"levels of {column_key!r}"))
        self.genes = data.genes
        self.naming_bad_values = data.naming_bad_values

    def hypotheses(self, columns: Array | None = None, fewest: int = 4) -> list[Hypothesis]:
        """One for each split, on the subjects that have all the `columns`.

        It is refused if leaving out the others leaves under `fewest`.
        """
        columns = np.arange(len(self.levels)) if columns is None else columns
        position = np.full(len(self.column.levels), -1)
        position[np.asarray(self.levels)[columns]] = np.arange(len(columns))
        places = position[self.codes(self.column)]
        hypotheses = []
        n_incomplete = 0
        for split, units in self.splits().items():
            subject = self.samples(units)
            named = places[units] >= 0
            complete = np.bincount(subject[named], minlength=subject.max(initial=-1) + 1) == len(columns)
            # Only the complete subjects get a row: all subjects × all columns can be far more than the data.
            kept = named & complete[subject]
            table = np.empty((complete.sum(), len(columns)), dtype=np.intp)
            table[(np.cumsum(complete) - 1)[subject[kept]], places[units[kept]]] = units[kept]
            hypothesis = Hypothesis(split=self.split.levels[split], notes=self.left_out(split), subjects=table)
            n_lost = len(complete) - len(table)
            n_incomplete += n_lost
            if n_lost:
                hypothesis = hypothesis.noting(f"{n_lost} of {len(complete)} subjects lack a column and are left out.")
            if n_lost and len(table) < fewest:
                seen = np.bincount(places[units[named]], minlength=len(columns))
                names = self.axes.columns.names[columns]
                rarest = preview((f"{names[i]}: {seen[i]}" for i in np.argsort(seen, kind="stable")), 10)
                reason = (
                    f"Only {len(table)} of {len(complete)} subjects have every column ({rarest}). "
                    f"The test needs {fewest}; leave out the columns that most lack."
                )
                hypothesis = hypothesis.refused(Untestable(reason))
            hypotheses.append(hypothesis)
        if n_incomplete:
            who = "subjects that lack" if n_incomplete > 1 else "subject that lacks"
            warn(f"Left out {n_incomplete} {who} some level of {self.column.name!r}.")
        return hypotheses


class TensorStudy:
    """A tensor. `adata` annotates its subjects and genes where their numbers agree."""

    def __init__(
        self,
        adata: AnnData,
        tensor: Matrix,
        mask_obs: Any,
        mask_var: Any,
        gene_symbols: str | None,
        split_by: str | None,
    ) -> None:
        if isinstance(tensor, str) and tensor.removeprefix("obsm.") in adata.obsm:
            tensor = adata.obsm[tensor.removeprefix("obsm.")]
        elif isinstance(tensor, str) and not Path(tensor).exists():
            raise KeyError(not_found("tensor", tensor, "a path, nor a key of adata.obsm", adata.obsm))
        opened = open_tensor(tensor)
        n_subjects, n_genes, _ = opened.source.shape
        labels = opened.axes.genes
        obs = adata.obs if _describes(adata.obs_names, opened.subjects) else None
        var = adata.var if _describes(adata.var_names, labels) else None
        if gene_symbols is not None:
            labels = symbols(var, gene_symbols)
        elif var is not None and labels.positional:
            labels = Labels(adata.var_names, "genes", positional=True, var=var)
        if split_by is not None and obs is None:
            raise ValueError("split_by needs adata.obs to describe the tensor's subjects, in their order.")
        self.axes = Axes(labels, opened.axes.columns)
        self.source = opened.source
        self.subjects = opened.subjects
        self.naming_bad_values = replace(opened, axes=self.axes).naming_bad_values
        self.split = Factor.constant(n_subjects) if split_by is None else Factor.of(column(obs, split_by, "split_by"))
        rows = as_mask(mask_obs, obs, n_subjects, "mask_obs", "obs")
        check_levels(self.split, rows, "split_by")
        self.rows = complete_rows(rows, {self.split.name: self.split.codes >= 0})
        self.genes = as_mask(mask_var, var, n_genes, "mask_var", "var")
        self.params: dict[str, Any] = {
            "mask_obs": mask_obs,
            "mask_var": mask_var,
            "gene_symbols": gene_symbols,
            "split_by": split_by,
        }

    def hypotheses(self) -> list[Hypothesis]:
        """One for each split."""
        codes = self.split.codes[self.rows]
        return [
            Hypothesis(split=self.split.levels[split], subjects=np.flatnonzero(codes == split))
            for split in self.split.present(self.rows)
        ]

    def read(self, run: Run) -> Response:
        view = self.source.view().take(self.rows, self.genes)
        run.seen.watch(view, run.memory_limit)
        return Response(view, run, self.axes.genes, self.genes, self.params)


def _describes(names: Any, axis: Labels) -> bool:
    return len(names) == len(axis) and (axis.positional or list(names) == list(axis.names))
