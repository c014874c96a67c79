"""The summaries that the mean tests and the tests of equal covariances are computed from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from .._study import Weights
from .._types import Array

if TYPE_CHECKING:
    from .gram import Gram

_ROUNDED = 1e-24

#: Whose third-order traces are wanted: nobody's, the pooled covariance's, or those of the sides.
Cubes: TypeAlias = Literal["pooled", "separate"] | None


@dataclass(frozen=True, eq=False)
class Moments:
    """Traces of the sides' residual scatter matrices Vᵢ. Leading axes, if any, run over relabellings."""

    weights: Weights
    #: The dimension of the response (b).
    n_dims: int
    #: T: the sum of squares between the groups, or of whatever else is tested.
    between: Any
    #: tr Vᵢ
    trace: Array
    #: tr(VᵢVⱼ)
    cross: Array
    #: The sum of each side's ‖residual‖⁴.
    fourth: Array
    #: tr(Vᵢ²Vⱼ), where `Cubes` asked for it.
    cubes: Array | None = None
    #: tr (Σ wᵢVᵢ)³ with the weights of `blend`, where `Cubes` asked for it.
    blend_cube: float = np.nan
    #: On the sketch route, the exact moments of the leading directions, which stand in for `cubes`.
    leading: Moments | None = None
    #: With `leading`: an estimate of Σλ·Σλ³/(Σλ²)² over the other eigenvalues.
    unevenness: float = 1.0
    #: On the sketch route, `cross` with each probe left out in turn.
    jackknife: Array | None = None


def blend(weights: Weights, cubes: Cubes) -> Array:
    if cubes == "pooled":
        return np.ones(len(weights.sizes))
    return np.maximum(1 - weights.leverage, 0) / weights.dof


def two_sided_cube(mix: Array, cubes: Array) -> float:
    """The terms of `blend_cube` that involve one side or two: all of it, unless there are more sides."""
    return float(mix**2 @ (cubes * (3 - 2 * np.eye(len(mix)))) @ mix)


def rounding_noise(centred_sq: float, raw_sq: float) -> float:
    """The residual sum of squares that rounding alone could leave of such sums, about the mean and zero."""
    return float(1e-13 * centred_sq + _ROUNDED * raw_sq)


def varying(residual_sq: Array, raw_sq: Array) -> Array:
    """The genes whose residual sum of squares is more than rounding error. NaN counts, so that it is reported."""
    return ~(residual_sq <= _ROUNDED * raw_sq) | np.isinf(raw_sq)


@dataclass(frozen=True, eq=False)
class Summary:
    moments: Moments
    #: A residual sum of squares this small is rounding error.
    noise: float
    #: Each gene's term of `distance_sq`; only their sum, where they were not asked for.
    gene_terms: Array
    #: The effect's variance along itself: Σᵢ tr(DᵀFᵢFᵢᵀD Sᵢ) for the effect D.
    signal: float
    #: What resampling works from: the inner products, or on the points route the centred units on their principal axes.
    gram: Gram | None = None
    points: Array | None = None
