"""The null cumulants of the mean statistics, and the chi-square that matches three of them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import special

from .._engine.moments import Moments, blend, two_sided_cube
from .._types import Array
from .permutation import Statistic
from .resample import LEVELS, Calibration
from .tails import NORMAL, Reference

# With more degrees of freedom than this, the chi-square is the normal.
_MOST_DF = 1e9


def pooled_traces(moments: Moments) -> tuple[Array, Array]:
    """t₁ = tr S for the pooled covariance, and a₂, which is unbiased for tr Σ² under normality."""
    nu, ones = moments.weights.residual_df, np.ones(len(moments.weights.sizes))
    total = moments.trace @ ones
    return total / nu, (_weighted(moments.cross, np.outer(ones, ones)) - total**2 / nu) / ((nu - 1) * (nu + 2))


def _weighted(matrices: Array, weights: Array) -> Array:
    return matrices.reshape(*matrices.shape[:-2], -1) @ weights.ravel()


def trace_products(moments: Moments, coefficients: Array, normal: bool = False) -> Array:
    """An unbiased estimate of Σ cᵢⱼ tr(ΣᵢΣⱼ), for coefficients c.

    Without covariates and with four units a side, the diagonal is U₂, which needs no normality, unless
    `normal` asks for a₂. Covariates mix the sides' residuals; a₂ is then generalised to allow for that.
    """
    weights = moments.weights
    nu, mixing, n = weights.dof, weights.mixing, weights.sizes
    if nu.min() < 1.5:
        return pooled_traces(moments)[1] * coefficients.sum()
    robust = weights.plain and n.min() >= 4 and not normal
    if robust:
        own = coefficients.diagonal() / (n * (n - 2) * (n - 3))
        on_cross = coefficients / np.outer(nu, nu)
        np.fill_diagonal(on_cross, own * (n - 2))
        return _weighted(moments.cross, on_cross) + moments.trace**2 @ (own / nu) - moments.fourth @ (own * n)
    both = np.outer(nu, nu)
    on_cross = coefficients / (both + mixing - 2 * mixing**2 / both)
    on_traces = (moments.trace @ (on_cross * mixing / both) * moments.trace) @ np.ones(len(nu))
    return _weighted(moments.cross, on_cross) - on_traces


def mean_and_variance(moments: Moments, pooled: bool) -> tuple[Array, Array]:
    """The null mean of T, and K₂: the null variance of T less that estimated mean."""
    weights = moments.weights
    if pooled:
        q, (t1, a2) = weights.n_contrasts, pooled_traces(moments)
        return q * t1, 2 * q * (1 + q / weights.residual_df) * a2
    share = np.maximum(1 - weights.leverage, 0)
    coefficients = np.outer(share, share)
    np.fill_diagonal(coefficients, weights.leverage**2 * (1 + 1 / weights.dof))
    return moments.trace @ (weights.leverage @ weights.unmix), 2 * trace_products(moments, coefficients)


def _a3(nu: Array | float, v1: Array | float, v2: Array | float, v3: Array | float) -> Array | float:
    """Unbiased for tr Σ³ under normality, from the traces of the powers of V = νS."""
    return nu * (v3 - 3 * v1 * v2 / nu + 2 * v1**3 / nu**2) / ((nu - 1) * (nu - 2) * (nu + 2) * (nu + 4))


def third_cumulant(moments: Moments, pooled: bool) -> float:
    weights = moments.weights
    if moments.leading is not None:
        # Beyond the leading directions, equal eigenvalues would give K₃ = 2K₂²/K₁, and uneven ones more.
        mean, variance = np.subtract(mean_and_variance(moments, pooled), mean_and_variance(moments.leading, pooled))
        bulk = 2 * max(variance, 0) ** 2 / mean if mean > 0 else 0
        return third_cumulant(moments.leading, pooled) + moments.unevenness * bulk
    if moments.cubes is None:
        raise RuntimeError("The summary was made without third-order traces.")
    if pooled:
        q, total = weights.n_contrasts, weights.residual_df
        a3 = _a3(total, moments.trace.sum(), moments.cross.sum(), moments.blend_cube)
        return float(8 * q * (1 - q**2 / total**2) * a3)
    nu, own, mix = weights.dof, weights.leverage, blend(weights, "separate")
    share, trace, cubes = mix * nu, moments.trace, moments.cubes
    alone = own**3 * (1 - 1 / nu**2) @ _a3(nu, trace, moments.cross.diagonal(), cubes.diagonal())
    c = (cubes - moments.cross * (trace / nu)[:, None]) / np.outer((nu - 1) * (nu + 2), nu)
    np.fill_diagonal(c, 0)
    # AᵢⱼAⱼₗAₗᵢ is −wᵢwⱼwₗ, so the triples are the cube of the blend less its terms with a repeated side.
    triples = moments.blend_cube - two_sided_cube(mix, cubes) if len(nu) > 2 else 0
    return float(8 * (alone + 3 * (own * share) @ c @ share - triples))


def match_cumulants(statistic: Statistic, moments: Moments, pooled: bool) -> Calibration:
    mean, variance = (float(value) for value in mean_and_variance(moments, pooled))
    z, skewness = (
        (moments.hypothesis - mean) / math.sqrt(variance),
        third_cumulant(moments, pooled) / variance**1.5,
    )
    df = min(8 / skewness**2, _MOST_DF) if skewness > 0 else _MOST_DF
    if df == _MOST_DF:
        found, quantiles = Calibration.published(NORMAL, z), -special.ndtri(LEVELS)
    else:
        found = Calibration.published(Reference("chi2", df), df + z * math.sqrt(2 * df))
        quantiles = (special.chdtri(df, LEVELS) - df) / math.sqrt(2 * df)
    quantiles = statistic(replace(moments, hypothesis=mean + quantiles * math.sqrt(variance)))
    return replace(found, null="cumulant", quantiles=quantiles)
