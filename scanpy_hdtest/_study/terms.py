"""The hypotheses that a formula states: one for each split."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._errors import Untestable
from .._read import Run
from .._types import Array
from .formula import Formula
from .hypothesis import Grouping, Hypothesis
from .pairing import choose_strata
from .study import Study
from .subjects import LongStudy

_FEWEST_UNITS = 3


def term_hypotheses(
    study: Study, formula: Formula, columns: Sequence[pd.Series], shifted: bool, run: Run
) -> list[Hypothesis]:
    """`columns` are those that the formula reads. If `shifted`, the effect under the null is not zero."""
    hypotheses = []
    for split, units in study.splits().items():
        hypothesis = Hypothesis(split=study.split.levels[split], group=formula.tested, notes=study.left_out(split))
        try:
            in_order = units[Grouping((units,), study.row_names).argsort(units)]
            hypotheses.append(_fitted(hypothesis, study, formula, columns, in_order, shifted, run))
        except Untestable as reason:
            hypotheses.append(hypothesis.refused(reason))
    return hypotheses


def _fitted(
    hypothesis: Hypothesis,
    study: Study,
    formula: Formula,
    columns: Sequence[pd.Series],
    units: Array,
    shifted: bool,
    run: Run,
) -> Hypothesis:
    if len(units) < _FEWEST_UNITS:
        raise Untestable(f"There are {len(units)} units, and a test needs at least {_FEWEST_UNITS}.")
    model, carriers = formula.fit(columns, study.first[units], units, None, shifted, run)
    if study.share_samples(units):
        n_contrasts = model.n_contrasts
        kept, strata, notes = choose_strata(study.samples(units))
        model, carriers = formula.fit(columns, study.first[units[kept]], units[kept], strata, shifted, run)
        if model.n_contrasts < n_contrasts:
            raise Untestable(
                f"Part of {formula.tested!r} lies within samples and part between them, and one test cannot judge "
                "both; choose levels of one kind with mask_obs."
            )
        hypothesis = hypothesis.noting(*notes)
    return replace(hypothesis, model=model, carriers=carriers)


def repeated_hypotheses(study: LongStudy, formula: Formula, run: Run) -> list[Hypothesis]:
    """For repeated measures, where each subject is one unit. The study's covariates are the formula's columns."""
    hypotheses = []
    for hypothesis in study.hypotheses(fewest=_FEWEST_UNITS):
        hypothesis = replace(hypothesis, group=formula.tested)
        try:
            hypotheses.append(
                hypothesis if hypothesis.refusal else _fitted_to_subjects(hypothesis, study, formula, run)
            )
        except Untestable as reason:
            hypotheses.append(hypothesis.refused(reason))
    return hypotheses


def _fitted_to_subjects(hypothesis: Hypothesis, study: LongStudy, formula: Formula, run: Run) -> Hypothesis:
    rows = study.first[hypothesis.subjects]
    if len(rows) < _FEWEST_UNITS:
        raise Untestable(f"There are {len(rows)} subjects, and a test needs at least {_FEWEST_UNITS}.")
    for series in study.covariates:
        if np.ptp(pd.factorize(series)[0][rows], axis=1).any():
            raise ValueError(
                f"The covariate {series.name!r} varies within a sample, "
                f"which within={study.column.name!r} does not allow."
            )
    model, _ = formula.fit(study.covariates, rows[:, 0], np.arange(len(rows)), None, False, run)
    return replace(hypothesis, model=model)
