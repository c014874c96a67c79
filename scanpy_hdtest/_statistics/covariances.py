"""Tests of equal covariances: Li and Chen (2012), and Schott (2007)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from .._errors import Untestable, attempt, check_choice
from .._limits import check_group_count
from .._nulls import (
    NORMAL,
    Calibration,
    Null,
    TraceProducts,
    choose_for_covariances,
    leans_on_normality,
    permute_residuals,
)
from .._read import Run, View
from .._study import Hypothesis, Weights
from .._summaries import Moments, Request, Summary, summarise
from .._types import Array
from .outcome import VARIANCE_FLOOR, Outcome
from .statistic import Outcomes, Statistic


@lru_cache(maxsize=64)
def _li_chen(weights: Weights) -> tuple[TraceProducts, TraceProducts]:
    return TraceProducts.of(weights, 2 * np.eye(2) - 1), TraceProducts.of(weights, np.diag(2 / weights.sizes[::-1]))


@lru_cache(maxsize=64)
def _schott(weights: Weights) -> tuple[TraceProducts, TraceProducts]:
    inverse = 1 / weights.dof
    k = len(weights.sizes)
    spread = np.triu((inverse + inverse[:, None]) ** 2, 1).sum() + (k - 1) * (k - 2) * inverse @ inverse
    return TraceProducts.of(weights, k * np.eye(k) - 1, normal=True), TraceProducts.pooled(weights, 2 * np.sqrt(spread))


#: Each gives estimators of the squared distance between the covariances, and of its null standard deviation.
_COVARIANCE_METHODS = {"li_chen": _li_chen, "schott": _schott}
_SMALLEST_GROUP = {"li_chen": 4, "schott": 3}


class CovarianceTest(Statistic):
    pairing = "none"

    def __init__(self, method: str) -> None:
        check_choice("method", method, ("auto", *_COVARIANCE_METHODS))
        self.method = method
        self.smallest_group = _SMALLEST_GROUP.get(method, 3)

    def check(self, hypothesis: Hypothesis, null: Null, run: Run) -> Hypothesis:
        sizes = hypothesis.sizes
        method = self.method
        check_group_count(len(sizes))
        if method == "auto":
            method = "li_chen" if len(sizes) == 2 and sizes.min() >= 4 else "schott"
        if method == "li_chen" and len(sizes) > 2:
            raise Untestable(f"li_chen compares two groups, not {len(sizes)}; use method='schott'.")
        if sizes.min() < _SMALLEST_GROUP[method]:
            raise Untestable(
                f"{method} needs at least {_SMALLEST_GROUP[method]} units in each group, and the smallest has "
                f"{sizes.min()}; method='schott' needs 3."
            )
        return replace(hypothesis, method=method, null=choose_for_covariances(sizes, null, run))

    def test(self, view: View, genes: Array, hypotheses: Mapping[int, Hypothesis], null: Null, run: Run) -> Outcomes:
        requests = {
            key: Request(each, "gram" if each.null == "permutation" else "moments") for key, each in hypotheses.items()
        }
        # Many cells give a tiny null deviation, which a sketch's error in the numerator would swamp.
        exact = replace(run, exact=True)
        for key, summary in summarise(view, requests, exact, view.n_genes, by_gene=False):
            if isinstance(summary, Untestable):
                yield key, summary
            else:
                yield key, attempt(_finish, summary, hypotheses[key], null)


def _z_score(method: str, moments: Moments) -> Array:
    """NaN where the null deviation is rounding error. A relabelling that gives NaN counts as reaching the observed."""
    distance, scale = (estimator(moments) for estimator in _COVARIANCE_METHODS[method](moments.weights))
    variance = moments.trace.sum(axis=-1) / moments.weights.residual_df
    return distance / np.where(scale > VARIANCE_FLOOR * variance**2, scale, np.nan)


def _finish(summary: Summary, hypothesis: Hypothesis, null: Null) -> Outcome:
    moments = summary.moments
    score = partial(_z_score, hypothesis.method)
    z = float(score(moments))
    if moments.trace.sum() <= summary.noise or np.isnan(z):
        raise Untestable("The units vary too little within groups for their covariances to be compared.")
    if hypothesis.null == "permutation":
        calibration = permute_residuals(score, summary, hypothesis.design(), null)
    else:
        note = leans_on_normality("To permute instead, take fewer units or pass null='permutation'.")
        calibration = Calibration.published(NORMAL, z, note if null.kind == "auto" else "")
    return Outcome(hypothesis.method, int(moments.weights.sizes.sum()), moments.n_dims, z, calibration, NORMAL)
