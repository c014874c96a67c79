"""A study of a variable such as age or dose, whose slope is tested."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import Untestable
from .._labels import as_list
from .._read import Run
from .._types import SampleKey
from .checks.labels import looks_like_codes
from .checks.names import QUANTITY
from .columns import MOST_DOSES, Factor, covariate_columns, cross, finite_values, is_numeric, variable
from .comparisons import covariate_matrix
from .data import Data
from .hypothesis import Grouping, Hypothesis
from .pairing import choose_strata, sample_codes
from .study import Study

# Whole numbers with up to this many values, such as the days of a time course, can be compared as groups.
_MOST_GROUPS = 8


def is_slope(data: Data, groupby: str, sample_key: SampleKey) -> bool:
    """Whether a column measures something. Floats do; integers do if they have too many values to be groups."""
    series = variable(data.adata.obs, groupby, "groupby")
    if not is_numeric(series) or pd.api.types.is_float_dtype(series):
        return is_numeric(series)
    values = series.iloc[data.rows].to_numpy(dtype=np.float64, na_value=np.nan)
    known = ~np.isnan(values)
    level, distinct = pd.factorize(values[known], sort=True)
    if len(distinct) < 3 or looks_like_codes(groupby, distinct):
        return False
    if len(distinct) > _MOST_GROUPS:
        # Clusters and guides are numbered without gaps.
        return bool(QUANTITY.match(groupby)) or not (distinct[0] <= 1 and np.ptp(distinct) < 2 * len(distinct))
    samples = [data.factor(name, "sample_key").codes[data.rows][known] for name in as_list(sample_key or [])]
    level_of_unit = level[np.unique(cross([level, *samples]), return_index=True)[1]] if samples else level
    return bool(np.median(np.bincount(level_of_unit)) < 2)


class SlopeStudy(Study):
    """A sample has a unit for each of a few doses. A variable with more values must have one for each sample."""

    def __init__(
        self, data: Data, sample_key: SampleKey, min_cells: int, split_by: str | None, *, groupby: str, covariates: Any
    ) -> None:
        obs = data.adata.obs
        self.variable = variable(obs, groupby, "groupby")
        columns = covariate_columns(obs, covariates)
        doses = [Factor.of(self.variable)] if self.variable.nunique() <= MOST_DOSES else []
        super().__init__(
            data,
            sample_key,
            "auto",
            min_cells,
            split_by,
            factors=doses,
            covariates=[*columns, self.variable],
            tested=[self.variable],
        )
        # The variable is checked as a covariate is, but is not adjusted for.
        self.covariates = columns
        self.params |= {"groupby": groupby, "groups": None, "reference": None, "covariates": covariates}

    def hypotheses(self, run: Run) -> list[Hypothesis]:
        """One for each split."""
        slope = finite_values(self.variable.iloc[self.first])
        covariates = covariate_matrix(self, run, self.covariates)
        name = str(self.variable.name)
        hypotheses = []
        for split, units in self.splits().items():
            grouping = Grouping((units,), self.row_names, covariates)
            notes = self.left_out(split)
            if pd.api.types.is_integer_dtype(self.variable):
                notes += (f"{name!r} is tested as a slope; pass groupby='C({name})' to compare its values as groups.",)
            if self.share_samples(units):
                kept, strata, left_out = choose_strata(self.samples(units))
                if strata is None:
                    grouping = replace(grouping, groups=(units[kept],))
                    notes += left_out
                else:
                    grouping = replace(grouping, strata=sample_codes(self))
            hypothesis = Hypothesis(
                split=self.split.levels[split], group=name, notes=notes, grouping=grouping, sides=(0,), slope=slope
            )
            if len(np.unique(slope[units])) < 2:
                hypothesis = hypothesis.refused(Untestable(f"{name!r} does not vary among the {len(units)} units."))
            hypotheses.append(hypothesis)
        return hypotheses
