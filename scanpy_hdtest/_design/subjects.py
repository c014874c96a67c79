"""Subjects' matrices for the mean-matrix tools: from long-form rows, or from a tensor."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import Untestable, not_found, preview, warn
from .._labels import Labels
from .._read import AsTensor, Run, View
from .._tensor import Axes, open_tensor
from .._types import Array, Matrix
from .data import Data, Factor, as_mask, check_adata, column
from .units import Sampling, Units, check_levels, complete_rows

if TYPE_CHECKING:
    from anndata import AnnData


@dataclass(frozen=True, eq=False)
class Subjects:
    """The complete subjects of one split: their rows in the tensor, or their units in each column."""

    split: str
    index: Array
    notes: list[str]
    #: Why there are too few, if incomplete ones were left out.
    shortfall: str = ""

    def check(self, least: int = 4) -> None:
        if len(self.index) < least and self.shortfall:
            raise Untestable(f"{self.shortfall} The test needs {least}; leave out the columns that most lack.")


class LongForm:
    """A row, or many cells, for each subject and column."""

    def __init__(self, data: Data, sampling: Sampling, column_key: str, split_by: str | None, values: Any = ()) -> None:
        if sampling.sample_key is None:
            raise ValueError("Long-form data needs sample_key, the column of adata.obs that holds the subjects.")
        if column_key in (sampling.sample_key, split_by):
            raise ValueError(f"{column_key!r} cannot give the columns and also the subjects or splits.")
        self.data = data
        self.split = data.factor(split_by, "split_by")
        self.factor = Factor.of(column(data.adata.obs, column_key, "column_key"))
        check_levels(self.factor, data.rows, "column_key")
        check_levels(self.split, data.rows, "split_by")
        self.units = Units(data, data.rows, sampling, [self.split, self.factor], values)
        self.levels = self.factor.present(self.units.labelled)
        self.axes = Axes(data.labels, Labels([self.factor.levels[i] for i in self.levels], f"levels of {column_key!r}"))
        self.genes = data.genes

    def subjects(self, columns: Array) -> Iterator[Subjects]:
        """A subject needs only the `columns` that the hypothesis names."""
        units = self.units
        incomplete = 0
        position = np.full(len(self.factor.levels), -1)
        position[np.asarray(self.levels)[columns]] = np.arange(len(columns))
        samples = np.asarray(units.samples)
        places = position[units.codes(self.factor)]
        for split, members in units.by_level(self.split).items():
            number, found = pd.factorize(samples[members])
            named = places[members] >= 0
            complete = np.bincount(number[named], minlength=len(found)) == len(columns)
            # Only the complete subjects get a row: all subjects × all columns can be far more than the data.
            kept = named & complete[number]
            table = np.empty((complete.sum(), len(columns)), dtype=np.intp)
            table[(np.cumsum(complete) - 1)[number[kept]], places[members[kept]]] = members[kept]
            notes = units.too_small(self.split.codes[units.dropped] == split)
            shortfall = ""
            if lost := int((~complete).sum()):
                seen = np.bincount(places[members[named]], minlength=len(columns))
                counts = zip(self.axes.columns.names[columns], seen, strict=True)
                fewest = preview((f"{name}: {count}" for name, count in sorted(counts, key=lambda c: c[1])), 10)
                shortfall = f"Only {complete.sum()} of {len(found)} subjects have every column ({fewest})."
                notes.append(f"{lost} of {len(found)} subjects lack a column and are left out.")
                incomplete += lost
            yield Subjects(self.split.levels[split], table, notes, shortfall)
        if incomplete:
            who = "subjects that lack" if incomplete > 1 else "subject that lacks"
            warn(f"Left out {incomplete} {who} some level of {self.factor.name!r}.")

    def read(self, run: Run) -> View:
        return self.units.read(run)

    def select(self, view: View, subjects: Subjects) -> View:
        return AsTensor(view, subjects.index).view()

    def naming_bad_values(self) -> AbstractContextManager[None]:
        return self.data.naming_bad_values()


class WideForm:
    """A tensor. `adata` annotates its subjects and genes where their numbers agree."""

    def __init__(self, adata: AnnData, tensor: Matrix, mask_obs: Any, mask_var: Any, split_by: str | None) -> None:
        check_adata(adata)
        if isinstance(tensor, str) and tensor.removeprefix("obsm.") in adata.obsm:
            tensor = adata.obsm[tensor.removeprefix("obsm.")]
        elif isinstance(tensor, str) and not Path(tensor).exists():
            raise KeyError(not_found("tensor", tensor, "a path, nor a key of adata.obsm", adata.obsm))
        self.tensor = open_tensor(tensor)
        (n_subjects, n_genes, _) = self.tensor.source.shape
        labels = self.tensor.axes.genes
        obs = adata.obs if _describes(adata.obs_names, self.tensor.subjects) else None
        var = adata.var if _describes(adata.var_names, labels) else None
        if var is not None and labels.positional:
            labels = Labels(adata.var_names, "genes", positional=True)
            self.tensor = replace(self.tensor, axes=replace(self.tensor.axes, genes=labels))
        if split_by is not None and obs is None:
            raise ValueError("split_by needs adata.obs to describe the tensor's subjects, in their order.")
        self.split = Factor.constant(n_subjects) if split_by is None else Factor.of(column(obs, split_by, "split_by"))
        rows = as_mask(mask_obs, obs, n_subjects, "mask_obs", "obs")
        check_levels(self.split, rows, "split_by")
        self.rows = complete_rows(rows, {self.split.name: self.split.codes >= 0})
        self.axes = self.tensor.axes
        self.genes = as_mask(mask_var, var, n_genes, "mask_var", "var")

    def subjects(self, columns: Array) -> Iterator[Subjects]:
        for split in self.split.present(self.rows):
            yield Subjects(self.split.levels[split], np.flatnonzero(self.split.codes[self.rows] == split), [])

    def read(self, run: Run) -> View:
        return self.tensor.source.view().take(self.rows, self.genes)

    def select(self, view: View, subjects: Subjects) -> View:
        return view.take(subjects.index)

    def naming_bad_values(self) -> AbstractContextManager[None]:
        return self.tensor.naming_bad_values()


def _describes(names: Any, axis: Labels) -> bool:
    return len(names) == len(axis) and (axis.positional or list(names) == list(axis.names))
