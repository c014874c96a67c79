"""Who is who: the independent units of a call, which are rows as they are, or cells aggregated by sample."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._errors import check_choice, check_count, preview
from .._labels import as_list
from .._read import AGGREGATES, Run, aggregate, as_source
from .._types import Array, SampleKey
from .columns import Factor, check_levels, column, complete_rows, is_numeric, natural
from .data import Data
from .response import Response


def check_aggregation(sample_key: SampleKey, how: str, min_cells: int) -> None:
    check_choice("aggregate", how, AGGREGATES)
    check_count("min_cells", min_cells, 0)
    if sample_key is None and how != "auto":
        raise ValueError("aggregate needs sample_key; without it nothing is aggregated or transformed.")


def _samples(data: Data, names: Sequence[str]) -> Factor:
    if not names:
        raise ValueError("sample_key names no column. Leave it out if every row is a replicate of its own.")
    return Factor.crossed([Factor.of(column(data.adata.obs, name, "sample_key")) for name in names])


class Study:
    """A unit for each sample, split and combination of `factors`; or for each row, if there is no `sample_key`.

    No expression is read until `read` is called, so that a design can be checked first.
    """

    def __init__(
        self,
        data: Data,
        sample_key: SampleKey,
        aggregate: str,
        min_cells: int,
        split_by: str | None = None,
        *,
        factors: Sequence[Factor] = (),
        covariates: Sequence[pd.Series] = (),
        rows: Array | None = None,
        tested: Sequence[pd.Series] = (),
        slopes: Sequence[pd.Series] | None = None,
    ) -> None:
        """A unit's cells must agree in the `covariates`. `rows` narrows those that the data keeps.

        For the checks: `tested` are the columns whose effect is asked about, and `slopes` the numeric ones that are
        fitted as slopes without `I(name)`, by default all such covariates.
        """
        check_aggregation(sample_key, aggregate, min_cells)
        self.data = data
        self.aggregate = aggregate
        self.min_cells = min_cells
        self.factors = factors
        self.covariates = covariates
        self.tested = tested
        if slopes is None:
            slopes = [series for series in covariates if series.name in data.adata.obs.columns and is_numeric(series)]
        self.slopes = slopes
        #: The levels that the caller asked for by name.
        self.named_levels: list[str] = []
        self.sample_columns = [] if sample_key is None else as_list(sample_key)
        self.params: dict[str, Any] = data.params | {
            "sample_key": self.sample_columns[0] if len(self.sample_columns) == 1 else sample_key,
            "aggregate": "none",
            "min_cells": min_cells,
            "split_by": split_by,
        }
        self.sample = None if sample_key is None else _samples(data, self.sample_columns)
        self.split = data.factor(split_by, "split_by")
        check_levels(self.split, data.rows, "split_by")
        keys = [*([self.sample] if self.sample else []), self.split, *factors]
        known = {key.name: key.codes >= 0 for key in keys}
        known |= {str(series.name): series.notna().to_numpy() for series in covariates}
        #: Every row with complete labels, even if its unit is too small.
        self.labelled = complete_rows(data.rows if rows is None else rows, known)
        #: A row of the data for each unit, and one for each unit that has too few cells.
        self.first = self.labelled
        self.dropped = self.labelled[:0]
        self.n_cells = np.ones(len(self.first), dtype=np.int64)
        #: The rows that belong to a unit, and the unit of each.
        self.rows = self.labelled
        self.unit_of_row = np.arange(len(self.labelled))
        #: Further units, numbered after the others, each of which merges several of one sample.
        self.merged: list[Array] = []
        if self.sample is not None:
            self._gather(keys)
            for series in covariates:
                self._check_constant(series)
        #: The units that were found to hold nothing, and are in no split.
        self.empty = np.zeros(len(self), dtype=bool)

    def _gather(self, factors: Sequence[Factor]) -> None:
        """Units are sorted by their labels, so that their order does not depend on that of the rows."""
        key = np.zeros(len(self.labelled), dtype=np.int64)
        for factor in factors:
            keys = [natural(level) for level in factor.levels]
            rank = np.argsort(sorted(range(len(keys)), key=keys.__getitem__))
            key = pd.factorize(key * len(rank) + rank[factor.codes[self.labelled]], sort=True)[0]
        n_cells = np.bincount(key)
        first = np.zeros(key.max() + 1, dtype=np.intp)
        first[key] = self.labelled
        kept = (n_cells >= self.min_cells) | (n_cells.max() == 1)
        if not kept.any():
            raise ValueError(
                f"No unit has min_cells={self.min_cells} cells; the most is {n_cells.max()}. Lower min_cells, "
                "to 1 if the rows are libraries or sums of cells."
            )
        self.first = first[kept]
        self.dropped = first[~kept]
        self.n_cells = n_cells[kept]
        self.rows = self.labelled[kept[key]]
        self.unit_of_row = (np.cumsum(kept) - 1)[key[kept[key]]]

    def varies(self, series: pd.Series) -> Array:
        """The rows whose value is not that of their unit."""
        codes = pd.factorize(series)[0]
        return self.rows[codes[self.rows] != codes[self.first][self.unit_of_row]]

    def _check_constant(self, series: pd.Series) -> None:
        if self.sample is not None and len(varying := self.varies(series)):
            sample = self.sample.levels[self.sample.codes[varying[0]]]
            raise ValueError(
                f"The covariate {series.name!r} varies within sample {sample!r}. With sample_key, a covariate "
                "must have one value for each sample; average it over the sample's cells first."
            )

    def __len__(self) -> int:
        return len(self.first)

    def codes(self, factor: Factor) -> Array:
        return factor.codes[self.first]

    def samples(self, units: Array) -> Array:
        """The sample of each of these units, numbered from 0 as they come. A row that is a unit is its own sample."""
        return np.arange(len(units)) if self.sample is None else pd.factorize(self.sample.codes[self.first[units]])[0]

    def unit_names(self) -> Array:
        if self.sample is None:
            return self.data.obs_names[self.first]
        return np.array(self.sample.levels, dtype=object)[self.codes(self.sample)]

    def share_samples(self, units: Array) -> bool:
        return self.sample is not None and len(units) > 0 and self.samples(units).max() + 1 < len(units)

    def splits(self) -> dict[int, Array]:
        """The units of each split that has labelled rows, even if none is left."""
        codes = self.codes(self.split)
        order = np.argsort(codes, kind="stable")
        order = order[~self.empty[order]]
        bounds = np.searchsorted(codes[order], np.arange(len(self.split.levels) + 1))
        return {split: order[bounds[split] : bounds[split + 1]] for split in self.split.present(self.labelled)}

    @cached_property
    def row_names(self) -> pd.Index | None:
        """The name of each unit, if units are rows."""
        return self.data.adata.obs_names[self.first] if self.sample is None else None

    def left_out(self, split: int, among: Array | bool = True) -> tuple[str, ...]:
        """A note on a split's units that have too few cells, or those of them that `among` marks; and on empty ones."""
        count = int(((self.split.codes[self.dropped] == split) & among).sum())
        notes = [f"{count} unit{'s' * (count > 1)} with fewer than {self.min_cells} cells left out."] if count else []
        if self.empty.any() and (empty := self.empty & (self.codes(self.split) == split)).any():
            notes.append(f"Left out, having no counts: {preview(np.unique(self.unit_names()[empty]))}.")
        return tuple(notes)

    def leave_out(self, empty: Array) -> None:
        """Mark the units that hold nothing. If there are any, hypotheses and their merged units must be made anew."""
        self.empty = empty
        if empty.any():
            self.merged = []

    def merge(self, units: Array) -> int:
        """Add a unit that merges these, all of one sample, and give its number. `read` then makes its values."""
        self.merged.append(units)
        return len(self) + len(self.merged) - 1

    def merging(self) -> sparse.csr_array:
        """Merged units × units. The weights go by cells, so that a merged mean is the mean of the cells."""
        weights = np.concatenate([self.n_cells[units] / self.n_cells[units].sum() for units in self.merged])
        starts = np.cumsum([0, *map(len, self.merged)])
        return sparse.csr_array((weights, np.concatenate(self.merged), starts), shape=(len(self.merged), len(self)))

    def values(self, run: Run, how: str | None = None, chosen: Array | None = None) -> Array:
        """The aggregated units × genes, of all units or the ascending `chosen` ones."""
        rows = self.rows
        units = self.unit_of_row
        if chosen is not None:
            inside = np.isin(units, chosen)
            rows = rows[inside]
            units = np.searchsorted(chosen, units[inside])
        data = self.data
        run.seen.watch(data.view(self.rows, all_genes=True), run.memory_limit)
        view = data.view(rows, all_genes=True)
        values, self.params["aggregate"] = aggregate(view, units, data.genes_among_counted, how or self.aggregate, run)
        return values

    def read(self, run: Run) -> Response:
        """Aggregate the cells, in one pass. Rows that are units themselves stay where they are."""
        data = self.data
        if self.sample is None:
            run.seen.watch(data.view(self.rows), run.memory_limit)
            return Response(data.view(self.rows), run, data.labels, data.genes, self.params)
        if self.merged:
            n_units = len(self) + len(self.merged)
            n_genes = len(data.genes)
            run.reserve(16.0 * n_units * n_genes, f"{n_units:,} units of {n_genes:,} genes", "test fewer groups")
        values = self.values(run)
        if self.merged:
            values = np.vstack([values, self.merging() @ values])
        return Response(as_source(values, "units").view(), run, data.labels, data.genes, self.params)
