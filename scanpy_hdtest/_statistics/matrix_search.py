"""The two procedures of Touloumis et al. (2015): finding groups of columns, and classifying gene sets."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from .._errors import Untestable, attempt, require
from .._nulls import Null
from .._read import Run, View, hold
from .._summaries import Gram, summarise_gram
from .._types import Array
from .correction import adjust
from .mean_matrix import Constraint, matrix_test, plan_matrix_test, read_column_gram
from .means import finish
from .outcome import Outcome, pvals_of


@dataclass(frozen=True)
class FoundGroups:
    overall: Outcome
    pairs: list[tuple[int, int]]
    paired: list[Outcome | Untestable]
    adjusted: Array
    groups: list[list[int]]
    #: The test of `groups`, unless every column stands alone.
    final: Outcome | Untestable | None


def find_groups(view: View, alpha: float, correction: str, null: Null, run: Run) -> FoundGroups:
    """Every test comes from one matrix of inner products of the subjects' columns."""
    n_subjects = view.n_rows
    n_columns = view.source.shape[2]
    if n_columns < 2:
        raise ValueError("There is only one column, so none can be compared.")
    plan = plan_matrix_test(n_subjects, null, run)
    columns = read_column_gram(view, run)
    inner = columns.inner.reshape(n_subjects, n_columns, n_subjects, n_columns).transpose(1, 3, 0, 2)
    # Differences of these inner products keep the rounding error of the whole matrix.
    row_noise = columns.noise / (n_subjects * n_columns)

    def test(groups: Sequence[Sequence[int]]) -> Outcome | Untestable:
        blocks = [inner[np.ix_(group, group)] for group in groups]
        total = np.sum([block.trace() - block.sum(axis=(0, 1)) / len(block) for block in blocks], axis=0)
        n_dims = view.n_genes * sum(len(group) - 1 for group in groups)
        summary = summarise_gram(
            Gram(total, np.zeros(n_subjects), 0.0, row_noise), plan.job.design(), n_dims, plan.cubes
        )
        return attempt(finish, plan, summary, view.n_genes, null)

    groups = [list(range(n_columns))]
    overall = require(test(groups))
    pairs = list(combinations(range(n_columns), 2))
    paired = [test([pair]) for pair in pairs]
    adjusted = adjust(pvals_of(paired), correction)
    if overall.calibration.pval < alpha:
        alike = {
            pair: (-outcome.calibration.pval, outcome.statistic)
            for pair, outcome, pval in zip(pairs, paired, adjusted, strict=True)
            if isinstance(outcome, Outcome) and pval >= alpha
        }
        groups = _join(n_columns, sorted(alike, key=alike.__getitem__))
    return FoundGroups(overall, pairs, paired, adjusted, groups, test(groups) if len(groups) < n_columns else None)


def _join(n_columns: int, alike: Sequence[tuple[int, int]]) -> list[list[int]]:
    """Being alike is not transitive, so groups are joined, in the order given, only if all their pairs are."""
    group_of = {column: [column] for column in range(n_columns)}
    allowed = set(alike)
    for first, second in alike:
        joined = sorted({*group_of[first], *group_of[second]})
        if allowed.issuperset(combinations(joined, 2)):
            group_of.update(dict.fromkeys(joined, joined))
    return [group for column, group in group_of.items() if group[0] == column]


def ordered_hypotheses(hypotheses: Any) -> dict[str, Any]:
    if not isinstance(hypotheses, Mapping) or not hypotheses:
        raise TypeError("hypotheses must map a name to the column_groups of each hypothesis, simplest first.")
    return {str(name): groups for name, groups in hypotheses.items()}


def classify(
    view: View,
    sets: Sequence[Array],
    constraints: Sequence[Constraint],
    alpha: float,
    correction: str,
    null: Null,
    run: Run,
) -> Iterator[tuple[int, int, Outcome | Untestable, float]]:
    """The step, set, outcome and adjusted p of each test. Only a rejected set goes on to the next step."""
    plan = plan_matrix_test(view.n_rows, null, run)
    remaining = list(range(len(sets)))
    for step, constraint in enumerate(constraints):
        views = hold(view, 1, [sets[index] for index in remaining], run)
        outcomes = [attempt(matrix_test, part, plan, constraint, null, run) for part in views]
        adjusted = adjust(pvals_of(outcomes), correction).tolist()
        yield from ((step, *each) for each in zip(remaining, outcomes, adjusted, strict=True))
        remaining = [index for index, pval in zip(remaining, adjusted, strict=True) if pval < alpha]
