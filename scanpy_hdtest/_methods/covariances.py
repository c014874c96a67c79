"""Tests of equal covariances: Li and Chen (2012), and Schott (2007)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._engine.design import Comparison
from .._engine.moments import Moments, Summary
from .._engine.planner import Request, summarise
from .._engine.run import Run
from .._errors import TooLarge, Untestable, attempt
from .._limits import MAX_JOINT_GROUPS
from .._nulls.cumulant import pooled_traces, trace_products
from .._nulls.resample import Calibration
from .._nulls.tails import NORMAL
from .._sources import View
from .._types import Array
from .formulas import VARIANCE_FLOOR
from .outcome import Outcome


def _li_chen(moments: Moments) -> tuple[Array, Array]:
    scale = trace_products(moments, np.diag(2 / moments.weights.sizes[::-1]))
    return trace_products(moments, np.array([[1.0, -1], [-1, 1]])), scale


def _schott(moments: Moments) -> tuple[Array, Array]:
    inverse = 1 / moments.weights.dof
    k = len(inverse)
    spread = np.triu((inverse + inverse[:, None]) ** 2, 1).sum() + (k - 1) * (k - 2) * inverse @ inverse
    return trace_products(moments, k * np.eye(k) - 1, normal=True), 2 * pooled_traces(moments)[1] * np.sqrt(spread)


#: Each gives an estimate of the squared distance between the covariances, and its null standard deviation.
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
    distance, scale = (float(value) for value in COVARIANCE_METHODS[method](moments))
    total = moments.trace.sum()
    if total <= summary.noise or scale <= VARIANCE_FLOOR * (total / moments.weights.residual_df) ** 2:
        raise Untestable("The units vary too little within groups for their covariances to be compared.")
    z = distance / scale
    return Outcome(
        method, int(moments.weights.sizes.sum()), moments.n_dims, z, Calibration.published(NORMAL, z), NORMAL
    )
