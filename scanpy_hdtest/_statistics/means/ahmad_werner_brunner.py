"""Ahmad, Werner and Brunner (2008): N‖x̄‖² over the mean of ‖xᵢ‖², referred to χ²(f)/f, for one sample."""

from __future__ import annotations

import math

import numpy as np

from ..._errors import Untestable
from ..._nulls import Distribution
from ..._summaries import Moments, Summary
from ..._types import Array
from ..outcome import VARIANCE_FLOOR
from .method import Method


def _anova_type(moments: Moments) -> Array:
    return moments.between * moments.weights.sizes[0] / (moments.trace[..., 0] + moments.between)


def _published(summary: Summary) -> Distribution:
    if summary.gram is None:
        raise RuntimeError("This test needs the Gram route.")
    inner = summary.gram.whole
    n = len(inner)
    norms = inner.diagonal()
    overlap = np.vdot(inner, inner) - norms @ norms
    if overlap <= VARIANCE_FLOOR * norms @ norms:
        raise Untestable("No two units share a non-zero value, so the null distribution cannot be estimated.")
    df = float((norms.sum() ** 2 - norms @ norms) / overlap * n / (n - 1))
    return Distribution("f", df, math.inf)


METHODS = {"ahmad_werner_brunner": Method(_anova_type, _published, one_sample=True, for_groups=False, for_terms=True)}
