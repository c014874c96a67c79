"""The independent units of a call: rows as they are, or cells aggregated by sample."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._errors import TooLarge, check_choice, check_count, preview, warn
from .._limits import MAX_LEVELS
from .._read import AGGREGATES, Run, View, aggregate, as_source
from .._summaries import FEW_UNITS
from .._types import Array
from .data import Data, Factor, natural

TOO_FEW_TO_PAIR = "seen in several groups (too few to pair)"
NOT_PAIRED = "seen in only one group"


@dataclass(frozen=True)
class Sampling:
    sample_key: str | None
    aggregate: str
    min_cells: int

    def __post_init__(self) -> None:
        check_choice("aggregate", self.aggregate, AGGREGATES)
        check_count("min_cells", self.min_cells, 0)
        if self.sample_key is None and self.aggregate != "auto":
            raise ValueError("aggregate needs sample_key; without it nothing is aggregated or transformed.")


def complete_rows(rows: Array, known: Mapping[str, Array]) -> Array:
    """The rows that have a value in every column; `known` marks those values. The others are counted."""
    gaps = {name: ~present[rows] for name, present in known.items() if not present[rows].all()}
    if not gaps:
        return rows
    lost = np.logical_or.reduce(list(gaps.values()))
    if lost.all():
        raise ValueError(f"No row has a value in all of {preview(gaps)}.")
    warn(f"Left out {lost.sum():,} of {len(rows):,} rows with missing values in {preview(gaps)}.")
    return rows[~lost]


def check_levels(factor: Factor, rows: Array, argument: str) -> None:
    n_levels = len(factor.present(rows))
    n_rows = int((factor.codes[rows] >= 0).sum())
    if n_levels > MAX_LEVELS or (n_levels == n_rows and n_levels > 3):
        raise TooLarge(
            f"{argument}: {factor.name!r} has {n_levels:,} levels in {n_rows:,} rows, and the limit is "
            f"{MAX_LEVELS:,} levels of several rows each. Choose a column of groups, or bin a continuous one."
        )


def barely_paired(n_units: Array) -> bool:
    """Given each sample's number of units: do the single ones tell much more than differences within the others?"""
    return bool((n_units == 1).sum() >= max(4 * (n_units - 1).sum(), 8))


def left_out(count: int, why: str) -> list[str]:
    return [f"{count} sample{'s' * (int(count) > 1)} {why} left out."] if count else []


class Units:
    """One unit for each sample and combination of `keys`, or for each row if there is no `sample_key`.

    Nothing is read until `read` is called, so a design can be checked first.
    """

    def __init__(
        self,
        data: Data,
        rows: Array,
        sampling: Sampling,
        keys: Sequence[Factor],
        values: Sequence[pd.Series] = (),
    ) -> None:
        """`values` are further columns that each unit must have, the same for all its cells."""
        self.data = data
        self.sampling = sampling
        self.aggregate = "none"
        self.sample = None if sampling.sample_key is None else data.factor(sampling.sample_key, "sample_key")
        factors = [*([self.sample] if self.sample else []), *keys]
        known = {factor.name: factor.codes >= 0 for factor in factors}
        #: Every row with complete labels, even if its unit is too small.
        self.labelled = complete_rows(rows, known | {str(v.name): v.notna().to_numpy() for v in values})
        #: A row of the data for each unit, and one for each unit that has too few cells.
        self.first = self.labelled
        self.dropped = self.labelled[:0]
        self.n_cells = np.ones(len(self.first), dtype=np.int64)
        self.rows = self.labelled
        self.unit_of_row = np.arange(len(self.labelled))
        if self.sample is not None:
            self._gather(factors)
            for series in values:
                self._check_constant(series)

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
        kept = (n_cells >= self.sampling.min_cells) | (n_cells.max() == 1)
        if not kept.any():
            raise ValueError(
                f"No unit has min_cells={self.sampling.min_cells} cells; the most is {n_cells.max()}. Lower min_cells."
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

    @property
    def samples(self) -> Array | None:
        return None if self.sample is None else self.codes(self.sample)

    def blocks(self, units: Array) -> Array | None:
        """For ascending units, their samples numbered from 0 in order; None if no sample has two of them."""
        if self.sample is None or len(units) == 0:
            return None
        numbers = pd.factorize(self.sample.codes[self.first[units]])[0]
        return numbers if numbers[-1] + 1 < len(units) else None

    def usable(self, units: Array) -> tuple[Array, list[str]]:
        """Of units whose samples would be blocks, those that a test can use, and a note on the others."""
        if (blocks := self.blocks(units)) is None:
            return units, []
        n_units = np.bincount(blocks)
        shared = n_units > 1
        if barely_paired(n_units):
            return units[~shared[blocks]], left_out(shared.sum(), TOO_FEW_TO_PAIR)
        return units[shared[blocks]], left_out((~shared).sum(), NOT_PAIRED)

    def by_level(self, factor: Factor) -> dict[int, Array]:
        """The units of each level that has labelled rows, even if none is left."""
        codes = self.codes(factor)
        order = np.argsort(codes, kind="stable")
        bounds = np.searchsorted(codes[order], np.arange(len(factor.levels) + 1))
        return {level: order[bounds[level] : bounds[level + 1]] for level in factor.present(self.labelled)}

    def argsort(self, units: Array) -> Array:
        """The order in which resampling takes units: by name, so that shuffling the rows changes nothing."""
        if self.sample is not None or len(units) > 3 * FEW_UNITS:
            return np.argsort(units)
        return np.argsort(self.data.obs_names[self.first[units]], kind="stable")

    def too_small(self, lost: Array) -> list[str]:
        """A note on the dropped units that `lost` marks."""
        count = int(lost.sum())
        least = self.sampling.min_cells
        return [f"{count} unit{'s' * (count > 1)} with fewer than {least} cells left out."] if count else []

    def values(self, run: Run, how: str | None = None, chosen: Array | None = None) -> Array:
        """The aggregated units × genes, of all units or the ascending `chosen` ones."""
        rows = self.rows
        units = self.unit_of_row
        if chosen is not None:
            inside = np.isin(units, chosen)
            rows = rows[inside]
            units = np.searchsorted(chosen, units[inside])
        view = self.data.view(rows, all_genes=True)
        values, self.aggregate = aggregate(view, units, self.data.genes, how or self.sampling.aggregate, run)
        return values

    def read(self, run: Run) -> View:
        """The units as the rows of a view."""
        return self.data.view(self.rows) if self.sample is None else as_source(self.values(run), "units").view()
