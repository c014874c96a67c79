"""Second opinions that `null="auto"` takes where its first choice is known to err. None lowers a p-value."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from .._study import Comparison, Design
from .._summaries import Moments
from .._types import Array
from .cumulant import match_cumulants
from .draws import Partitions
from .permutation import Statistic
from .policy import differ_in_size
from .resampling import Calibration

#: "rank" and "variances" are the functions below; "largest" is an option of `match_cumulants`.
Guard: TypeAlias = Literal["rank", "largest", "variances", "variances note"] | None


def choose_guard(job: Comparison | Design, kind: str, pooled: bool, method_was_chosen: bool, n_paired: int) -> Guard:
    ratio = job.sizes.max() / job.sizes.min() if isinstance(job, Comparison) else 1
    if kind == "cumulant":
        return "largest" if ratio >= 3 and not pooled else None
    if kind == "rotation" or pooled:
        return "rank" if ratio >= 1.5 and (kind == "rotation" or method_was_chosen) else None
    if max(len(job.sizes), n_paired) > 2:
        return "variances"
    return "variances note" if differ_in_size(job.sizes) else None


def guard_by_rank(found: Calibration, studentised: Calibration, sizes: Array) -> Calibration:
    """No smaller than the share of relabellings whose Chen–Qin statistic is beyond the observed one.

    To a null that pools the variances, a small group that is noisy, or holds an outlier, looks like a difference.
    """
    beaten = studentised.pval - 1 / Partitions(tuple(np.sort(sizes).tolist())).count
    return replace(found, pval=beaten, log_pval=math.log(beaten), note="") if beaten > found.pval + 1e-12 else found


def guard_by_variances(
    found: Calibration, guard: Guard, statistic: Statistic, moments: Moments, variances: Array
) -> Calibration:
    """If the groups' total variances differ twofold: a note, and for three groups or more at least the cumulant p.

    Permuting spreads a noisy group over all, which makes the null's tail too light.
    """
    if guard not in ("variances", "variances note") or variances.max() <= 2 * variances.min():
        return found
    if guard == "variances":
        found = max(found, match_cumulants(statistic, moments, pooled=False), key=lambda each: each.pval)
    if moments.weights.sizes.min() >= 100:
        return found
    return replace(
        found, note=f"The variances differ, so a small pval leans on the groups being large. {found.note}".strip()
    )
