"""Units that are not independent replicates, and samples that are several donors under one name."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._errors import preview, warn
from ..._types import Array
from ..columns import Factor, cross
from ..study import Study
from .names import DESCRIPTION, PERSON, REPLICATE, SEX, SPECIMEN, STUDY, named_like

_MANY_CELLS = 3
#: Rows are taken for libraries, and not for cells, if no donor has more of them in a group.
MOST_LIBRARIES = 6
# A few stray cells, such as doublets, do not make a sample two donors.
_LEAST_MINORITY = 0.1


def check_replicates(study: Study) -> None:
    if study.sample is not None:
        _check_samples(study, study.sample)
    elif study.tested:
        _check_rows(study)


def _check_rows(study: Study) -> None:
    """Without `sample_key`, is there a column that should have been it?"""
    tested = [series.name for series in study.tested]
    groups = None
    for donors in named_like(study, REPLICATE, PERSON):
        known = study.codes(donors) >= 0
        is_person = PERSON.match(donors.name)
        if donors.name in tested or not known.any() or (DESCRIPTION.match(donors.name) and not is_person):
            continue
        groups = _groups(study) if groups is None else groups
        donor = study.codes(donors)[known]
        pair = cross([donor, groups[known]])
        n_pairs = pair.max() + 1
        n_groups_each = np.bincount(donor[_first_of_each(pair)])
        n_donors = np.count_nonzero(n_groups_each)
        nested = np.count_nonzero(n_groups_each == 1) / n_donors
        if nested > 0.5 and 1 < n_pairs <= len(known) / _MANY_CELLS:
            how = "nested" if nested == 1 else "mostly nested"
            warn(
                f"Cells are treated as independent, but {donors.name!r} is {how} in {preview(tested)}. That is "
                f"pseudoreplication, and rejects true nulls nearly always; pass sample_key={donors.name!r}."
            )
            return
        if not is_person or donors.name in used_columns(study) or n_donors < 2:
            continue
        repeats = _repeats(cross([pair, study.codes(study.split)[known]]))
        are_libraries = bool(repeats.max() <= MOST_LIBRARIES)
        if repeats.max() > 1 and (nested > 0.5 or are_libraries):
            _warn_of_repeats("rows", donors, donor[repeats > 1], ", min_cells=1" * are_libraries)
            return


def _check_samples(study: Study, samples: Factor) -> None:
    """With `sample_key`, are its levels only the libraries or pieces of something larger?"""
    names_persons = any(PERSON.match(name) for name in study.sample_columns)
    for donors in named_like(study, PERSON, *([] if names_persons else [SPECIMEN])):
        if donors.name in used_columns(study) or _minority(study, samples, donors).any():
            continue
        units = np.flatnonzero(study.codes(donors) >= 0)
        donor = study.codes(donors)[units]
        if len(np.unique(donor)) < 2:
            continue
        # Donors are often numbered afresh in each study.
        keys = [donors, study.split, *named_like(study, STUDY, SEX)]
        place = cross([_groups(study)[units], *(study.codes(key)[units] for key in keys)])
        one_per_sample = _first_of_each(cross([place, study.codes(samples)[units]]))
        repeated = _repeats(place[one_per_sample]) > 1
        if repeated.any():
            _warn_of_repeats(f"levels of {samples.name!r}", donors, donor[one_per_sample][repeated], "")
            return


def _warn_of_repeats(what: str, donors: Factor, repeated: Array, more: str) -> None:
    warn(
        f"The {what} are treated as independent, but several in one group share a {donors.name!r} "
        f"({preview((donors.levels[code] for code in np.unique(repeated)), 3)}). That is pseudoreplication, which "
        f"makes p-values too small; pass sample_key={donors.name!r}{more}."
    )


def check_shared_names(study: Study) -> None:
    """A sample that lies in several studies, or has two sexes, is likely to be several donors."""
    if study.sample is None:
        return
    for other in named_like(study, STUDY, SEX):
        if other.name in (*study.sample_columns, study.split.name):
            continue
        shared = np.flatnonzero(_minority(study, study.sample, other) >= _LEAST_MINORITY)
        if len(shared):
            warn(
                f"Some levels of {study.sample.name!r} occur with more than one {other.name!r} "
                f"({preview((study.sample.levels[code] for code in shared), 3)}), and each is taken as one donor. If "
                f"different donors share those names, pass sample_key={[other.name, *study.sample_columns]!r}."
            )
            return


def _minority(study: Study, samples: Factor, other: Factor) -> Array:
    """For each sample, the share of its rows that do not have its commonest level of the other column."""
    rows = study.rows[other.codes[study.rows] >= 0]
    sample = samples.codes[rows]
    level = other.codes[rows]
    some_level = np.zeros(len(samples.levels), dtype=level.dtype)
    some_level[sample] = level
    if (some_level[sample] == level).all():
        return np.zeros(len(samples.levels))
    pair = cross([sample, level])
    commonest = np.zeros(len(samples.levels))
    np.maximum.at(commonest, sample[_first_of_each(pair)], np.bincount(pair))
    n_rows = np.bincount(sample, minlength=len(commonest))
    return (n_rows - commonest) / np.maximum(n_rows, 1)


def _groups(study: Study) -> Array:
    """A code for each unit's values in the tested columns."""
    codes = [pd.factorize(series.iloc[study.first])[0] for series in study.tested]
    return cross(codes or [np.zeros(len(study), dtype=int)])


def used_columns(study: Study) -> set[object]:
    """The columns that the call already allows for."""
    return {*study.sample_columns, study.split.name, *(each.name for each in (*study.factors, *study.covariates))}


def _first_of_each(codes: Array) -> Array:
    """A position for each code, of those counted from 0."""
    first = np.empty(codes.max() + 1, dtype=np.intp)
    first[codes[::-1]] = np.arange(len(codes))[::-1]
    return first


def _repeats(codes: Array) -> Array:
    return np.bincount(codes)[codes]
