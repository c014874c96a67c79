"""The mean tests that are functions of `Moments`, and the table that lists every mean test.

Each statistic broadcasts over leading axes, so the same line gives the observed value and its resamples.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._errors import Untestable
from .._nulls import NORMAL, Reference, Statistic, TraceProducts, mean_and_variance
from .._summaries import Gram, Moments, Summary
from .._types import Array

#: A null variance below this share of the squared null mean is rounding error.
VARIANCE_FLOOR = 1e-13

_Reference: TypeAlias = Callable[[Summary], Reference]


def _z(pooled: bool) -> Statistic:
    def statistic(moments: Moments) -> Array:
        mean, variance = mean_and_variance(moments, pooled)
        return (moments.hypothesis - mean) / np.sqrt(np.maximum(variance, VARIANCE_FLOOR * mean**2 + 1e-300))

    return statistic


chen_qin = _z(pooled=False)


def _f(moments: Moments) -> Array:
    weights = moments.weights
    residual = np.maximum(moments.trace @ np.ones(len(weights.sizes)), 1e-15 * moments.hypothesis + 1e-300)
    return moments.hypothesis / weights.n_contrasts / (residual / weights.residual_df)


def _normal(_: Summary) -> Reference:
    return NORMAL


def _dempster(summary: Summary) -> Reference:
    moments = summary.moments
    nu = summary.moments.weights.residual_df
    rank = float((moments.trace.sum() / nu) ** 2 / TraceProducts.pooled(moments.weights)(moments))
    return Reference("f", max(math.floor(rank), 1), max(math.floor(nu * rank), 1))


def _box(effective_dims: Callable[[Moments], float]) -> _Reference:
    """Box's F approximation, given bε."""

    def reference(summary: Summary) -> Reference:
        moments = summary.moments
        dims = min(max(effective_dims(moments), 1), moments.n_dims)
        return Reference("f", moments.weights.n_contrasts * dims, moments.weights.residual_df * dims)

    return reference


def _greenhouse_geisser(moments: Moments) -> float:
    return float(moments.trace.sum() ** 2 / moments.cross.sum())


def _huynh_feldt(moments: Moments) -> float:
    nu = moments.weights.residual_df
    plain = _greenhouse_geisser(moments)
    return ((nu + 1) * plain - 2) / max(nu - plain, 1e-300)


def _chi_t2(moments: Moments) -> float:
    nu = moments.weights.residual_df
    nu_a = (nu - 1) + nu * (nu - 1) / 2
    return _huynh_feldt(moments) * (nu_a - 2) * (nu_a - 4) / nu_a**2


def _anova_type(moments: Moments) -> Array:
    return moments.hypothesis * moments.weights.sizes[0] / (moments.trace[..., 0] + moments.hypothesis)


def _ahmad_werner_brunner(summary: Summary) -> Reference:
    if not isinstance(summary.units, Gram):
        raise RuntimeError("This test needs the Gram route.")
    inner = summary.units.whole
    n = len(inner)
    norms = inner.diagonal()
    overlap = np.vdot(inner, inner) - norms @ norms
    if overlap <= VARIANCE_FLOOR * norms @ norms:
        raise Untestable("No two units share a non-zero value, so the null distribution cannot be estimated.")
    df = float((norms.sum() ** 2 - norms @ norms) / overlap * n / (n - 1))
    return Reference("f", df, math.inf)


@dataclass(frozen=True)
class Method:
    """A test with no `statistic` scales the genes, and is in `whitened.py`."""

    statistic: Statistic | None
    reference: _Reference = _normal
    #: It takes all units to share one covariance.
    pooled: bool = True
    two_sample: bool = False
    one_sample: bool = False
    #: The fewest units that a group may have.
    smallest_group: int = 2


METHODS = {
    "chen_qin": Method(chen_qin, pooled=False, smallest_group=4),
    "mean_matrix": Method(chen_qin, pooled=False, smallest_group=4),
    "bai_saranadasa": Method(_z(pooled=True), two_sample=True),
    "srivastava_fujikoshi": Method(_z(pooled=True)),
    "dempster": Method(_f, _dempster, two_sample=True),
    "unirep": Method(_f, _box(_chi_t2)),
    "unirep_t1": Method(_f, _box(_huynh_feldt)),
    "greenhouse_geisser": Method(_f, _box(_greenhouse_geisser)),
    "uncorrected": Method(_f, _box(lambda moments: moments.n_dims)),
    "lower_bound": Method(_f, _box(lambda _: 1)),
    "ahmad_werner_brunner": Method(_anova_type, _ahmad_werner_brunner, one_sample=True),
    "srivastava_du": Method(None, two_sample=True),
    "block_hotelling": Method(None, two_sample=True),
    "hotelling": Method(None, two_sample=True),
}
GROUP_METHODS = (
    "auto",
    "chen_qin",
    "bai_saranadasa",
    "dempster",
    "srivastava_du",
    "block_hotelling",
    "srivastava_fujikoshi",
    "unirep",
    "hotelling",
)
LINEAR_METHODS = (
    "unirep",
    "unirep_t1",
    "greenhouse_geisser",
    "uncorrected",
    "lower_bound",
    "srivastava_fujikoshi",
    "ahmad_werner_brunner",
)
