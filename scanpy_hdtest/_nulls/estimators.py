"""Unbiased estimators of tr(ΣᵢΣⱼ), and with them the null mean and variance of the mean statistics."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._study import Weights
from .._summaries import Moments, Summary
from .._types import Array


@dataclass(frozen=True, eq=False)
class TraceProducts:
    """An estimator of Σ cᵢⱼ tr(ΣᵢΣⱼ), as weights on the moments. One serves every gene set and relabelling."""

    on_cross: Array
    on_traces: Array
    on_fourth: Array

    @classmethod
    def of(cls, weights: Weights, coefficients: Array, normal: bool = False) -> TraceProducts:
        """Without covariates and with four units a side, the diagonal is U₂, which needs no normality.

        Otherwise, or if `normal`, it is a₂, generalised to allow for covariates mixing the sides' residuals.
        """
        nu = weights.dof
        mixing = weights.mixing
        n = weights.sizes
        if nu.min() < 1.5:
            return cls.pooled(weights, coefficients.sum())
        both = np.outer(nu, nu)
        if weights.plain and n.min() >= 4 and not normal:
            own = coefficients.diagonal() / (n * (n - 2) * (n - 3))
            on_cross = coefficients / both
            np.fill_diagonal(on_cross, own * (n - 2))
            return cls(on_cross, np.diag(own / nu), -own * n)
        on_cross = coefficients / (both + mixing - 2 * mixing**2 / both)
        return cls(on_cross, -on_cross * mixing / both, np.zeros(len(n)))

    @classmethod
    def pooled(cls, weights: Weights, factor: float = 1.0) -> TraceProducts:
        """a₂ of the pooled covariance, which is unbiased for tr Σ² under normality, times a factor."""
        nu = weights.residual_df
        k = len(weights.sizes)
        on_cross = np.full((k, k), factor / ((nu - 1) * (nu + 2)))
        return cls(on_cross, -on_cross / nu, np.zeros(k))

    def __call__(self, moments: Moments) -> Array:
        cross = moments.cross
        trace = moments.trace
        return (
            cross.reshape(*cross.shape[:-2], -1) @ self.on_cross.ravel()
            + np.einsum("...i,...i->...", trace @ self.on_traces, trace)
            + moments.fourth @ self.on_fourth
        )


def mean_and_variance(moments: Moments, pooled: bool) -> tuple[Array, Array]:
    """The null mean of T, and K₂: the null variance of T less that estimated mean."""
    on_trace, variance = _null_estimators(moments.weights, pooled)
    return moments.trace @ on_trace, variance(moments)


@lru_cache(maxsize=256)
def _null_estimators(weights: Weights, pooled: bool) -> tuple[Array, TraceProducts]:
    if pooled:
        q = weights.n_contrasts
        nu = weights.residual_df
        return np.full(len(weights.sizes), q / nu), TraceProducts.pooled(weights, 2 * q * (1 + q / nu))
    share = np.maximum(1 - weights.leverage, 0)
    coefficients = np.outer(share, share)
    np.fill_diagonal(coefficients, weights.leverage**2 * (1 + 1 / weights.dof))
    return weights.leverage @ weights.unmix, TraceProducts.of(weights, 2 * coefficients)


def effect(summary: Summary) -> dict[str, float]:
    """`distance_sq` and `effect_size`, with their standard errors."""
    moments = summary.moments
    weights = summary.moments.weights
    null_variance, noise, normal_spread = (float(estimator(moments)) for estimator in _effect_estimators(weights))
    # The estimated effect holds noise, which adds to its variance along itself.
    error = math.sqrt(max(null_variance, 0) + 4 * max(summary.signal - noise, 0))
    distance = float(summary.gene_terms.sum())
    on_trace = weights.unmix.mean(axis=0)
    variance = float(on_trace @ moments.trace)
    # The variance of that denominator, which a few units would understate if it were only taken from them.
    spread = max(float(on_trace**2 @ (moments.fourth - moments.trace**2 / weights.sizes)), normal_spread, 0)
    return {
        "distance_sq": distance,
        "distance_sq_se": error,
        "effect_size": distance / variance,
        "effect_size_se": math.hypot(error, distance / variance * math.sqrt(spread)) / variance,
    }


@lru_cache(maxsize=256)
def _effect_estimators(weights: Weights) -> tuple[TraceProducts, ...]:
    own = np.array([np.vdot(root, root) for root in weights.roots]) ** 2 / np.maximum(weights.dof, 1)
    spread = np.diag(2 * weights.dof * weights.unmix.mean(axis=0) ** 2)
    return tuple(TraceProducts.of(weights, c) for c in (2 * (weights.overlap + np.diag(own)), weights.overlap, spread))
