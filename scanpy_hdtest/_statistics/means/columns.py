"""Three or more conditions seen in every subject, of which one may be much noisier than the others.

A `column_gram` has the inner products of every column of every subject, each less the subject's mean.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._nulls import Calibration, Null, Score, guard_by_variances, noisy_group, permute_within
from ..._study import Design, Hypothesis
from ..._summaries import Gram, Moments, Summary, summarise_gram
from ..._types import Array
from .chen_qin import chen_qin


def permuted_within(hypothesis: Hypothesis, moments: Moments, column_gram: Array, null: Null) -> Calibration:
    """For a test whose units are the subjects."""
    by_column = _by_column(column_gram, len(hypothesis.design().units))
    found = permute_within(chen_qin, moments, column_gram, len(by_column), null)
    return _guarded(found, hypothesis, chen_qin, moments, by_column)


def guarded_as_subjects(found: Calibration, hypothesis: Hypothesis, score: Score, summary: Summary) -> Calibration:
    """The same guard for a model that fits a mean to each subject, whose units are the subjects' columns."""
    design = hypothesis.design()
    if summary.gram is None or design.strata is None:
        raise RuntimeError("Subjects are made from the Gram matrix of a design with strata.")
    n_subjects = design.n_fixed
    order = np.lexsort((design.levels, design.strata))
    by_column = _by_column(summary.gram.without(design.nuisance)[np.ix_(order, order)], n_subjects)
    subjects = Gram(by_column.sum(axis=0), np.zeros(n_subjects))
    moments = summarise_gram(subjects, Design.one_sample(n_subjects), summary.moments.n_dims, "separate").moments
    return _guarded(found, hypothesis, score, moments, by_column)


def _by_column(column_gram: Array, n_subjects: int) -> Array:
    """Columns × subjects × subjects."""
    n_columns = len(column_gram) // n_subjects
    return np.einsum("icjc->cij", column_gram.reshape(n_subjects, n_columns, n_subjects, n_columns))


def _guarded(
    found: Calibration, hypothesis: Hypothesis, score: Score, moments: Moments, by_column: Array
) -> Calibration:
    n_columns, n_subjects, _ = by_column.shape
    variances = by_column.trace(axis1=1, axis2=2) - by_column.sum(axis=(1, 2)) / n_subjects
    if "variances" in hypothesis.guards:
        found = guard_by_variances(found, score, moments, variances)
    notes = noisy_group(np.full(n_columns, n_subjects), variances)
    return replace(found, note=" ".join([*notes, found.note]).strip())
