"""Donors under an unfamiliar name: a column that is nested in the groups, and whose units are alike."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._errors import preview, warn
from ..._read import dense
from ..._types import Array
from ..columns import cross, is_numeric
from ..study import Study
from .names import BATCH, DESCRIPTION, PERSON, REPLICATE, SPECIMEN, STUDY, named_like
from .replicates import MOST_LIBRARIES, used_columns
from .units import Units

_UNITS_COMPARED = 256
_GENES_COMPARED = 2000
_FEWEST_SHARED_LEVELS = 3
# In standard errors. Many columns are tried, and a few pairs of units are far from normal.
_LEAST_LIKENESS = 4


def check_likeness(study: Study, units: Units, are_counts: bool) -> None:
    """Where no column is named like a donor. Those that are, `check_replicates` judges without any values."""
    obs = study.data.adata.obs
    # Every column of a lazy table would be a read of its own.
    if not study.tested or not isinstance(obs, pd.DataFrame):
        return
    if any(len(donors.levels) > 1 for donors in named_like(study, PERSON)):
        return
    chosen = np.sort(np.random.default_rng(0).permutation(len(units.rows))[:_UNITS_COMPARED])
    rows = units.rows[chosen]
    groups = cross([pd.factorize(series.iloc[rows])[0] for series in study.tested])
    adjusted = [pd.factorize(series.iloc[rows])[0] for series in study.covariates if not is_numeric(series)]
    strata = cross([groups, study.split.codes[rows], *(factor.codes[rows] for factor in study.factors), *adjusted])
    correlations = None
    for name, levels in _nested_columns(study, rows, groups, strata):
        if correlations is None:
            correlations = _correlations(units, chosen, strata, are_counts)
        if _likeness(correlations, levels, strata) > _LEAST_LIKENESS:
            what = "rows" if study.sample is None else f"levels of {study.sample.name!r}"
            warn(
                f"The {what} are treated as independent, but {name!r} is nested in "
                f"{preview(series.name for series in study.tested)}, and those that share a value of it are much "
                "more alike than the others. If it marks donors, animals or cultures, that is pseudoreplication, "
                f"which makes p-values too small; pass sample_key={name!r}."
            )
            return


def _nested_columns(study: Study, rows: Array, groups: Array, strata: Array) -> Iterator[tuple[str, Array]]:
    """The columns that divide these rows as donors would, each with the rows' codes."""
    obs = study.data.adata.obs
    used = used_columns(study)
    known_by_name = REPLICATE if study.sample is None else SPECIMEN
    for name, series in obs.items():
        if not isinstance(name, str) or name in used or series.dtype.kind == "f":
            continue
        if DESCRIPTION.match(name) or known_by_name.match(name):
            continue
        try:
            levels = pd.factorize(series.iloc[rows])[0]
        except TypeError:  # it holds no labels
            continue
        if levels.min() < 0 or cross([levels, groups]).max() > levels.max():
            continue
        sizes = np.bincount(cross([levels, strata]))
        if np.count_nonzero(sizes > 1) < _FEWEST_SHARED_LEVELS:
            continue
        if study.sample is not None or (len(rows) == len(study) and sizes.max() <= MOST_LIBRARIES):
            # A donor has a few libraries. A batch of several donors is no donor, however alike they are.
            fits = sizes.max() <= MOST_LIBRARIES and not (BATCH.match(name) or STUDY.match(name))
        else:
            # Cells are stored sample after sample, while clusters and guides are interleaved.
            fits = np.count_nonzero(np.diff(levels)) <= 2 * levels.max()
        if fits:
            yield name, levels


def _correlations(units: Units, chosen: Array, strata: Array, are_counts: bool) -> Array:
    """Among the chosen units, once each stratum's mean is taken off."""
    values = units.values[chosen]
    totals = np.asarray(values.sum(axis=1)).reshape(-1, 1)
    values = dense(values[:, :: -(-values.shape[1] // _GENES_COMPARED)]).astype(np.float64)
    if are_counts:
        values = np.log1p(np.maximum(values, 0) * (totals.mean() / np.maximum(totals, 1)))
    values -= pd.DataFrame(values).groupby(strata).transform("mean").to_numpy()
    lengths = np.linalg.norm(values, axis=1, keepdims=True)
    values /= np.where(lengths > 0, lengths, 1)
    return values @ values.T


def _likeness(correlations: Array, levels: Array, strata: Array) -> float:
    """By how many standard errors the pairs that share a level correlate more than all the pairs of their strata."""
    first, second = np.nonzero(np.triu(strata[:, None] == strata, 1))
    pairs = pd.Series(correlations[first, second]).groupby(strata[first])
    excess = correlations[first, second] - pairs.transform("mean").to_numpy()
    variances = pairs.transform("var", ddof=0).to_numpy()
    shared = levels[first] == levels[second]
    return float(excess[shared].sum() / np.sqrt(variances[shared].sum() + 1e-12))
