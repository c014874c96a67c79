"""Groups that were sequenced to different depths. The mean of a logarithm follows depth, however it is normalised."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ..._errors import warn
from ..._labels import as_text
from ..._read import Seen
from ..._types import Array
from ..columns import is_numeric
from ..design import indicator, span
from ..pairing import choose_strata
from ..study import Study
from .units import Units

# A warning needs a gap that is this large, and this unlikely among the samples. docs/input.md has the rates they give.
_LARGEST_RATIO = 0.88
_ALPHA = 0.08
# Where nearly every gene is seen in every row, counts are so high that their logarithms hardly depend on depth.
_DEEP = 0.98
_MOST_COLUMNS = 100


@dataclass(frozen=True)
class _Gap:
    pval: float
    ratio: float
    #: A unit of the shallowest group, and one of the deepest.
    shallow: int
    deep: int


def check_depth(study: Study, units: Units, seen: Seen) -> None:
    depths = _depths(study, units, seen)
    if depths is None:
        return
    splits = (members[depths[members, 0] > 0] for members in study.splits().values())
    gaps = [gap for members in splits if (gap := _gap(study, members, depths))]
    # Simes's rule, so that many splits do not bring a warning by chance.
    gaps.sort(key=lambda gap: gap.pval)
    n_clear = max((rank for rank, gap in enumerate(gaps, 1) if gap.pval <= _ALPHA * rank / len(gaps)), default=0)
    worst = min(gaps[:n_clear], key=lambda gap: gap.ratio, default=None)
    if worst is None or worst.ratio > _LARGEST_RATIO:
        return
    shallow, deep = (
        " and ".join(f"{series.name} {as_text(series.iloc[study.first[unit]])!r}" for series in study.tested)
        for unit in (worst.shallow, worst.deep)
    )
    split = study.split.levels[study.codes(study.split)[worst.deep]]
    where = f"in {split!r}, " if split else ""
    warn(
        f"The groups differ in depth: {where}rows with {shallow} have {worst.ratio:.0%} of "
        f"the counts of those with {deep}. This test can take that for a change in expression, even after "
        "normalising. Use compare_groups, which allows for depth, or give each sample's log depth as a covariate."
    )


def _depths(study: Study, units: Units, seen: Seen) -> Array | None:
    """For each unit, its counts per row, and the sign of depth that is tested. None if depth can hardly matter."""
    how = study.params["aggregate"]
    if seen.facts is None or how in ("mean", "sum"):
        totals = units.values.sum(axis=1) / (study.n_cells if how == "sum" else 1)
        return np.column_stack([totals, totals])
    if seen.facts.detected.mean() > _DEEP * len(study.data.counted):
        return None
    # Logarithms follow depth through their zeros, and the number of genes seen varies less among donors than totals do.
    sums = [np.bincount(study.unit_of_row, each) for each in (seen.facts.totals, seen.facts.detected)]
    return np.column_stack(sums) / study.n_cells[:, None]


def _gap(study: Study, units: Array, depths: Array) -> _Gap | None:
    """An F test of the log depths on the tested columns, given the others, and within samples if they are paired."""
    strata = None
    if study.share_samples(units):
        kept, strata, _ = choose_strata(study.samples(units))
        units = units[kept]
    if not len(units) or not study.tested:
        return None
    strata = np.zeros(len(units), dtype=int) if strata is None else strata
    rows = study.first[units]
    names = [series.name for series in study.tested]
    others = [pd.Series(factor.codes[rows], dtype="category") for factor in study.factors if factor.name not in names]
    others += [series.iloc[rows] for series in study.covariates if series.name not in names]
    tested = _matrix([series.iloc[rows] for series in study.tested], len(units))
    nuisance = _matrix(others, len(units))
    if tested is None or nuisance is None:
        return None

    known = span(_centred(nuisance, strata))
    columns = _centred(np.column_stack([tested, np.log(depths[units])]), strata)
    columns -= known @ (known.T @ columns)
    design = columns[:, :-2]
    log_depths = columns[:, -2:]
    coefficients, _, n_tested, _ = np.linalg.lstsq(design, log_depths, rcond=1e-9)
    df = len(units) - (strata.max() + 1) - known.shape[1] - n_tested
    if df < 1 or np.abs(design).max() < 1e-9:
        return None
    fitted = design @ coefficients[:, 1]
    noise = np.square(log_depths[:, 1] - fitted).sum() / df + 1e-12
    pval = special.fdtrc(n_tested, df, np.square(fitted).sum() / n_tested / noise)
    effects = tested @ coefficients[:, 0]
    return _Gap(float(pval), float(np.exp(-np.ptp(effects))), units[effects.argmin()], units[effects.argmax()])


def _matrix(columns: Sequence[pd.Series], n_units: int) -> Array | None:
    """None if it would be too wide to be worth fitting."""
    if sum(1 if is_numeric(series) else series.nunique() for series in columns) > _MOST_COLUMNS:
        return None
    parts = [
        series.to_numpy(np.float64) if is_numeric(series) else indicator(pd.factorize(series)[0]) for series in columns
    ]
    return np.column_stack([np.zeros(n_units), *parts])


def _centred(matrix: Array, strata: Array) -> Array:
    """Less the mean of each stratum. What is constant within all becomes exactly zero."""
    matrix = matrix - matrix[np.unique(strata, return_index=True)[1]][strata]
    means = np.zeros((strata.max() + 1, matrix.shape[1]))
    np.add.at(means, strata, matrix)
    return matrix - (means / np.bincount(strata)[:, None])[strata]
