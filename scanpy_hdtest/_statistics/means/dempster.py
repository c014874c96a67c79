"""Dempster (1958): F = T / tr S, referred to F(⌊r⌋, ⌊νr⌋) for the effective number of genes r = tr²S / a₂."""

from __future__ import annotations

import math

from ..._nulls import Distribution, TraceProducts
from ..._summaries import Summary
from .method import Method, f_ratio


def _published(summary: Summary) -> Distribution:
    moments = summary.moments
    nu = moments.weights.residual_df
    a2 = TraceProducts.pooled(moments.weights)(moments)
    r = float((moments.trace.sum() / nu) ** 2 / a2)
    return Distribution("f", max(math.floor(r), 1), max(math.floor(nu * r), 1))


METHODS = {"dempster": Method(f_ratio, _published, two_sample=True)}
