"""Permutation nulls for any statistic of `Moments`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import TypeAlias

import numpy as np

from .._study import Design, Weights
from .._summaries import Moments, Summary
from .._types import Array
from .draws import Flips, Partitions, Scheme, Shuffles
from .resampling import Calibration, Null, resample

#: A formula on moments. It broadcasts over leading axes, so that it scores the data and a batch of draws alike.
Score: TypeAlias = Callable[[Moments], Array]
_Kernel: TypeAlias = Callable[[Array], tuple[Array, Array, Array, Array]]

_EPSILON = np.finfo(np.float64).eps


def relabellings(design: Design) -> Flips | Shuffles:
    """Units swap places if the hypothesis leaves their common mean free, and change sign if it does not."""
    if design.n_fixed == 0:
        return Flips(len(design.units))
    levels = design.levels
    if design.has_covariates:
        levels = np.unique(design.basis[:, design.n_fixed :].round(9), axis=0, return_inverse=True)[1].ravel()
    return Shuffles.of(levels, design.strata)


def is_one_way(design: Design) -> bool:
    return design.n_fixed == 1 and design.strata is None and design.weights.plain


def permute(score: Score, summary: Summary, design: Design, null: Null) -> Calibration:
    """Rearrange what the nuisance terms leave, and fit the whole model again (Freedman and Lane, 1983)."""
    from . import loops

    moments = summary.moments
    gram = summary.gram
    if gram is None:
        return _permute_points(_Observed(score, moments, 0), np.asarray(summary.points), design, null)
    inner = gram.without(design.nuisance)
    observed = _Observed(score, moments, gram.inner.trace())
    if is_one_way(design):
        partitions, weights = _by_size(design)
        pairs = np.stack([inner, inner @ inner.T], axis=-1)
        weighted = inner @ inner.diagonal()
        regroup = partial(loops.regroup, pairs, weighted, weights.sizes)
        return observed.rank(regroup, partitions, weights, null, partitions.width**2)

    scheme = relabellings(design)
    n_units = len(inner)
    moving = np.ascontiguousarray(design.basis[:, design.n_fixed :].T)
    n_sides = len(design.weights.sizes)

    def refit(draws: Array) -> tuple[Array, Array, Array, Array]:
        if isinstance(scheme, Flips):
            bases = moving * draws[:, None]
            sides = np.tile(design.sides, (len(draws), 1))
        else:
            bases = moving[:, draws].transpose(1, 0, 2)
            sides = design.sides[draws]
        return loops.refit(inner, np.ascontiguousarray(bases), sides, n_sides, design.n_contrasts)

    return observed.rank(refit, scheme, moments.weights, null, refit_cost(n_units, len(moving)))


def _permute_points(observed: _Observed, points: Array, design: Design, null: Null) -> Calibration:
    """The same draws and p-value as from the Gram matrix. Most draws are ruled out by a bound, which costs far less."""
    from . import loops

    partitions, weights = _by_size(design)

    def ceiling(draws: Array) -> Array:
        # A statistic is monotone in tr V₁², as its variance is linear in that. So it is largest at one of the ends.
        least = Moments(weights, observed.moments.n_dims, *loops.divide(points, draws, False))
        room = least.trace[:, 0] ** 2 - least.cross[:, 0, 0]
        most = replace(least, cross=least.cross + np.multiply.outer(room, [[1.0, -1.0], [-1.0, 1.0]]))
        return np.maximum(observed.score(least), observed.score(most))

    return observed.rank(
        lambda draws: loops.divide(points, draws, True), partitions, weights, null, partitions.width**2, ceiling
    )


@lru_cache(maxsize=64)
def _by_size(design: Design) -> tuple[Partitions, Weights]:
    """A one-way design with its groups in ascending size."""
    sizes = np.sort(design.weights.sizes).astype(np.int64)
    return Partitions(tuple(sizes.tolist())), Weights.one_way(sizes)


def refit_cost(n_units: float, n_moving: int) -> float:
    return n_units**2 * n_moving


def within_subjects(n_subjects: int, n_columns: int) -> Shuffles:
    """Each subject's columns in any order. The first subject stays, since reordering all alike is no change."""
    strata = np.repeat(np.arange(n_subjects), n_columns) + n_columns
    strata[:n_columns] = np.arange(n_columns)
    return Shuffles.of(np.tile(np.arange(n_columns), n_subjects), strata)


def permute_within(score: Score, moments: Moments, inner: Array, n_columns: int, null: Null) -> Calibration:
    """`inner` has a row for each column of each subject, less the subject's mean."""
    from . import loops

    scheme = within_subjects(len(inner) // n_columns, n_columns)
    cost = len(inner) ** 2 / n_columns
    observed = _Observed(score, moments, inner.trace())
    return observed.rank(partial(loops.rematch, inner, n_columns), scheme, moments.weights, null, cost)


@dataclass(frozen=True)
class _Observed:
    score: Score
    moments: Moments
    #: The sum of squares from which the kernel's input was got by subtraction.
    gross: float

    def rank(
        self,
        kernel: _Kernel,
        scheme: Scheme,
        weights: Weights,
        null: Null,
        cost: float,
        ceiling: Callable[[Array], Array] | None = None,
    ) -> Calibration:
        """Its place among the draws. `weights` has the sides in the kernel's order."""
        score = self.score
        n_dims = self.moments.n_dims
        size = self.moments.cross.size

        def of_draws(draws: Array) -> Array:
            # With many sides, each draw's table of cross-products is large, so only a few are made at a time.
            n_parts = len(draws) * size // 2**20 + 1 if size > 64 else 1
            parts = np.array_split(draws, n_parts)
            return np.concatenate([score(Moments(weights, n_dims, *kernel(part))) for part in parts])

        value, rounding = self._value_and_rounding()
        return resample("permutation", scheme, of_draws, value, null, cost, rounding, ceiling)

    def _value_and_rounding(self) -> tuple[float, float]:
        """The statistic, and how far below it rounding could put a draw that ties with it.

        The kernels get each moment as a difference of sums over all the units. Little is left of those where the
        effect is huge, or where a small group is nearly constant, as in a rarely expressed gene set. In that case
        most draws tie, and counting them as lower would turn a p-value near one into a tiny one.
        """
        moments = self.moments
        total = moments.between + moments.trace.sum()
        error = _EPSILON * (moments.weights.sizes.sum() + 64 * max(self.gross / total, 1))
        linear = error * total
        squared = error * (math.sqrt(max(moments.cross.sum(), 0)) + moments.between) ** 2
        # As it is; then with a lower numerator, over a higher variance and over a lower one.
        down = linear * np.array([0, 1, 1])
        wider = squared * np.array([0, 1, -1])
        value, *others = self.score(
            replace(
                moments,
                between=moments.between - down,
                trace=moments.trace + down[:, None],
                cross=moments.cross + wider[:, None, None],
                fourth=moments.fourth - wider[:, None],
            )
        )
        return float(value), float(value - min(others))
