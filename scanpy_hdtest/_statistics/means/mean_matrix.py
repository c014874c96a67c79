"""The mean-matrix test of Touloumis, Tavaré and Marioni (2015), and other tests on subjects' matrices.

It is the one-sample form of Chen–Qin on Yᵢ = vec(XᵢP), so the work here is to project while reading.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ..._errors import Untestable, attempt
from ..._nulls import Null
from ..._read import Run, Sums, View, accumulate, check_finite, gene_panels
from ..._study import Constraint, Design, Hypothesis, indicator
from ..._summaries import Gram, has_few_units, read_gram, summarise_gram
from ..._types import Array, Block
from ..outcome import Outcome
from ..statistic import Outcomes, Statistic
from .conditions import check_conditions
from .finish import finish, request_for

# With up to this many columns, multiplying by contrasts is faster than subtracting means: twice as fast for pairs.
_FEW_COLUMNS = 24


@dataclass(frozen=True, eq=False)
class _Projection:
    constraint: Constraint
    #: Subjects × gene groups × columns, for a hypothesis on genes.
    gene_means: Array | None = None

    @cached_property
    def contrasts(self) -> Array:
        groups = np.asarray(self.constraint.column_groups)
        each = [np.eye(len(groups))[:, groups == g] for g in range(groups.max() + 1)]
        return np.hstack([columns @ linalg.helmert(columns.shape[1]).T for columns in each])

    @cached_property
    def by_contrasts(self) -> bool:
        groups = self.constraint.column_groups
        return self.gene_means is None and groups is not None and len(groups) <= _FEW_COLUMNS

    def shifted(self, panel: Array, genes: slice) -> Array:
        if self.constraint.shift is not None:
            panel -= self.constraint.shift[genes]
        return panel

    def __call__(self, panel: Array, genes: slice) -> Array:
        panel = self.shifted(panel, genes)
        groups = self.constraint.column_groups
        if self.by_contrasts:
            return (panel @ self.contrasts).reshape(len(panel), -1)
        flat = panel.reshape(-1, panel.shape[2])
        if self.gene_means is not None and self.constraint.gene_groups is not None:
            labels = self.constraint.gene_groups[genes]
            flat = (panel - self.gene_means[:, labels]) * (labels >= 0)[:, None]
        elif groups is not None and not groups.any():
            flat -= (flat @ np.full(len(groups), 1 / len(groups)))[:, None]
        elif groups is not None:
            flat = flat[:, groups >= 0]
            members = indicator(groups[groups >= 0])
            flat -= flat @ (members / members.sum(axis=0)) @ members.T
        return flat.reshape(len(panel), -1)

    def add_gene_means(self, sums: Sums, block: Block, start: int) -> None:
        groups = np.asarray(self.constraint.gene_groups)
        sizes = np.bincount(groups[groups >= 0])
        for panel, genes in gene_panels(block, start):
            members = groups[genes] == np.arange(len(sizes))[:, None]
            sums.add("means", members / sizes[:, None] @ self.shifted(panel, genes))


class MatrixTest(Statistic):
    """A test on subjects' matrices. Any other `method` than the paper's tests the hypothesis's own model."""

    def __init__(self, constraint: Constraint, method: str = "mean_matrix", by_gene: bool = False) -> None:
        self.constraint = constraint
        self.method = method
        self.by_gene = by_gene

    def check(self, hypothesis: Hypothesis, null: Null, run: Run) -> Hypothesis:
        if hypothesis.model is None:
            n_subjects = len(np.asarray(hypothesis.subjects))
            if n_subjects < 4:
                raise Untestable(
                    f"The mean-matrix test needs at least 4 complete subjects, not {n_subjects}; "
                    "mean_test with method='unirep' works with fewer."
                )
            hypothesis = replace(hypothesis, model=Design.one_sample(n_subjects))
        return check_conditions(hypothesis, self.method, null, run)

    def test(self, view: View, genes: Array, hypotheses: Mapping[int, Hypothesis], null: Null, run: Run) -> Outcomes:
        constraint = self.constraint.on_genes(genes)
        for key, hypothesis in hypotheses.items():
            matrices = hypothesis.matrices(view)
            yield key, attempt(matrix_test, matrices, hypothesis, constraint, null, run, by_gene=self.by_gene)


def matrix_test(
    view: View,
    hypothesis: Hypothesis,
    constraint: Constraint,
    null: Null,
    run: Run,
    *,
    by_gene: bool = False,
    within: bool = False,
) -> Outcome:
    """A test whose units are the view's subjects, in order. Signs are flipped, or columns permuted `within` them."""
    design = hypothesis.design()
    n_columns = view.source.shape[2]
    n_dims = constraint.n_dims(view.n_genes, n_columns)
    if constraint.gene_groups is not None and n_dims == 0:
        raise Untestable("No two of the genes tested are in one of gene_groups.")
    projection = _Projection(constraint)
    if constraint.gene_groups is not None:
        projection = replace(projection, gene_means=accumulate(view, 1, projection.add_gene_means, run)["means"])
    in_place = not projection.by_contrasts or constraint.shift is not None
    gram, terms = read_gram(view, run, projection, [design.gene_terms] if by_gene else [], in_place=in_place)
    summary = summarise_gram(gram, design, n_dims, request_for(hypothesis).cubes, *terms)
    # Swapping two columns is the same as flipping the sign of their difference.
    permutes_columns = within and hypothesis.null == "permutation" and n_columns > 2
    if permutes_columns and has_few_units(view.n_rows * n_columns, run):
        return finish(hypothesis, summary, view.n_genes, null, read_column_gram(view, run).whole)
    return finish(hypothesis, summary, view.n_genes, null)


def read_column_gram(view: View, run: Run) -> Gram:
    """Inner products of every column of every subject, each less the subject's mean over columns."""
    return read_gram(view, run, _by_column, n_units=view.n_rows * view.source.shape[2])[0]


def _by_column(panel: Array, genes: slice) -> Array:
    panel -= panel.mean(axis=2, keepdims=True)
    return panel.transpose(0, 2, 1).reshape(-1, panel.shape[1])


def estimate_mean(view: View, constraint: Constraint, run: Run) -> Array:
    """The least-squares mean matrix under the constraint."""
    mean = np.vstack(accumulate(view, 1, _subject_means, run).in_order("mean"))
    check_finite(mean, view, run)
    for groups, lines in ((constraint.column_groups, mean.T), (constraint.gene_groups, mean)):
        for group in range(0 if groups is None else groups.max() + 1):
            lines[groups == group] = lines[groups == group].mean(axis=0)
    return mean


def _subject_means(sums: Sums, block: Block, start: int) -> None:
    sums["mean", start] = block.mean(axis=0, dtype=np.float64)
