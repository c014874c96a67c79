"""Compiled loops that give the moments of many rearrangements of the same units.

Each returns the hypothesis sum of squares and the `trace`, `cross` and `fourth` of `Moments`, draw by draw.
"""

from __future__ import annotations

import numpy as np

from .._read.compiled import compiled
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
def _gram_squares(rows: Array) -> float:
    """‖rows rowsᵀ‖², three rows by three. At this size it is twice as fast as BLAS."""
    total = 0.0
    for i in range(0, len(rows), 3):
        for j in range(0, i + 1, 3):
            au = av = aw = bu = bv = bw = cu = cv = cw = 0.0
            for k in range(rows.shape[1]):
                a, b, c = rows[i, k], rows[i + 1, k], rows[i + 2, k]
                u, v, w = rows[j, k], rows[j + 1, k], rows[j + 2, k]
                au, av, aw = au + a * u, av + a * v, aw + a * w
                bu, bv, bw = bu + b * u, bv + b * v, bw + b * w
                cu, cv, cw = cu + c * u, cv + c * v, cw + c * w
            tile = au**2 + av**2 + aw**2 + bu**2 + bv**2 + bw**2 + cu**2 + cv**2 + cw**2
            total += tile if i == j else 2 * tile
    return total


@compiled
def divide(points: Array, draws: Array, exact: bool) -> tuple[Array, Array, Array, Array]:
    """Two groups, from centred units on their principal axes. A draw lists the first group.

    All the moments but tr V₁² cost a sweep through that group. Unless `exact`, a lower bound stands in for that
    one: the squares of V₁'s diagonal, or the least that the group's centred Gram matrix can have, if that is more.
    """
    (n_units, n_axes), (n_draws, size) = points.shape, draws.shape
    ratio = size / (n_units - size)  # the other group's mean is −ratio × this one's
    norms, eigenvalues, weighted = np.zeros(n_units), np.zeros(n_axes), np.zeros(n_axes)
    for unit in range(n_units):
        for a in range(n_axes):
            norms[unit] += points[unit, a] ** 2
            eigenvalues[a] += points[unit, a] ** 2
        for a in range(n_axes):
            weighted[a] += norms[unit] * points[unit, a]
    all_norms, all_norms_sq, all_squares = norms.sum(), (norms**2).sum(), (eigenvalues**2).sum()

    hypothesis, cross = np.empty(n_draws), np.empty((n_draws, 2, 2))
    trace, fourth = np.empty((n_draws, 2)), np.empty((n_draws, 2))
    mean, squares = np.empty(n_axes), np.empty(n_axes)
    # The shorter side makes the rows, with zeros up to a multiple of three.
    padded = np.zeros(((min(size, n_axes) + 2) // 3 * 3, max(size, n_axes)))
    residuals = padded.T if n_axes <= size else padded[:, :]
    for draw in range(n_draws):
        units = draws[draw]
        mean[:] = squares[:] = 0.0
        # Four units at a time, so that the sums are stored a quarter as often.
        for i in range(0, size - 3, 4):
            q, r, s, t = units[i], units[i + 1], units[i + 2], units[i + 3]
            for a in range(n_axes):
                w, x, y, z = points[q, a], points[r, a], points[s, a], points[t, a]
                mean[a] += w + x + y + z
                squares[a] += w * w + x * x + y * y + z * z
        for i in range(size - size % 4, size):
            for a in range(n_axes):
                mean[a] += points[units[i], a]
                squares[a] += points[units[i], a] ** 2
        mean_sq = mean_spread = mean_skew = own = own_sq = with_all = 0.0
        for a in range(n_axes):
            mean[a] /= size
            diagonal = squares[a] - size * mean[a] ** 2
            mean_sq += mean[a] ** 2
            mean_spread += mean[a] ** 2 * eigenvalues[a]
            mean_skew += mean[a] * weighted[a]
            own += diagonal
            own_sq += diagonal**2
            with_all += diagonal * eigenvalues[a]
        along_mean = own_fourth = about_other = 0.0
        for i in range(size):
            unit, toward = units[i], 0.0
            for a in range(n_axes):
                toward += points[unit, a] * mean[a]
            along_mean += (toward - mean_sq) ** 2
            own_fourth += (norms[unit] - 2 * toward + mean_sq) ** 2
            about_other += (norms[unit] + ratio * (2 * toward + ratio * mean_sq)) ** 2
        if exact:
            for i in range(size):
                for a in range(n_axes):
                    residuals[i, a] = points[units[i], a] - mean[a]
            own_sq = _gram_squares(padded)
        else:
            own_sq = max(own_sq, own_fourth * size / max(size - 1, 1))

        # V₁ + V₂ is the diagonal matrix of the eigenvalues, less `scale` times the mean's outer product.
        scale, other_sq = n_units * ratio, ratio**2 * mean_sq
        between, with_both = scale * mean_sq, with_all - scale * along_mean
        hypothesis[draw], trace[draw, 0], trace[draw, 1] = between, own, all_norms - between - own
        cross[draw, 0, 0] = own_sq
        cross[draw, 0, 1] = cross[draw, 1, 0] = with_both - own_sq
        cross[draw, 1, 1] = all_squares - 2 * scale * mean_spread + between**2 - 2 * with_both + own_sq
        all_about_other = all_norms_sq + 4 * ratio * (ratio * mean_spread + mean_skew)
        all_about_other += other_sq * (2 * all_norms + n_units * other_sq)
        fourth[draw, 0], fourth[draw, 1] = own_fourth, all_about_other - about_other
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
