"""Tests of equal covariances: Li and Chen (2012), and Schott (2007)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._errors import TooLarge, Untestable, attempt
from .._limits import MAX_JOINT_GROUPS
from .._nulls import NORMAL, Calibration, TraceProducts
from .._read import Run, View
from .._study import Comparison, Weights
from .._summaries import Request, Summary, summarise
from .formulas import VARIANCE_FLOOR
from .outcome import Outcome


def _li_chen(weights: Weights) -> tuple[TraceProducts, TraceProducts]:
    return TraceProducts.of(weights, 2 * np.eye(2) - 1), TraceProducts.of(weights, np.diag(2 / weights.sizes[::-1]))


def _schott(weights: Weights) -> tuple[TraceProducts, TraceProducts]:
    inverse = 1 / weights.dof
    k = len(weights.sizes)
    spread = np.triu((inverse + inverse[:, None]) ** 2, 1).sum() + (k - 1) * (k - 2) * inverse @ inverse
    return TraceProducts.of(weights, k * np.eye(k) - 1, normal=True), TraceProducts.pooled(weights, 2 * np.sqrt(spread))


#: Each gives estimators of the squared distance between the covariances, and of its null standard deviation.
COVARIANCE_METHODS = {"li_chen": _li_chen, "schott": _schott}
SMALLEST_GROUP = {"li_chen": 4, "schott": 3}


def plan_covariance_test(comparison: Comparison, method: str) -> str:
    """The method to use, once its conditions are checked."""
    sizes = comparison.sizes
    if len(sizes) > MAX_JOINT_GROUPS:
        raise TooLarge(f"{len(sizes):,} groups are past the limit of {MAX_JOINT_GROUPS}. Choose some with groups.")
    if method == "auto":
        method = "li_chen" if len(sizes) == 2 and sizes.min() >= 4 else "schott"
    if method == "li_chen" and len(sizes) > 2:
        raise Untestable(f"li_chen compares two groups, not {len(sizes)}; use method='schott'.")
    if sizes.min() < SMALLEST_GROUP[method]:
        raise Untestable(
            f"{method} needs at least {SMALLEST_GROUP[method]} units in each group, and the smallest has "
            f"{sizes.min()}; method='schott' needs 3."
        )
    return method


def covariance_tests(
    view: View, tests: Sequence[tuple[Comparison, str]], run: Run
) -> Iterator[tuple[int, Outcome | Untestable]]:
    requests = {index: Request(comparison) for index, (comparison, _) in enumerate(tests)}
    # Many cells give a tiny null deviation, which a sketch's error in the numerator would swamp.
    for index, summary in summarise(view, requests, exact := replace(run, exact=True), view.n_genes, by_gene=False):
        run.counts = exact.counts
        yield (
            index,
            summary if isinstance(summary, Untestable) else attempt(_finish, summary, tests[index][1]),
        )


def _finish(summary: Summary, method: str) -> Outcome:
    moments = summary.moments
    distance, scale = (float(estimator(moments)) for estimator in COVARIANCE_METHODS[method](moments.weights))
    total = moments.trace.sum()
    if total <= summary.noise or scale <= VARIANCE_FLOOR * (total / moments.weights.residual_df) ** 2:
        raise Untestable("The units vary too little within groups for their covariances to be compared.")
    z = distance / scale
    return Outcome(
        method, int(moments.weights.sizes.sum()), moments.n_dims, z, Calibration.published(NORMAL, z), NORMAL
    )
