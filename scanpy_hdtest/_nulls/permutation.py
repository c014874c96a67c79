"""Permutation nulls for any statistic of `Moments`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from .._engine.design import Design, Weights
from .._engine.gram import Gram
from .._engine.moments import Moments
from .._types import Array
from .resample import Calibration, Null, resample
from .schemes import Flips, Partitions, Scheme, Shuffles

Statistic: TypeAlias = Callable[[Moments], Array]
_Kernel: TypeAlias = Callable[[Array], tuple[Array, Array, Array, Array]]


def relabellings(design: Design) -> Flips | Shuffles:
    """Units swap places if the hypothesis leaves their common mean free, and change sign if it does not."""
    if design.n_fixed == 0:
        return Flips(len(design.rows))
    cells = design.cells
    if design.has_covariates:
        cells = np.unique(design.basis[:, design.n_fixed :].round(9), axis=0, return_inverse=True)[1].ravel()
    return Shuffles.of(cells, design.blocks)


def is_one_way(design: Design) -> bool:
    return design.n_fixed == 1 and design.blocks is None and design.weights.plain


def permute(statistic: Statistic, moments: Moments, units: Gram | Array, design: Design, null: Null) -> Calibration:
    """Rearrange what the nuisance terms leave, and fit the whole model again (Freedman and Lane, 1983)."""
    from . import kernels

    if not isinstance(units, Gram):
        return _permute_points(statistic, moments, units, design, null)
    inner, observed = units.without(design.nuisance), float(statistic(moments))
    if is_one_way(design):
        partitions, weights, actual = _by_size(design)
        pairs, weighted = np.stack([inner, inner @ inner.T], axis=-1), inner @ inner.diagonal()
        return _run(
            lambda draws: kernels.regroup(pairs, weighted, weights.sizes, draws),
            partitions,
            actual,
            statistic,
            replace(moments, weights=weights),
            observed,
            null,
            partitions.width**2,
        )

    scheme, n_units = relabellings(design), len(inner)
    moving, n_sides = np.ascontiguousarray(design.basis[:, design.n_fixed :].T), len(design.sizes)

    def refit(draws: Array) -> tuple[Array, Array, Array, Array]:
        if isinstance(scheme, Flips):
            bases, sides = moving * draws[:, None], np.tile(design.sides, (len(draws), 1))
        else:
            bases, sides = moving[:, draws].transpose(1, 0, 2), design.sides[draws]
        return kernels.refit(inner, np.ascontiguousarray(bases), sides, n_sides, design.n_contrasts)

    same = np.ones(n_units, np.int8) if isinstance(scheme, Flips) else np.arange(n_units, dtype=np.uint32)
    return _run(refit, scheme, same, statistic, moments, observed, null, refit_cost(n_units, len(moving)))


def _permute_points(statistic: Statistic, moments: Moments, points: Array, design: Design, null: Null) -> Calibration:
    """The same draws and p-value as from the Gram matrix. Most draws are ruled out by a bound, which costs far less."""
    from . import kernels

    partitions, weights, actual = _by_size(design)
    like = replace(moments, weights=weights)

    def ceiling(draws: Array) -> Array:
        # A statistic is monotone in tr V₁², as its variance is linear in that. So it is largest at one of the ends.
        least = Moments(weights, like.n_dims, *kernels.divide(points, draws, False))
        room = least.trace[:, 0] ** 2 - least.cross[:, 0, 0]
        most = replace(least, cross=least.cross + np.multiply.outer(room, [[1.0, -1.0], [-1.0, 1.0]]))
        return np.maximum(statistic(least), statistic(most))

    return _run(
        lambda draws: kernels.divide(points, draws, True),
        partitions,
        actual,
        statistic,
        like,
        float(statistic(moments)),
        null,
        partitions.width**2,
        ceiling,
    )


@lru_cache(maxsize=64)
def _by_size(design: Design) -> tuple[Partitions, Weights, Array]:
    """A one-way design with its groups in ascending size, and the draw that is the observed one."""
    order = np.argsort(design.sizes, kind="stable")
    sizes = design.sizes[order].astype(np.int64)
    partitions = Partitions(tuple(sizes.tolist()))
    actual = np.argsort(np.argsort(order)[design.sides], kind="stable")[: partitions.width]
    return partitions, Weights.one_way(sizes), actual.astype(np.uint32)


def refit_cost(n_units: float, n_moving: int) -> float:
    return n_units**2 * n_moving


def within_subjects(n_subjects: int, n_columns: int) -> Shuffles:
    """Each subject's columns in any order. The first subject stays, since reordering all alike is no change."""
    blocks = np.repeat(np.arange(n_subjects), n_columns) + n_columns
    blocks[:n_columns] = np.arange(n_columns)
    return Shuffles.of(np.tile(np.arange(n_columns), n_subjects), blocks)


def permute_within(statistic: Statistic, moments: Moments, inner: Array, n_columns: int, null: Null) -> Calibration:
    """`inner` has a row for each column of each subject, less the subject's mean."""
    from . import kernels

    return _run(
        lambda draws: kernels.rematch(inner, n_columns, draws),
        within_subjects(len(inner) // n_columns, n_columns),
        np.arange(len(inner), dtype=np.uint32),
        statistic,
        moments,
        float(statistic(moments)),
        null,
        len(inner) ** 2 / n_columns,
    )


def _run(
    kernel: _Kernel,
    scheme: Scheme,
    actual: Array,
    statistic: Statistic,
    like: Moments,
    observed: float,
    null: Null,
    cost: float,
    ceiling: Callable[[Array], Array] | None = None,
) -> Calibration:
    def of_draws(draws: Array) -> Array:
        parts = np.array_split(draws, len(draws) * like.cross.size // 2**20 + 1) if like.cross.size > 64 else [draws]
        return np.concatenate([statistic(Moments(like.weights, like.n_dims, *kernel(part))) for part in parts])

    # The kernels subtract large sums, so a huge effect can come out a little lower there. It must still count.
    if observed > 100:
        observed = min(observed, float(of_draws(actual[None])[0]))
    return resample("permutation", scheme, of_draws, observed, null, cost, ceiling)
