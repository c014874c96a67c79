"""The two procedures of Touloumis et al. (2015): finding groups of columns, and classifying gene sets."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from ..._errors import Untestable, attempt, check_alpha, check_choice, require
from ..._nulls import Null
from ..._read import Run, View, hold, within_allowed_cores
from ..._study import Axes, Hypothesis, MatchedSets, Response
from ..._summaries import Gram, summarise_gram
from ..._tables import frame
from ..._types import Array
from ..correction import CORRECTIONS, adjust
from ..outcome import Outcome, pvals_of
from ..results import Results, Row
from .finish import finish, request_for
from .mean_matrix import MatrixTest, matrix_test, read_column_gram


class GroupSearch(MatrixTest):
    """Which columns share a mean? All are tested, then each pair, then the groups that the pairs allow."""

    def __init__(self, axes: Axes, alpha: float, correction: str) -> None:
        check_choice("corr_method", correction, CORRECTIONS)
        super().__init__(axes.constraint())
        self.names = axes.columns.names
        self.alpha = check_alpha(alpha)
        self.correction = correction
        self.tests_per_set = math.comb(len(self.names), 2) + 2

    @within_allowed_cores
    def screen(self, response: Response, hypotheses: Sequence[Hypothesis], sets: MatchedSets, null: Null) -> Results:
        rows = []
        members = []
        views = hold(response.view, 1, list(sets.genes.values()), response.run)
        for gene_set, view in zip(sets.genes, views, strict=True):
            for hypothesis in hypotheses:
                try:
                    if hypothesis.refusal:
                        raise hypothesis.refusal
                    found, groups = self._search(hypothesis.matrices(view), hypothesis, gene_set, null, response.run)
                except Untestable as reason:
                    rows.append(Row(hypothesis, gene_set, reason, math.nan, {"step": "overall"}))
                    continue
                rows += found
                for number, group in enumerate(groups):
                    members += [(hypothesis.split, gene_set, self.names[column], number) for column in group]
        columns = zip(("split", "gene_set", "column", "group"), zip(*members, strict=True), strict=False)
        return Results(rows, {"groups": frame(dict(columns))})

    def _search(
        self, view: View, hypothesis: Hypothesis, gene_set: str, null: Null, run: Run
    ) -> tuple[list[Row], list[list[int]]]:
        """The rows of the three steps, and the groups, all from one matrix of inner products of the columns."""
        n_subjects = view.n_rows
        n_columns = view.source.shape[2]
        cubes = request_for(hypothesis).cubes
        gram = read_column_gram(view, run)
        inner = gram.inner.reshape(n_subjects, n_columns, n_subjects, n_columns).transpose(1, 3, 0, 2)
        # Differences of these inner products keep the rounding error of the whole matrix.
        row_noise = gram.noise / (n_subjects * n_columns)

        def test(groups: Sequence[Sequence[int]]) -> Outcome | Untestable:
            within = [inner[np.ix_(group, group)] for group in groups]
            total = np.sum([part.trace() - part.sum(axis=(0, 1)) / len(part) for part in within], axis=0)
            n_dims = view.n_genes * sum(len(group) - 1 for group in groups)
            summary = summarise_gram(
                Gram(total, np.zeros(n_subjects), 0.0, row_noise), hypothesis.design(), n_dims, cubes
            )
            return attempt(finish, hypothesis, summary, view.n_genes, null)

        groups = [list(range(n_columns))]
        overall = require(test(groups))
        pairs = list(combinations(range(n_columns), 2))
        paired = [test([columns]) for columns in pairs]
        adjusted = adjust(pvals_of(paired), self.correction)
        if overall.calibration.pval < self.alpha:
            alike = {
                columns: (-outcome.calibration.pval, outcome.statistic)
                for columns, outcome, pval in zip(pairs, paired, adjusted, strict=True)
                if isinstance(outcome, Outcome) and pval >= self.alpha
            }
            groups = _join(n_columns, sorted(alike, key=alike.__getitem__))
        # Only the pairs are corrected, and among themselves.
        rows = [Row(hypothesis, gene_set, overall, overall.calibration.pval, {"step": "overall"})]
        for (i, j), outcome, pval in zip(pairs, paired, adjusted, strict=True):
            pair = replace(hypothesis, group=self.names[i], reference=self.names[j])
            rows.append(Row(pair, gene_set, outcome, pval, {"step": "pair"}))
        if len(groups) < n_columns:
            final = test(groups)
            label = " | ".join(", ".join(self.names[group]) for group in groups if len(group) > 1)
            rows.append(
                Row(replace(hypothesis, group=label), gene_set, final, pvals_of([final])[0], {"step": "groups"})
            )
        return rows, groups


def _join(n_columns: int, alike: Sequence[tuple[int, int]]) -> list[list[int]]:
    """Being alike is not transitive, so groups are joined, in the order given, only if all their pairs are."""
    group_of = {column: [column] for column in range(n_columns)}
    allowed = set(alike)
    for first, second in alike:
        joined = sorted({*group_of[first], *group_of[second]})
        if allowed.issuperset(combinations(joined, 2)):
            group_of.update(dict.fromkeys(joined, joined))
    return [group for column, group in group_of.items() if group[0] == column]


class Classification(MatrixTest):
    """Give each gene set the first of some ordered groupings of the columns that it does not reject."""

    def __init__(self, axes: Axes, groupings: Any, alpha: float, correction: str) -> None:
        check_choice("corr_method", correction, CORRECTIONS)
        self.alpha = check_alpha(alpha)
        if not isinstance(groupings, Mapping) or not groupings:
            raise TypeError("hypotheses must map a name to the column_groups of each hypothesis, simplest first.")
        self.steps = {str(name): axes.constraint(groups) for name, groups in groupings.items()}
        super().__init__(next(iter(self.steps.values())))
        self.correction = correction
        self.tests_per_set = len(self.steps)

    @within_allowed_cores
    def screen(self, response: Response, hypotheses: Sequence[Hypothesis], sets: MatchedSets, null: Null) -> Results:
        rows = []
        for hypothesis in hypotheses:
            if hypothesis.refusal:
                rows.append(Row(hypothesis, "", hypothesis.refusal, text={"assigned": ""}))
            else:
                rows += self._classify(hypothesis.matrices(response.view), hypothesis, sets.genes, null, response.run)
        return Results(rows)

    def _classify(
        self, view: View, hypothesis: Hypothesis, sets: Mapping[str, Array], null: Null, run: Run
    ) -> list[Row]:
        """Only a rejected set goes on to the next step, and each step is corrected on its own."""
        # All the rows of a set share one of these, which is filled in at the set's last step.
        assigned = {name: {"assigned": ""} for name in sets}
        remaining = list(sets)
        rows = []
        for step, constraint in self.steps.items():
            views = hold(view, 1, [sets[name] for name in remaining], run)
            outcomes = [attempt(matrix_test, part, hypothesis, constraint, null, run) for part in views]
            adjusted = adjust(pvals_of(outcomes), self.correction).tolist()
            labelled = replace(hypothesis, group=step)
            for name, outcome, pval in zip(remaining, outcomes, adjusted, strict=True):
                rows.append(Row(labelled, name, outcome, pval, assigned[name]))
                if pval >= self.alpha:
                    assigned[name]["assigned"] = step
            remaining = [name for name, pval in zip(remaining, adjusted, strict=True) if pval < self.alpha]
        return rows
