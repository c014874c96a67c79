"""A study of a variable such as age or dose, whose slope is tested."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import Untestable
from .._labels import as_list
from .._read import Run
from .columns import MOST_DOSES, Factor, column, finite_values
from .comparisons import covariate_matrix
from .data import Data
from .hypothesis import Grouping, Hypothesis
from .pairing import choose_strata, sample_codes
from .study import Study


class SlopeStudy(Study):
    """A sample has a unit for each of a few doses. A variable with more values must have one for each sample."""

    def __init__(
        self, data: Data, sample_key: str | None, min_cells: int, split_by: str | None, *, groupby: str, covariates: Any
    ) -> None:
        obs = data.adata.obs
        self.variable = column(obs, groupby, "groupby")
        columns = [column(obs, name, "covariates") for name in as_list([] if covariates is None else covariates)]
        doses = [Factor.of(self.variable)] if self.variable.nunique() <= MOST_DOSES else []
        super().__init__(
            data, sample_key, "auto", min_cells, split_by, factors=doses, covariates=[*columns, self.variable]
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
            grouping = Grouping((units,), self.argsort, covariates)
            notes = self.too_small(split)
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
