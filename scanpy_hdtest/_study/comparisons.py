"""The hypotheses of a study of groups: joint, against a reference or the rest, or in pairs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from .._errors import Untestable, preview
from .._limits import check_test_count
from .._read import Run
from .._types import Array
from .columns import Factor, cross, finite_values, is_numeric
from .design import check_width
from .groups import GroupStudy
from .hypothesis import REST, Grouping, Hypothesis
from .pairing import Pairing, pair
from .study import Study


def comparisons(
    study: GroupStudy, smallest: int, pairing: Pairing, run: Run, pairwise: bool = False, of_cells: bool = False
) -> list[Hypothesis]:
    """A hypothesis for each comparison in each split. A group needs `smallest` units, or its row is refused.

    For cells, the covariates that are factors divide the units into strata, and only the numeric ones are columns.
    """
    if pairwise and study.reference is not None:
        raise ValueError("Give reference or pairwise=True, not both.")
    n_groups = len(study.levels)
    splits = study.splits()
    per_split = n_groups * (n_groups - 1) // 2 if pairwise else 1 if study.reference is None else n_groups
    check_test_count(len(splits) * per_split)
    factors = [series for series in study.covariates if of_cells and not is_numeric(series)]
    columns = [series for series in study.covariates if not of_cells or is_numeric(series)]
    covariates = covariate_matrix(study, run, columns)
    strata = cross([_by_name(Factor.of(series))[study.first] for series in factors]) if factors else None
    position = np.full(len(study.group.levels), -1)
    position[study.levels] = np.arange(n_groups)
    group_of = position[study.codes(study.group)]
    group_of_dropped = position[study.group.codes[study.dropped]]
    has_empty = study.empty.any()
    hypotheses = []
    for split, units in splits.items():
        units = units[np.argsort(group_of[units], kind="stable")]
        sizes = np.bincount(group_of[units], minlength=n_groups)
        by_group = np.split(units, np.cumsum(sizes)[:-1])
        # A group with no unit in this split is not in its grouping.
        grouping = Grouping(tuple(members for members in by_group if len(members)), study.row_names, covariates, strata)
        in_grouping = np.cumsum(sizes > 0) - 1
        dropped = group_of_dropped[study.split.codes[study.dropped] == split]
        for group, reference, chosen in _choices(study, sizes, dropped, smallest, pairwise):
            hypothesis = Hypothesis(
                split=study.split.levels[split],
                group=group,
                reference=reference,
                notes=study.left_out(split, np.isin(group_of_dropped, chosen) | (REST in chosen))
                if len(dropped) or has_empty
                else (),
                grouping=grouping,
                sides=tuple(REST if side == REST else int(in_grouping[side]) for side in chosen),
                names=tuple("rest" if side == REST else study.names[side] for side in chosen),
            )
            if REST in chosen and study.n_levels_left_out:
                hypothesis = hypothesis.noting(_what_the_rest_is(study, chosen[0]))
            try:
                _check_sizes(study.names, chosen, sizes, smallest, "cell" if of_cells else "unit")
                hypotheses.append(pair(study, hypothesis, pairing))
            except Untestable as reason:
                hypotheses.append(hypothesis.refused(reason))
    return hypotheses


def _choices(
    study: GroupStudy, sizes: Array, dropped: Array, smallest: int, pairwise: bool
) -> Iterator[tuple[str, str, Sequence[int]]]:
    """The labels `group` and `reference` of each row, and the groups that it compares."""
    names = study.names
    every = range(len(names))
    if pairwise:
        yield from ((names[i], names[j], (i, j)) for i, j in combinations(every, 2))
    elif study.reference == REST:
        yield from ((names[i], "rest", (i, REST)) for i in every)
    elif (j := study.reference) is not None:
        yield from ((names[i], names[j], (i, j)) for i in every if i != j)
    elif len(enough := np.flatnonzero(sizes >= smallest).tolist()) < 2:
        yield "", "", np.argsort(-sizes, kind="stable")[:2].tolist()
    else:
        # The joint test goes on without a group that is too small, which gets a row that says so.
        yield "", "", enough
        yield from ((names[i], "", (i,)) for i in every if sizes[i] < smallest and (sizes[i] or i in dropped))


def _what_the_rest_is(study: GroupStudy, group: int) -> str:
    """In scanpy the rest is all other cells, whatever `groups` says."""
    others = preview((name for i, name in enumerate(study.names) if i != group), 3)
    return f"The rest is only the other levels in groups ({others}); leave groups out to compare with all other rows."


def _check_sizes(names: Sequence[str], chosen: Sequence[int], sizes: Array, smallest: int, noun: str) -> None:
    counts = [int(sizes.sum() - sizes[chosen[0]] if side == REST else sizes[side]) for side in chosen]
    fewest = min(counts)
    if fewest < smallest:
        side = chosen[counts.index(fewest)]
        who = "The rest" if side == REST else f"Group {names[side]!r}"
        remedy = "; mean_test with method='unirep' needs 2" if fewest >= 2 else ""
        raise Untestable(
            f"{who} has {fewest} {noun}{'s' * (fewest != 1)}, and the test needs at least {smallest}{remedy}."
        )


def whole_splits(study: Study, group: Factor) -> list[Hypothesis]:
    """For tests of one covariance: a hypothesis for each split, in which each group has a mean of its own."""
    codes = study.codes(group)
    hypotheses = []
    for split, units in study.splits().items():
        groups = tuple(units[codes[units] == code] for code in np.unique(codes[units]))
        hypothesis = Hypothesis(
            split=study.split.levels[split],
            notes=study.left_out(split),
            grouping=Grouping(groups, study.row_names),
            sides=tuple(range(len(groups))),
        )
        if study.share_samples(units):
            reason = "The groups share samples, so their units are not independent; use split_by, not groupby."
            hypothesis = hypothesis.refused(Untestable(reason))
        hypotheses.append(hypothesis)
    return hypotheses


def covariate_matrix(study: Study, run: Run, covariates: Sequence[pd.Series]) -> Array | None:
    """Units × columns, or None if there are no covariates."""
    columns = [_encode(series.iloc[study.first], run) for series in covariates]
    return np.hstack(columns) if columns else None


def _by_name(factor: Factor) -> Array:
    """Codes in the order of the levels' names, so that no draw depends on the order of the categories."""
    return np.argsort(np.argsort(factor.levels))[factor.codes]


def _encode(series: pd.Series, run: Run) -> Array:
    """A numeric covariate as one column, any other as a column for each level but the first."""
    if is_numeric(series):
        return finite_values(series)[:, None]
    codes = np.unique(Factor.of(series).codes, return_inverse=True)[1]
    check_width(len(codes), int(codes.max()), run)
    return (codes[:, None] == np.arange(1, codes.max() + 1)).astype(np.float64)
