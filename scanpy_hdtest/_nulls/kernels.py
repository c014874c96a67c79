"""Compiled loops that give the moments of many rearrangements of one Gram matrix.

Each returns the hypothesis sum of squares and the `trace`, `cross` and `fourth` of `Moments`, draw by draw.
"""

from __future__ import annotations

import numpy as np

from .._engine.kernels import compiled
from .._types import Array


@compiled
def choose(uniform: Array, n_units: int) -> Array:
    """For each row of uniform numbers, that many distinct units (a partial Fisher–Yates shuffle)."""
    chosen = np.empty(uniform.shape, np.uint32)
    pool = np.arange(n_units)
    for draw in range(len(uniform)):
        for i in range(uniform.shape[1]):
            j = i + int(uniform[draw, i] * (n_units - i))
            pool[i], pool[j] = pool[j], pool[i]
            chosen[draw, i] = pool[i]
    return chosen


@compiled
def regroup(pairs: Array, weighted: Array, sizes: Array, draws: Array) -> tuple[Array, Array, Array, Array]:
    """Groups without covariates. `pairs[i, j]` holds K and K² for a centred K; `weighted` is K diag(K).

    The rows of K sum to zero, so all that concerns the last and largest group follows from the others, and a
    draw costs only the square of the number of units outside it.
    """
    n_draws, width = draws.shape
    k, last = len(sizes), len(sizes) - 1
    bounds = np.zeros(k, np.int64)
    bounds[1:] = np.cumsum(sizes[:last])
    inverse = 1.0 / sizes
    all_norms = all_norms_sq = all_squares = 0.0
    for unit in range(len(pairs)):
        all_norms += pairs[unit, unit, 0]
        all_norms_sq += pairs[unit, unit, 0] ** 2
        all_squares += pairs[unit, unit, 1]

    hypothesis, cross = np.zeros(n_draws), np.empty((n_draws, k, k))
    trace, fourth = np.empty((n_draws, k)), np.empty((n_draws, k))
    toward = np.empty((k, width))  # each listed unit's inner product with each group's sum
    sums, squares, spread = np.empty((k, k)), np.empty((k, k)), np.empty((k, k))
    reach, norms, norms_sq, norms_toward = np.empty(k), np.empty(k), np.empty(k), np.empty(k)
    for draw in range(n_draws):
        units = draws[draw]
        for g in range(k):
            reach[g] = norms[g] = norms_sq[g] = norms_toward[g] = 0.0
            for h in range(k):
                sums[g, h] = squares[g, h] = spread[g, h] = 0.0
            for i in range(width):
                toward[g, i] = 0.0
        for g in range(last):
            for i in range(bounds[g], bounds[g + 1]):
                unit = units[i]
                for h in range(g + 1):
                    total = total_sq = total_reach = 0.0
                    for j in range(np.uint64(bounds[h]), np.uint64(min(bounds[h + 1], i))):
                        value = pairs[unit, units[j], 0]
                        total += value
                        total_sq += value * value
                        total_reach += pairs[unit, units[j], 1]
                        toward[g, j] += value
                    toward[h, i] += total
                    squares[g, h] += total_sq
                    squares[h, g] += total_sq
                    reach[last] += 2 * total_reach
                    if h == g:
                        reach[g] += 2 * total_reach
                norm, own_reach = pairs[unit, unit, 0], pairs[unit, unit, 1]
                toward[g, i] += norm
                squares[g, g] += norm * norm
                squares[g, last] += own_reach
                reach[g] += own_reach
                reach[last] += own_reach
                norms[g] += norm
                norms_sq[g] += norm * norm
                norms_toward[last] -= weighted[unit]
        norms[last], norms_sq[last], squares[last, last] = all_norms, all_norms_sq, all_squares
        for g in range(last):
            for i in range(bounds[g], bounds[g + 1]):
                for h in range(last):
                    toward[last, i] -= toward[h, i]
                for h in range(k):
                    sums[g, h] += toward[h, i]
                    spread[g, h] += toward[h, i] ** 2
                norm = pairs[units[i], units[i], 0]
                norms_toward[g] += norm * toward[g, i]
                norms_toward[last] -= norm * toward[last, i]
            for h in range(last):
                squares[g, last] -= squares[g, h]
                squares[last, last] -= squares[g, h]
            squares[last, g], sums[last, g] = squares[g, last], sums[g, last]
            squares[last, last] -= 2 * squares[g, last]
            sums[last, last] -= sums[g, last]
            norms[last] -= norms[g]
            norms_sq[last] -= norms_sq[g]
        for h in range(k):
            spread[last, h] = reach[h]
            for g in range(last):
                spread[last, h] -= spread[g, h]
        for g in range(k):
            for h in range(k):
                cross[draw, g, h] = (
                    squares[g, h]
                    - spread[g, h] * inverse[h]
                    - spread[h, g] * inverse[g]
                    + sums[g, h] ** 2 * inverse[g] * inverse[h]
                )
            between = sums[g, g] * inverse[g]
            hypothesis[draw] += between
            trace[draw, g] = norms[g] - between
            fourth[draw, g] = norms_sq[g] + inverse[g] * (
                4 * (spread[g, g] * inverse[g] - norms_toward[g]) + between * (2 * norms[g] - 3 * between)
            )
    return hypothesis, trace, cross, fourth


