"""Columns that are not what they seem: codes fitted as slopes, numbers as labels, and gaps as levels."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..._errors import preview, warn
from ..._labels import as_text
from ..._types import Array
from ..columns import MISSING_LABELS, MOST_DOSES, Factor, is_numeric
from ..study import Study
from .names import CATEGORY, CLUSTERS, QUANTITY

# Text that holds more different numbers than this is hardly meant as labels.
_MOST_NUMBERED_LEVELS = 5
# What clinical tables write for a missing number. The last is R's mark, read as unsigned.
_MISSING_NUMBERS = (-9999, -999, -99, 999, 9999, 2**31)
# A plus that ends a word, as in "CD14+ monocytes", joins nothing.
_JOINERS = re.compile(r"\s*[|;,&]\s*|\s\+\s|\+(?=\w)")


def looks_like_codes(name: str, distinct: Array) -> bool:
    """Whether a column's ascending distinct values number some categories, and do not measure anything."""
    if (distinct != np.rint(distinct)).any() or (QUANTITY.match(name) and not CATEGORY.match(name)):
        return False
    if CATEGORY.match(name):
        return not QUANTITY.match(name) or len(distinct) <= MOST_DOSES
    # Codes start at 0 or 1, or at −1 for a gap, and a subset of the data may lack some.
    return len(distinct) <= MOST_DOSES and distinct[0] >= -1 and distinct[-1] <= 2 * len(distinct)


def check_codes(study: Study) -> None:
    for series in study.slopes:
        name = str(series.name)
        distinct = np.sort(pd.unique(series.iloc[study.first].to_numpy(dtype=np.float64)))
        _check_missing_numbers(name, distinct)
        # With two values, a slope and a factor are the same.
        if len(distinct) > 2 and looks_like_codes(name, distinct):
            warn(
                f"{name!r} is numeric, so it is fitted as one slope, but its {len(distinct)} values look like codes "
                f"({preview(map(as_text, distinct), 3)}). A slope misses most differences among categories. Write "
                f"'C({name})' to take it as categorical, or 'I({name})' if a slope is meant."
            )


def _check_missing_numbers(name: str, distinct: Array) -> None:
    is_mark = np.isin(distinct, _MISSING_NUMBERS)
    others = distinct[~is_mark]
    if len(others) < 2:
        return
    marks = [as_text(mark) for mark in distinct[is_mark] if np.abs(others - mark).min() > 2 * np.ptp(others)]
    if marks:
        warn(
            f"{name!r} lies between {others[0]:g} and {others[-1]:g}, but for {preview(marks)}, which is fitted as a "
            "number and decides the slope almost alone. If it marks missing values, replace it with NaN; if not, "
            f"write 'I({name})'."
        )


def check_labels(study: Study) -> None:
    """The levels of every column that the call takes as labels."""
    samples = [study.data.factor(name, name) for name in study.sample_columns]
    covariates = [Factor.of(series) for series in study.covariates if not is_numeric(series)]
    for factor in [*samples, study.split, *study.factors, *covariates]:
        levels = [factor.levels[code] for code in factor.present(study.first)]
        _check_spellings(factor.name, levels)
        missing = [level for level in levels if level.strip() in MISSING_LABELS and level not in study.named_levels]
        # A split of unlabelled rows is one more row of the result, and changes no other.
        if not missing or factor is study.split:
            continue
        n_numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").count()
        if n_numbers == len(levels) - len(missing) > _MOST_NUMBERED_LEVELS and factor not in samples:
            warn(
                f"{factor.name!r} holds numbers as text, with {preview(missing)} for missing ones, so each number is "
                "taken as a level of its own. To fit a slope, convert it with pandas.to_numeric(errors='coerce')."
            )
        else:
            warn(
                f"{factor.name!r} has the label {preview(missing)}, which is taken as a level like any other. If it "
                "marks missing values, as it does in R, leave those rows out with mask_obs; if not, rename it."
            )


def _check_spellings(name: str, levels: list[str]) -> None:
    first_spelling: dict[str, str] = {}
    for level in levels:
        spelling = " ".join(level.split())
        # Case is all that tells the genotypes Aa and aa apart.
        other = first_spelling.setdefault(spelling.casefold() if len(spelling) > 2 else spelling, level)
        if other != level:
            how = "spaces" if other.split() == level.split() else "case"
            warn(
                f"{name!r} has the labels {other!r} and {level!r}, which differ only in {how} and are taken as two "
                "levels. If they are one, give them one spelling."
            )
            return


def check_joined_labels(factor: Factor, codes: list[int]) -> None:
    """Tools that assign guides give a cell with several a label such as "A|B"."""
    parts = {label: _JOINERS.split(label) for label in factor.levels}
    uses = Counter(part for own in parts.values() for part in set(own))

    def is_joined(label: str) -> bool:
        if len(own := parts[label]) == 1:
            # A single guide's name may hold underscores too.
            return any(label[: at.start()] in parts and label[at.end() :] in parts for at in re.finditer("_", label))
        # The parts of a cell type's name, such as "CD4-positive, alpha-beta T cell", hold spaces.
        are_names = not any(" " in part for part in own)
        return are_names and (any(part in parts for part in own) or all(uses[part] > 1 for part in own))

    joined = [factor.levels[code] for code in codes if is_joined(factor.levels[code])]
    if joined:
        warn(
            f"Some labels of {factor.name!r} join several guides: {preview(joined, 3)}. Each such label is tested as "
            "a group of its own, and its cells count for none of its guides. To test single guides only, leave those "
            "cells out with mask_obs."
        )


def check_clusters(study: Study) -> None:
    for series in study.tested:
        settings = study.data.adata.uns.get(series.name)
        settings = settings.get("params") if isinstance(settings, Mapping) else None
        if CLUSTERS.match(str(series.name)) or (isinstance(settings, Mapping) and "resolution" in settings):
            warn(
                f"{series.name!r} looks like a Leiden or Louvain clustering. Clusters found in these data always "
                "differ, so the p-values say nothing about whether they are real."
            )
