"""Groups within splits, and the comparisons that a call makes of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._errors import Untestable, not_found
from .._labels import Labels, as_list, as_text
from .._limits import check_test_count
from .._read import Run
from .._statistics import check_width
from .._study import REST, Layout
from .._types import Array
from .data import Data, Factor, column
from .units import Sampling, Units, check_levels


@dataclass(frozen=True, eq=False)
class Contrast:
    """One row of the result table, before any data is read. `sides` are groups of the layout, or why not."""

    split: str
    group: str
    reference: str
    layout: Layout
    sides: tuple[int, ...] | Untestable
    notes: list[str] = field(default_factory=list)


class Groups:
    """The levels of `groupby` that a call keeps, and their units within each level of `split_by`."""

    def __init__(
        self,
        data: Data,
        sampling: Sampling,
        groupby: str,
        groups: Any,
        split_by: str | None,
        reference: Any = None,
        covariates: Any = None,
    ) -> None:
        self.factor = Factor.of(column(data.adata.obs, groupby, "groupby"))
        self.split = data.factor(split_by, "split_by")
        for argument, name in (("split_by", split_by), ("sample_key", sampling.sample_key)):
            if name == groupby:
                raise ValueError(f"groupby and {argument} must be different columns; both are {groupby!r}.")
        present = self.factor.present(data.rows)
        if groups is None:
            check_levels(self.factor, data.rows, "groupby")
        if split_by is not None:
            check_levels(self.split, data.rows, "split_by")
        names = Labels([self.factor.levels[code] for code in present], f"levels of {groupby!r}")
        #: The codes that are kept, in the order of the results.
        self.levels = present if groups is None else [present[i] for i in names.locate(groups, "groups")]
        self.reference = self._reference(reference, names, present)
        if len(self.levels) < 2:
            raise ValueError(f"groupby: {groupby!r} needs at least two levels to compare, and has {len(self.levels)}.")
        rows = data.rows[np.isin(self.factor.codes[data.rows], [*self.levels, -1])]
        self.covariates = [
            column(data.adata.obs, name, "covariates") for name in as_list([] if covariates is None else covariates)
        ]
        self.units = Units(data, rows, sampling, [self.split, self.factor], self.covariates)

    def _reference(self, reference: Any, names: Labels, present: list[int]) -> int | None:
        if reference is None:
            return None
        found = names.find(reference, "reference")
        if as_text(reference) == "rest":
            if found is not None and len(present) > 2:
                raise ValueError(
                    f"reference='rest' is ambiguous, as {self.factor.name!r} has a level of that name; rename it."
                )
            if found is None:
                return REST
        if found is None:
            raise KeyError(not_found("reference", reference, f"among the {names.what}", [*names.names, "rest"]))
        if present[found] not in self.levels:
            self.levels = [*self.levels, present[found]]
        return present[found]

    @property
    def names(self) -> list[str]:
        return [self.factor.levels[code] for code in self.levels]

    def covariate_matrix(self, run: Run) -> Array | None:
        columns = [_encode(series.iloc[self.units.first], run) for series in self.covariates]
        return np.hstack(columns) if columns else None

    def contrasts(self, smallest: int, pairwise: bool = False, covariates: Array | None = None) -> Iterator[Contrast]:
        """`smallest` is the fewest units with which a group can be tested."""
        units = self.units
        names = self.names
        k = len(self.levels)
        splits = units.by_level(self.split)
        check_test_count(len(splits) * (k * (k - 1) // 2 if pairwise else 1 if self.reference is None else k))
        position = np.full(len(self.factor.levels), -1)
        position[self.levels] = np.arange(k)
        group_of = position[units.codes(self.factor)]
        for split, members in splits.items():
            members = members[np.argsort(group_of[members], kind="stable")]
            sizes = np.bincount(group_of[members], minlength=k)
            layout = Layout(
                tuple(rows for rows in np.split(members, np.cumsum(sizes)[:-1]) if len(rows)),
                units.argsort,
                covariates,
            )
            in_layout = np.cumsum(sizes > 0) - 1
            dropped = position[self.factor.codes[units.dropped[self.split.codes[units.dropped] == split]]]
            for group, reference, chosen in self._choices(sizes, dropped, smallest, pairwise):
                counts = [sizes.sum() - sizes[chosen[0]] if side == REST else sizes[side] for side in chosen]
                sides: tuple[int, ...] | Untestable = tuple(
                    REST if side == REST else int(in_layout[side]) for side in chosen
                )
                if min(counts) < smallest:
                    side = chosen[int(np.argmin(counts))]
                    sides = _too_few("The rest" if side == REST else f"Group {names[side]!r}", min(counts), smallest)
                notes = units.too_small(np.isin(dropped, chosen) | (REST in chosen)) if len(dropped) else []
                yield Contrast(self.split.levels[split], group, reference, layout, sides, notes)

    def _choices(
        self, sizes: Array, dropped: Array, smallest: int, pairwise: bool
    ) -> Iterator[tuple[str, str, Sequence[int]]]:
        names = self.names
        every = range(len(self.levels))
        if pairwise:
            yield from ((names[i], names[j], (i, j)) for i, j in combinations(every, 2))
        elif self.reference == REST:
            yield from ((names[i], "rest", (i, REST)) for i in every)
        elif self.reference is not None:
            j = self.levels.index(self.reference)
            yield from ((names[i], names[j], (i, j)) for i in every if i != j)
        elif len(enough := np.flatnonzero(sizes >= smallest).tolist()) < 2:
            yield "", "", np.argsort(-sizes, kind="stable")[:2].tolist()
        else:
            # The joint test goes on without a group that is too small, which gets a row that says so.
            yield "", "", enough
            yield from ((names[i], "", (i,)) for i in every if sizes[i] < smallest and (sizes[i] or i in dropped))


def _too_few(who: str, count: int, smallest: int) -> Untestable:
    remedy = "; mean_test with method='unirep' needs 2" if count >= 2 else ""
    return Untestable(
        f"{who} has {count} unit{'s' * (int(count) != 1)}, and the test needs at least {smallest}{remedy}."
    )


def is_numeric(series: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(series.dtype) and not pd.api.types.is_bool_dtype(series.dtype)


def finite_values(series: pd.Series) -> Array:
    values = series.to_numpy(dtype=np.float64)
    if not np.isfinite(values).all():
        raise ValueError(f"The covariate {series.name!r} holds infinity.")
    return values


def _encode(series: pd.Series, run: Run) -> Array:
    """A numeric covariate as one column, any other as a column for each level but the first."""
    if is_numeric(series):
        return finite_values(series)[:, None]
    codes = np.unique(Factor.of(series).codes, return_inverse=True)[1]
    check_width(len(codes), int(codes.max()), run)
    return (codes[:, None] == np.arange(1, codes.max() + 1)).astype(np.float64)
