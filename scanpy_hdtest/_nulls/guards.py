"""Second opinions for groups that differ in variance. A guard can only raise a p-value."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._study import Design
from .._summaries import Moments, Summary
from .._types import Array
from .cumulant import match_cumulants
from .draws import Partitions
from .estimators import mean_and_variance
from .permutation import Score, permute
from .resampling import Calibration, Null

#: A group with more than this many times the total variance of another is a noisy one.
NOISIER = 2
# In null standard deviations. A bias of this much turns a false positive rate of 5% into 8%.
_TOLERABLE_BIAS = 0.25
_RAISED = "A smaller group varies more than a larger, and pval was raised to allow for it. Look for outliers there."


def side_variances(moments: Moments) -> Array:
    """Each side's variance, summed over the genes."""
    return moments.weights.unmix @ moments.trace


def pooling_misleads(moments: Moments) -> bool:
    """Whether the pooled variance understates the noise in the means, as it does if a smaller group is the noisier."""
    pooled_mean, variance = mean_and_variance(moments, pooled=True)
    own_mean, _ = mean_and_variance(moments, pooled=False)
    return bool(own_mean - pooled_mean > _TOLERABLE_BIAS * math.sqrt(max(float(variance), 0)))


def needs_guard(found: Calibration, moments: Moments) -> bool:
    """Whether a p-value from pooled variances may show a difference that is not there."""
    return found.pval < 0.5 and pooling_misleads(moments)


def guard_by_rank(found: Calibration, studentised: Score, summary: Summary, design: Design, null: Null) -> Calibration:
    """No smaller than the share of relabellings whose studentised statistic is beyond the observed one.

    A test that pools the variances takes a small group that is noisy, or holds an outlier, for a difference.
    """
    n_relabellings = Partitions(tuple(np.sort(design.weights.sizes).astype(int).tolist())).count
    second = permute(studentised, summary, design, null)
    # The observed labelling, or the one that a sample of them adds, does not beat itself.
    beaten = second.pval - 1 / min(n_relabellings, second.n_resamples + 1)
    if beaten <= found.pval + 1e-12:
        return found
    lost_a_finding = found.pval <= 0.05 < beaten
    return replace(found, pval=beaten, log_pval=math.log(beaten), note=_RAISED if lost_a_finding else "")


def guard_by_variances(found: Calibration, score: Score, moments: Moments, variances: Array) -> Calibration:
    """If one group is noisy, no smaller than the cumulant p-value that gives each group a covariance of its own.

    Permuting spreads a noisy group over all, which makes the null's tail too light.
    """
    # A group's own third cumulant needs three degrees of freedom.
    if variances.max() <= NOISIER * variances.min() or moments.weights.dof.min() <= 2.25:
        return found
    return max(found, match_cumulants(score, moments, pooled=False), key=lambda each: each.pval)
