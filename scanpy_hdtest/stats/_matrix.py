"""The mean-matrix tests of Touloumis, Tavaré and Marioni (2015) on a tensor."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from .._docs import document
from .._errors import Untestable, check_alpha, check_count, require
from .._nulls import Null
from .._read import DEFAULT_MEMORY_LIMIT, Run
from .._statistics import Classification, GroupSearch, MatrixTest, estimate_mean
from .._study import Hypothesis, MatchedSets, Response, open_tensor
from .._types import Array, Matrix, Seed
from ._results import ColumnGroups, MeanResult, as_result
from ._screen import screen_one, screen_response


@document
def mean_matrix_test(
    tensor: Matrix,
    column_groups: Sequence[Sequence[Any]] | None = None,
    *,
    gene_groups: Sequence[Sequence[Any]] | None = None,
    mean: Matrix | None = None,
    offset: Matrix | None = None,
    null: str = "asymptotic",
    n_resamples: int | None = None,
    rng: Seed = 0,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
) -> MeanResult:
    """Test that each gene's mean is constant within groups of columns.

    With Yᵢ the i-th subject's matrix less its means within groups, G = Σ YᵢᵀYⱼ / (N(N − 1)) over i ≠ j, and
    z = G / √(2U₂ / (N(N − 1))). Subjects must be independent, and at least four; genes and columns need not be.

    Parameters
    ----------
    {tensor}
    {grouping}
    {known}
    {null}
    {resamples}
    {memory_limit}

    Returns
    -------
    A :class:`MeanResult`, with the statistic, its p-value and the distance from the null.

    {references touloumis}

    Examples
    --------
    >>> import numpy as np, scanpy_hdtest as hd
    >>> x = np.random.default_rng(0).normal(size=(12, 300, 3)) + [0, 0, 0.5]
    >>> hd.stats.mean_matrix_test(x).pvalue < 0.001, hd.stats.mean_matrix_test(x, [[0, 1]]).pvalue < 0.001
    (True, False)
    """
    run = Run.of(memory_limit, rng=rng)
    opened = open_tensor(tensor)
    asked = Null.of(null, n_resamples, run.seed)
    view = opened.source.view()
    statistic = MatrixTest(opened.axes.constraint(column_groups, gene_groups, mean, offset))
    with opened.naming_bad_values():
        return as_result(MeanResult, screen_one(view, Hypothesis(subjects=view.rows), statistic, asked, run))


@document
def mean_matrix_estimate(
    tensor: Matrix,
    column_groups: Sequence[Sequence[Any]] | None = None,
    *,
    gene_groups: Sequence[Sequence[Any]] | None = None,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
) -> Array:
    """The least-squares estimate of the genes × columns mean matrix under a grouping.

    Parameters
    ----------
    {tensor}
    {grouping}
    {memory_limit}

    Returns
    -------
    An array of genes × columns.

    {references touloumis}

    Examples
    --------
    >>> import numpy as np, scanpy_hdtest as hd
    >>> hd.stats.mean_matrix_estimate(np.arange(6.0).reshape(2, 1, 3), [[0, 1]])
    array([[2. , 2. , 3.5]])
    """
    opened = open_tensor(tensor)
    with opened.naming_bad_values():
        return estimate_mean(
            opened.source.view(), opened.axes.constraint(column_groups, gene_groups), Run.of(memory_limit)
        )


@document
def mean_matrix_groups(
    tensor: Matrix,
    *,
    alpha: float = 0.05,
    corr_method: str = "benjamini-hochberg",
    null: str = "asymptotic",
    n_resamples: int | None = None,
    rng: Seed = 0,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
) -> ColumnGroups:
    """Find the columns that share a mean, from one pass over the data.

    If the test of all columns rejects, every pair is tested, and columns are joined as long as no pair within a
    group is rejected. The groups found are then tested together.

    Parameters
    ----------
    {tensor}
    alpha
        The level for the overall test and the adjusted pairwise ones.
    corr_method
        `"benjamini-hochberg"`, `"benjamini-yekutieli"`, `"holm"` or `"bonferroni"`, over the pairs.
    {null}
    {resamples}
    {memory_limit}

    Returns
    -------
    A :class:`ColumnGroups`, with the groups and the tests that found them.

    {references touloumis}

    Examples
    --------
    >>> import numpy as np, scanpy_hdtest as hd
    >>> x = np.random.default_rng(0).normal(size=(12, 300, 4)) + [0, 1, 0, 2]
    >>> hd.stats.mean_matrix_groups(x, alpha=0.001).groups
    [[0, 2], [1], [3]]
    """
    run = Run.of(memory_limit, rng=rng)
    opened = open_tensor(tensor)
    asked = Null.of(null, n_resamples, run.seed)
    view = opened.source.view()
    statistic = GroupSearch(opened.axes, alpha, corr_method)
    with opened.naming_bad_values():
        results = screen_response(Response.of_view(view, run), Hypothesis(subjects=view.rows), statistic, asked)
    first, *rows = results.rows
    overall = as_result(MeanResult, first.outcome)
    columns = opened.axes.columns
    names = range(len(columns)) if columns.positional else columns.names
    tested = {
        pair: row
        for pair, row in zip(combinations(names, 2), rows, strict=False)
        if not isinstance(row.outcome, Untestable)
    }
    name_of = dict(zip(columns.names, names, strict=True))
    return ColumnGroups(
        groups=[[name_of[name] for name in group] for _, group in results.further["groups"].groupby("group")["column"]],
        overall=overall,
        pairs={pair: as_result(MeanResult, row.outcome) for pair, row in tested.items()},
        pvalues_adjusted={pair: float(np.float64(row.pval_adj)) for pair, row in tested.items()},
        final=as_result(MeanResult, rows[-1].outcome) if rows[-1].text["step"] == "groups" else None,
    )


@document
def mean_matrix_classify(
    tensor: Matrix,
    gene_sets: Mapping[str, Sequence[Any]],
    hypotheses: Mapping[str, Sequence[Sequence[Any]] | None],
    *,
    alpha: float = 0.05,
    corr_method: str = "benjamini-hochberg",
    null: str = "asymptotic",
    n_resamples: int | None = None,
    rng: Seed = 0,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
) -> dict[str, str | None]:
    """Give each gene set the first of an ordered list of hypotheses that it does not reject.

    Parameters
    ----------
    {tensor}
    gene_sets
        Names, and the genes of each.
    hypotheses
        Names, and the `column_groups` of each (`None` for all columns), simplest first.
    alpha
        The level for the adjusted p-values.
    corr_method
        The correction over the sets that reach each step.
    {null}
    {resamples}
    {memory_limit}

    Returns
    -------
    Each set's hypothesis, or `None` if it rejects them all.

    {references touloumis}

    Examples
    --------
    >>> import numpy as np, scanpy_hdtest as hd
    >>> x = np.random.default_rng(0).normal(size=(12, 200, 3))
    >>> x[:, 100:, 2] += 1
    >>> sets = {"quiet": range(100), "shifted": range(100, 200)}
    >>> hd.stats.mean_matrix_classify(x, sets, {"constant": None, "third differs": [[0, 1]]}, alpha=0.001)
    {'quiet': 'constant', 'shifted': 'third differs'}
    """
    run = Run.of(memory_limit, rng=rng)
    opened = open_tensor(tensor)
    asked = Null.of(null, n_resamples, run.seed)
    statistic = Classification(opened.axes, hypotheses, alpha, corr_method)
    if not isinstance(gene_sets, Mapping):
        raise TypeError(f"gene_sets must be a mapping of names to genes, not {type(gene_sets).__name__}.")
    positions = [np.sort(opened.axes.genes.locate(genes, "gene_sets")) for genes in gene_sets.values()]
    if not positions or not all(len(genes) for genes in positions):
        raise ValueError("gene_sets must hold at least one set, and no empty one.")
    sets = MatchedSets(dict(zip(gene_sets, positions, strict=True)))
    view = opened.source.view()
    whole = statistic.admit([Hypothesis(subjects=view.rows)], sets, asked, run)
    with opened.naming_bad_values():
        rows = statistic.screen(Response.of_view(view, run), whole, sets, asked).rows
    classes: dict[str, str | None] = {}
    for row in rows:
        require(row.outcome)
        # The rows come step by step, so a set's last one decides.
        classes[row.gene_set] = row.hypothesis.group if np.float64(row.pval_adj) >= statistic.alpha else None
    return classes


@document
def mean_matrix_power(n_subjects: int, distance_sq: float, trace_cov_sq: float, alpha: float = 0.05) -> float:
    """The asymptotic power of the mean-matrix test against small departures: Φ(−z_α + N·d / √(2 tr Ω²)).

    Parameters
    ----------
    n_subjects
        N.
    distance_sq
        d = tr(MᵀMP), the squared distance of the true mean matrix from the null.
    trace_cov_sq
        tr Ω², for the covariance Ω of a subject's matrix less its means within groups. With independent values of
        variance σ², it is σ⁴ × genes × (columns − groups).
    alpha
        The level of the test.

    Returns
    -------
    The probability of rejecting.

    {references touloumis}

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> round(hd.stats.mean_matrix_power(30, distance_sq=3.0, trace_cov_sq=100 * 9), 3)
    0.683
    """
    check_count("n_subjects", n_subjects, 4)
    if not (0 <= distance_sq < math.inf and 0 < trace_cov_sq < math.inf):
        raise ValueError("distance_sq must not be negative, trace_cov_sq must be positive, and both must be finite.")
    shift = n_subjects * distance_sq / math.sqrt(2 * trace_cov_sq)
    return float(special.ndtr(special.ndtri(check_alpha(alpha)) + shift))
