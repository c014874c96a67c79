"""Bai and Saranadasa (1996), and its form for several groups (Srivastava and Fujikoshi, 2006).

z = (T − q tr S) / √(2q(1 + q/ν) a₂), for q contrasts and one covariance; a₂ is unbiased for tr Σ² under normality.
"""

from __future__ import annotations

from functools import partial

from .method import Method, normal, z_score

METHODS = {
    "bai_saranadasa": Method(partial(z_score, pooled=True), normal, two_sample=True),
    "srivastava_fujikoshi": Method(partial(z_score, pooled=True), normal, for_terms=True),
}
