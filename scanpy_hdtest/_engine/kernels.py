"""Compiled loops over the rows of a CSR block. Each is serial and releases the GIL; Dask runs the threads.

Importing this module loads numba, so other modules import it where they use it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

from .._types import Array

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered and fused, which lets them use vector instructions. NaN must still propagate.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


def compiled(function: F) -> F:
    """Compile on first use, and keep the code on disk if there is anywhere to write it."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


@compiled
def row_totals(indptr: Array, data: Array) -> tuple[Array, bool, bool]:
    """Each row's sum, whether some value is negative, and whether some is a fraction."""
    totals = np.zeros(len(indptr) - 1)
    negative = fractional = 0
    for row in range(len(totals)):
        values = data[indptr[row] : indptr[row + 1]]
        total = 0.0
        for at in range(len(values)):
            value = np.float64(values[at])
            total += value
            negative += int(value < 0)
            fractional += int(value > np.floor(value))
        totals[row] = total
    return totals, negative > 0, fractional > 0


@compiled
def add_rows(indptr: Array, indices: Array, data: Array, rows: Array, targets: Array, out: Array) -> None:
    """out[targets[row]] += x[row]."""
    for row in rows:
        target = out[targets[row]]
        genes, values = indices[indptr[row] : indptr[row + 1]], data[indptr[row] : indptr[row + 1]]
        for at in range(len(genes)):
            target[genes[at]] += values[at]


@compiled
def add_log_rows(
    indptr: Array, indices: Array, data: Array, rows: Array, targets: Array, scales: Array, out: Array
) -> None:
    """out[targets[row]] += log1p(scales[row] x[row]). Small counts, nearly all there are, use a table."""
    table = np.zeros(32)
    for row in rows:
        target, scale = out[targets[row]], scales[row]
        genes, values = indices[indptr[row] : indptr[row + 1]], data[indptr[row] : indptr[row + 1]]
        filled = min(len(table), 2 + len(genes) // 32)
        for count in range(1, filled):
            table[count] = np.log1p(count * scale)
        for at in range(len(genes)):
            value = values[at]
            if 0 <= value < filled and value == np.int32(value):
                target[genes[at]] += table[np.uint32(value)]
            else:
                target[genes[at]] += np.log1p(value * scale)


@compiled
def add_squares(indptr: Array, indices: Array, data: Array, rows: Array, out: Array) -> int:
    """out += Σ x[row]², gene by gene. Returns the number of values stored."""
    count = 0
    for row in rows:
        genes, values = indices[indptr[row] : indptr[row + 1]], data[indptr[row] : indptr[row + 1]]
        count += len(genes)
        for at in range(len(genes)):
            out[genes[at]] += np.float64(values[at]) ** 2
    return count


@compiled
def times(indptr: Array, indices: Array, data: Array, rows: Array, right: Array) -> tuple[Array, Array]:
    """x[rows] @ right, and the rows' squared norms."""
    width = right.shape[1]
    product, norms = np.zeros((len(rows), width)), np.zeros(len(rows))
    flat = right.reshape(-1)
    for i, row in enumerate(rows):
        genes, values = indices[indptr[row] : indptr[row + 1]], data[indptr[row] : indptr[row + 1]]
        norm = 0.0
        for at in range(len(genes)):
            norm += np.float64(values[at]) ** 2
        norms[i] = norm
        if width == 1:
            total = 0.0
            for at in range(len(genes)):
                total += values[at] * flat[genes[at]]
            product[i, 0] = total
            continue
        # Four genes at a time: their rows are fetched together, and the result is stored a quarter as often.
        whole = len(genes) - len(genes) % 4
        for at in range(0, whole, 4):
            a, b, c, d = genes[at], genes[at + 1], genes[at + 2], genes[at + 3]
            s, t, u, v = values[at], values[at + 1], values[at + 2], values[at + 3]
            for j in range(width):
                product[i, j] += s * right[a, j] + t * right[b, j] + u * right[c, j] + v * right[d, j]
        for at in range(whole, len(genes)):
            a, s = genes[at], values[at]
            for j in range(width):
                product[i, j] += s * right[a, j]
    return product, norms


@compiled
def add_transposed(indptr: Array, indices: Array, data: Array, rows: Array, left: Array, out: Array) -> None:
    """out += x[rows].T @ left."""
    width = left.shape[1]
    flat = out.reshape(-1)
    for i, row in enumerate(rows):
        genes, values = indices[indptr[row] : indptr[row + 1]], data[indptr[row] : indptr[row + 1]]
        if width == 1:
            weight = left[i, 0]
            for at in range(len(genes)):
                flat[genes[at]] += values[at] * weight
            continue
        for at in range(len(genes)):
            gene, value = genes[at], values[at]
            for j in range(width):
                out[gene, j] += value * left[i, j]


@compiled
def add_scatter(indptr: Array, indices: Array, data: Array, rows: Array, first: int, out: Array) -> None:
    """out += (xᵀx)[first : first + len(out)] over the rows; only the upper triangle if `out` is square.

    A band of `out` is finished for a batch of rows before the next is begun, so both stay in cache.
    """
    upper = out.shape[0] == out.shape[1]
    band = max(2**15 // out.shape[1], 1)
    for batch in range(0, len(rows), 4096):
        chosen = rows[batch : batch + 4096]
        cursors = np.empty(len(chosen), np.int64)
        for i, row in enumerate(chosen):
            cursors[i] = indptr[row] + np.searchsorted(indices[indptr[row] : indptr[row + 1]], first)
        for top in range(0, out.shape[0], band):
            bottom = first + min(top + band, out.shape[0])
            for i, row in enumerate(chosen):
                at, end = cursors[i], indptr[row + 1]
                while at < end and indices[at] < bottom:
                    begin = at if upper else indptr[row]
                    genes, values = indices[begin:end], data[begin:end]
                    target, value = out[indices[at] - first], np.float64(data[at])
                    for j in range(len(genes)):
                        target[genes[j]] += value * values[j]
                    at += 1
                cursors[i] = at


@compiled
def finish_scatter(scatter: Array, left: Array, right: Array) -> None:
    """Subtract left.T @ right, which is symmetric, from the upper triangle, and mirror it."""
    size = len(scatter)
    for top in range(0, size, 32):
        bottom = min(top + 32, size)
        for i in range(top, bottom):
            target = scatter[i, i:]
            for r in range(len(left)):
                weight, other = left[r, i], right[r, i:]
                for j in range(len(target)):
                    target[j] -= weight * other[j]
        for j in range(top, size):
            for i in range(top, min(bottom, j)):
                scatter[j, i] = scatter[i, j]
