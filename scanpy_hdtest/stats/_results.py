"""The frozen objects that `stats` returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import pandas as pd

from .._errors import Untestable, require
from .._statistics import Outcome
from .._types import Array


@dataclass(frozen=True, kw_only=True)
class Result:
    """The result of one test."""

    #: The statistic as published (z, F or chi-square).
    statistic: float
    #: The p-value by `null`.
    pvalue: float
    #: Its logarithm to base 10, which stays finite where `pvalue` underflows.
    log10_pvalue: float
    #: The p-value by the published reference distribution.
    pvalue_asymptotic: float
    #: The degrees of freedom of that distribution (none, one or two).
    df: tuple[float, ...]
    #: The method that was used.
    method: str
    #: The null that was used.
    null: str
    #: What limits the result, or nothing.
    note: str


@dataclass(frozen=True, kw_only=True)
class MeanResult(Result):
    """The result of a test of means."""

    #: An unbiased estimate of the squared distance from the null.
    distance_sq: float
    #: Its standard error.
    distance_sq_se: float
    #: That distance over the total variance within groups.
    effect_size: float


@dataclass(frozen=True, kw_only=True, eq=False)
class BayesResult(Result):
    """The result of a Bayes-factor MANOVA. `statistic` is ψ, the share of significant projections.

    Arrays run over the pairs of samples, in the order of :func:`itertools.combinations`.
    """

    #: The projected dimension m.
    n_components: int
    #: The F statistic at which the Bayes factor reaches γ.
    f0: float
    #: Each pair's evidence threshold γ.
    gamma: Array
    #: Each pair's prior precision τ₀.
    tau0: Array
    #: Each pair's share of significant projections.
    shares: Array
    #: Pairs × projections, in natural logarithms.
    log_bayes_factors: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class AdaptiveResult(Result):
    """The result of the adaptive test. It has no published null, so `pvalue_asymptotic` is NaN."""

    #: The part of the test that looks for many small changes.
    pvalue_broad: float
    #: The part that looks for a few large ones.
    pvalue_sparse: float
    #: How far apart the groups are: for counts, the root mean square relative change.
    distance: float
    #: Its standard error.
    distance_se: float
    #: The number of genes at a false discovery rate of 5%.
    n_changed: int
    #: A row for each tested gene, strongest first, with its column's position as the index, and the numbers that
    #: :func:`scanpy_hdtest.get.genes` gives.
    genes: pd.DataFrame


@dataclass(frozen=True, kw_only=True)
class ColumnGroups:
    """Columns that share a mean, and the tests that found them."""

    #: The groups, single columns included.
    groups: list[list[Any]]
    #: The test that all columns share a mean.
    overall: MeanResult
    #: The test of each pair of columns.
    pairs: dict[tuple[Any, Any], MeanResult]
    #: Each pair's adjusted p-value.
    pvalues_adjusted: dict[tuple[Any, Any], float]
    #: The test of `groups`, or `None` if every column stands alone.
    final: MeanResult | None


R = TypeVar("R", bound=Result)


def as_result(kind: type[R], outcome: Outcome | Untestable, **more: Any) -> R:
    outcome = require(outcome)
    published = outcome.published
    calibration = outcome.calibration
    dfs = () if published is None else (published.df1, published.df2)
    known = {
        "statistic": outcome.statistic,
        "pvalue": float(calibration.pval),
        "log10_pvalue": calibration.log_pval / math.log(10),
        "pvalue_asymptotic": outcome.pval_asymptotic,
        "df": tuple(float(df) for df in dfs if not math.isnan(df)),
        "method": outcome.method,
        "null": calibration.null,
        "note": outcome.note,
    }
    values: dict[str, Any] = outcome.extras | known | more
    return kind(**{field.name: values[field.name] for field in fields(kind)})