@compiled
def refit(
    inner: Array, bases: Array, sides: Array, n_sides: int, n_contrasts: int
) -> tuple[Array, Array, Array, Array]:
    """Any linear model. A draw is orthonormal rows `bases[draw]`, the hypothesis last, and `sides[draw]`."""
    n_draws, rank, n = bases.shape
    hypothesis, cross = np.zeros(n_draws), np.zeros((n_draws, n_sides, n_sides))
    trace, fourth = np.zeros((n_draws, n_sides)), np.zeros((n_draws, n_sides))
    half, core = np.empty((rank, n)), np.empty((rank, rank))
    row, columns = np.empty(n), np.empty((n_sides, n))
    all_squares = (inner**2).sum()
    for draw in range(n_draws):
        basis = bases[draw]
        removed = 0.0
        for r in range(rank):
            for i in range(n):
                total = 0.0
                for j in range(n):
                    total += inner[i, j] * basis[r, j]
                half[r, i] = total
                removed += 2 * total * total
            for s in range(rank):
                total = 0.0
                for j in range(n):
                    total += half[r, j] * basis[s, j]
                core[r, s] = total
                removed -= total * total
            if r >= rank - n_contrasts:
                hypothesis[draw] += core[r, r]
            for s in range(rank):
                for j in range(n):
                    half[r, j] -= core[r, s] * basis[s, j] / 2
        columns[:] = 0.0
        for i in range(n):
            side, norm = sides[draw, i], inner[i, i]
            for r in range(rank):
                norm -= 2 * basis[r, i] * half[r, i]
            trace[draw, side] += norm
            fourth[draw, side] += norm * norm
            if n_sides > 1:
                for j in range(n):
                    row[j] = inner[i, j]
                for r in range(rank):
                    a, b = basis[r, i], half[r, i]
                    for j in range(n):
                        row[j] -= a * half[r, j] + b * basis[r, j]
                for j in range(n):
                    columns[side, j] += row[j] * row[j]
        if n_sides == 1:
            cross[draw, 0, 0] = all_squares - removed
        else:
            for side in range(n_sides):
                for j in range(n):
                    cross[draw, side, sides[draw, j]] += columns[side, j]
    return hypothesis, trace, cross, fourth


@compiled
def rematch(inner: Array, n_columns: int, draws: Array) -> tuple[Array, Array, Array, Array]:
    """One sample of subjects, whose `n_columns` consecutive rows of `inner` a draw puts in another order."""
    n_draws, n = len(draws), len(inner) // n_columns
    hypothesis, cross = np.empty(n_draws), np.empty((n_draws, 1, 1))
    trace, fourth = np.empty((n_draws, 1)), np.empty((n_draws, 1))
    means, norms = np.empty(n), np.empty(n)
    for draw in range(n_draws):
        order = draws[draw].reshape(n, n_columns)
        means[:] = 0.0
        squares = 0.0
        for i in range(n):
            for j in range(i + 1):
                value = 0.0
                for c in range(n_columns):
                    value += inner[order[i, c], order[j, c]]
                means[i] += value / n
                if j < i:
                    means[j] += value / n
                    squares += 2 * value * value
                else:
                    norms[i] = value
                    squares += value * value
        grand = means.sum() / n
        hypothesis[draw] = n * grand
        trace[draw, 0] = norms.sum() - n * grand
        fourth[draw, 0] = 0.0
        for i in range(n):
            squares -= 2 * n * means[i] ** 2
            fourth[draw, 0] += (norms[i] - 2 * means[i] + grand) ** 2
        cross[draw, 0, 0] = squares + (n * grand) ** 2
    return hypothesis, trace, cross, fourth


@compiled
def realign(left: Array, right: Array, draws: Array) -> Array:
    """tr(left · right) with the units of `right` in each drawn order."""
    totals = np.zeros(len(draws))
    for draw, order in enumerate(draws):
        total = 0.0
        for i in range(len(order)):
            ours, theirs = left[i], right[order[i]]
            for j in range(np.uint64(i)):
                total += 2 * ours[j] * theirs[order[j]]
            total += ours[i] * theirs[order[i]]
        totals[draw] = total
    return totals
