"""The cumulant null: a chi-square that matches three null cumulants of a mean statistic."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import special

from .._summaries import Moments, blend, two_sided_cube
from .._types import Array
from .estimators import mean_and_variance
from .permutation import Score
from .resampling import LEVELS, Calibration
from .tails import NORMAL, Distribution

# With more degrees of freedom than this, the chi-square is the normal.
_MOST_DF = 1e9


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
        q = weights.n_contrasts
        total = weights.residual_df
        a3 = _a3(total, moments.trace.sum(), moments.cross.sum(), moments.blend_cube)
        return float(8 * q * (1 - q**2 / total**2) * a3)
    nu = weights.dof
    own = weights.leverage
    mix = blend(weights, "separate")
    share = mix * nu
    trace = moments.trace
    cubes = moments.cubes
    alone = own**3 * (1 - 1 / nu**2) @ _a3(nu, trace, moments.cross.diagonal(), cubes.diagonal())
    c = (cubes - moments.cross * (trace / nu)[:, None]) / np.outer((nu - 1) * (nu + 2), nu)
    np.fill_diagonal(c, 0)
    # AᵢⱼAⱼₗAₗᵢ is −wᵢwⱼwₗ, so the triples are the cube of the blend less its terms with a repeated side.
    triples = moments.blend_cube - two_sided_cube(mix, cubes) if len(nu) > 2 else 0
    return float(8 * (alone + 3 * (own * share) @ c @ share - triples))


def match_cumulants(score: Score, moments: Moments, pooled: bool, guarded: bool = False) -> Calibration:
    """If `guarded`, the p-value is no smaller than it would be if every side varied as the largest does.

    A small group that happens to lack the rare counts of a sparse gene seems both lower and steadier than it is.
    """
    mean = float(mean_and_variance(moments, pooled)[0])
    candidates = [_matched(moments, pooled, mean)]
    if guarded:
        candidates.append(_matched(_largest_side(moments), True, mean))
    found = max(filter(None, candidates), key=lambda each: each.log_pval)
    return replace(found, null="cumulant", quantiles=score(replace(moments, between=found.quantiles)))


def _matched(moments: Moments, pooled: bool, mean: float) -> Calibration | None:
    """With the quantiles of T; None if these moments show no variation."""
    if (variance := float(mean_and_variance(moments, pooled)[1])) <= 0:
        return None
    z = (moments.between - mean) / math.sqrt(variance)
    skewness = third_cumulant(moments, pooled) / variance**1.5
    df = min(8 / skewness**2, _MOST_DF) if skewness > 0 else _MOST_DF
    if df == _MOST_DF:
        found = Calibration.published(NORMAL, z)
        quantiles = -special.ndtri(LEVELS)
    else:
        found = Calibration.published(Distribution("chi2", df), df + z * math.sqrt(2 * df))
        quantiles = (special.chdtri(df, LEVELS) - df) / math.sqrt(2 * df)
    return replace(found, quantiles=mean + quantiles * math.sqrt(variance))


def _largest_side(moments: Moments) -> Moments:
    weights = moments.weights
    side = int(weights.sizes.argmax())
    one = slice(side, side + 1)
    return replace(
        moments,
        weights=replace(weights, sizes=weights.sizes[one], mixing=weights.dof[one, None]),
        trace=moments.trace[one],
        cross=moments.cross[one, one],
        fourth=moments.fourth[one],
        blend_cube=np.nan if moments.cubes is None else moments.cubes[side, side],
        leading=None if moments.leading is None else _largest_side(moments.leading),
    )
