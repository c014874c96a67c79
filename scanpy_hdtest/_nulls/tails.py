"""Upper tails of the published distributions, finite in logs where the p-value underflows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from .._types import Array

_SMALLEST = 1e-290


@dataclass(frozen=True)
class Distribution:
    family: Literal["normal", "f", "chi2"]
    df1: float = math.nan
    df2: float = math.nan

    def sf(self, x: Array | float) -> Array:
        if self.family == "normal":
            return special.ndtr(-x)
        if self.df2 == math.inf:
            return special.chdtrc(self.df1, self.df1 * np.maximum(x, 0))
        if self.family == "f":
            return special.fdtrc(self.df1, self.df2, np.maximum(x, 0))
        return special.chdtrc(self.df1, np.maximum(x, 0))

    def logsf(self, x: float) -> float:
        if self.family == "normal":
            return float(special.log_ndtr(-x))
        if self.df2 == math.inf:
            return Distribution("chi2", self.df1).logsf(self.df1 * x)
        if (tail := float(self.sf(x))) > _SMALLEST:
            return math.log(tail)
        # This far out, the log density of log x is nearly a line, which Gauss–Laguerre integrates exactly.
        start = math.log(x)
        _, slope = self._log_density(np.array(start))
        nodes, weights = special.roots_laguerre(24)
        values, _ = self._log_density(start - nodes / slope)
        return float(special.logsumexp(values + nodes, b=weights) - np.log(-slope))

    def _log_density(self, log_x: Array) -> tuple[Array, Array]:
        """That of log x, and its slope."""
        a = self.df1 / 2
        b = self.df2 / 2
        if self.family == "chi2":
            half = np.exp(log_x) / 2
            return a * np.log(half) - half - special.gammaln(a), a - half
        odds = log_x + math.log(a / b)
        return a * odds - (a + b) * np.logaddexp(0, odds) - special.betaln(a, b), a - (a + b) * special.expit(odds)


NORMAL = Distribution("normal")

# The trapezoid rule in u, for t = sinh u along a line in the complex plane.
_STEP = 0.08
_NODES = np.arange(0, 36, _STEP)


def log_positive(weights: Array, dfs: Array) -> float:
    """log P(Σ wᵢ χ²(dfᵢ) > 0), for independent chi-squares.

    The moment generating function is inverted along the line through its saddlepoint, where the integrand
    does not oscillate. So the result keeps its relative precision however small it is.
    """
    if not (weights > 0).any():
        return -math.inf
    if not (weights < 0).any():
        return 0.0
    if weights @ dfs > 0:
        return math.log1p(-math.exp(log_positive(-weights, dfs)))
    weights = weights / weights.max()
    point, curvature = _saddlepoint(weights, dfs)
    nodes = _NODES[4 + 64 / dfs.sum() + math.log1p(point * math.sqrt(curvature)) > _NODES]
    heights = np.sinh(nodes) / math.sqrt(curvature)
    slack = 1 - 2 * point * weights
    angles = np.outer(heights, 2 * weights / slack)
    size = np.exp(-np.log1p(angles**2) @ dfs / 4) / np.hypot(1, heights / point)
    terms = size * np.cos(np.arctan(angles) @ dfs / 2 - np.arctan(heights / point)) * np.cosh(nodes)
    integral = (terms.sum() - terms[0] / 2) * _STEP / math.sqrt(curvature)
    return min(float(-np.log(slack) @ dfs / 2) + math.log(integral / (math.pi * point)), 0.0)


def _saddlepoint(weights: Array, dfs: Array) -> tuple[float, float]:
    """Where log M(s) − log s is least on (0, ½), and its second derivative there."""
    low = 0.0
    high = 0.5
    point = 0.25
    for _ in range(200):
        ratio = weights / (1 - 2 * point * weights)
        slope = float(ratio @ dfs) - 1 / point
        curvature = 2 * float(ratio**2 @ dfs) + 1 / point**2
        if slope**2 < 1e-6 * curvature:
            break
        low, high = (low, point) if slope > 0 else (point, high)
        newton = point - slope / curvature
        point = newton if low < newton < high else (low + high) / 2
    return point, curvature
