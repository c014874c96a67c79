"""Compiled loops over the rows of a CSR block. This loads numba, so import it where it is used."""

from __future__ import annotations

import numpy as np

from .._types import Array
from .compiled import compiled

# Values that fit the second-level cache with room to spare.
_CACHED = 2**14


@compiled
def row_facts(indptr: Array, data: Array) -> tuple[Array, Array, Array, bool]:
    """The fields of `RowFacts`."""
    totals = np.zeros(len(indptr) - 1)
    detected = np.zeros(len(totals), np.int32)
    fractional = np.zeros(len(totals), np.bool_)
    n_negative = 0
    for row in range(len(totals)):
        values = data[indptr[row] : indptr[row + 1]]
        total = 0.0
        n_fractions = n_not_positive = 0
        for at in range(len(values)):
            value = values[at]
            total += np.float64(value)
            n_fractions += int(value > np.floor(value))
            n_not_positive += int(value <= 0)
        totals[row] = total
        detected[row] = len(values)
        fractional[row] = n_fractions > 0
        # Stored zeros and negative values are rare in sparse rows, and are told apart only where they occur.
        if n_not_positive:
            for value in values:
                detected[row] -= int(value == 0)
                n_negative += int(-np.inf < value < 0)
    return totals, detected, fractional, n_negative > 0


@compiled
def add_rows(indptr: Array, indices: Array, data: Array, rows: Array, targets: Array, out: Array) -> None:
    """out[targets[row]] += x[row]."""
    for row in rows:
        target = out[targets[row]]
        genes, values = indices[indptr[row] : indptr[row + 1]], data[indptr[row] : indptr[row + 1]]
        for at in range(len(genes)):
            target[genes[at]] += values[at]


@compiled
def add_chosen_rows(indptr: Array, indices: Array, data: Array, chosen: Array, out: Array) -> None:
    """out[i] += x[row] for each row in chosen[i]."""
    for i in range(len(chosen)):
        target = out[i]
        for row in chosen[i]:
            genes, values = indices[indptr[row] : indptr[row + 1]], data[indptr[row] : indptr[row + 1]]
            for at in range(len(genes)):
                target[genes[at]] += values[at]


@compiled
def add_log_rows(
    indptr: Array, indices: Array, data: Array, rows: Array, targets: Array, scales: Array, out: Array
) -> None:
    """out[targets[row]] += log1p(scales[row] x[row]), for distinct indices. Small counts, nearly all, use a table."""
    table, others = np.zeros(32), np.empty(out.shape[1], np.uint32)
    for row in rows:
        target, scale = out[targets[row]], scales[row]
        genes, values = indices[indptr[row] : indptr[row + 1]], data[indptr[row] : indptr[row + 1]]
        filled, n_others = np.uint32(min(len(table), 2 + len(genes) // 96)), np.uint64(0)
        for count in range(1, filled):
            table[count] = np.log1p(count * scale)
        for at in range(len(genes)):
            value = values[at]
            if 0 <= value < filled and value == np.int32(value):
                target[genes[at]] += table[np.uint32(value)]
            else:  # left for afterwards, since a call here would slow the whole loop
                others[n_others] = at
                n_others += np.uint64(1)
        for at in others[:n_others]:
            target[genes[at]] += np.log1p(values[at] * scale)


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
def row_squares(indptr: Array, data: Array, rows: Array) -> Array:
    norms = np.zeros(len(rows))
    for i, row in enumerate(rows):
        values, norm = data[indptr[row] : indptr[row + 1]], 0.0
        for at in range(len(values)):
            norm += np.float64(values[at]) ** 2
        norms[i] = norm
    return norms


def _sixteens(columns: Array) -> tuple[int, ...]:
    """A tuple's length is known when compiling, so a sketch's width, given as one, has its loops unrolled."""
    width = columns.shape[1]
    return () if width % 16 or width > 256 else (0,) * (width // 16)


def times(indptr: Array, indices: Array, data: Array, rows: Array, right: Array) -> Array:
    """x[rows] @ right."""
    return _times(indptr, indices, data, rows, right, _sixteens(right))


def add_transposed(indptr: Array, indices: Array, data: Array, rows: Array, left: Array, out: Array) -> None:
    """out += x[rows].T @ left."""
    _add_transposed(indptr, indices, data, rows, left, out, _sixteens(left))


@compiled
def _times(indptr: Array, indices: Array, data: Array, rows: Array, right: Array, sixteens: tuple[int, ...]) -> Array:
    """A band of `right` serves a batch of rows while it is in cache."""
    width = 16 * len(sixteens) if len(sixteens) else right.shape[1]
    product, flat = np.zeros((len(rows), width)), right.reshape(-1)
    if width == 1:
        for i, row in enumerate(rows):
            total = 0.0
            for at in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
                total += data[at] * flat[indices[at]]
            product[i, 0] = total
        return product
    band = max(_CACHED // width, 1)
    for batch in range(0, len(rows), 512):
        cursors = indptr[rows[batch : batch + 512]]
        for bottom in range(band, len(right) + band, band):
            for i in range(batch, batch + len(cursors)):
                at, end = cursors[i - batch], indptr[rows[i] + 1]
                # Four genes at a time, so that the result is stored a quarter as often.
                while at + 3 < end and indices[at] < bottom:
                    a, b, c, d = indices[at], indices[at + 1], indices[at + 2], indices[at + 3]
                    s, t, u, v = data[at], data[at + 1], data[at + 2], data[at + 3]
                    for j in range(width):
                        product[i, j] += s * right[a, j] + t * right[b, j] + u * right[c, j] + v * right[d, j]
                    at += 4
                cursors[i - batch] = at
        for i in range(batch, batch + len(cursors)):
            for at in range(cursors[i - batch], indptr[rows[i] + 1]):
                for j in range(width):
                    product[i, j] += data[at] * right[indices[at], j]
    return product


@compiled
def _add_transposed(
    indptr: Array, indices: Array, data: Array, rows: Array, left: Array, out: Array, sixteens: tuple[int, ...]
) -> None:
    """A band of `out` is finished for a batch of rows while it is in cache."""
    width = 16 * len(sixteens) if len(sixteens) else left.shape[1]
    flat, weights = out.reshape(-1), np.empty(width)
    if width == 1:
        for i, row in enumerate(rows):
            weight = left[i, 0]
            for at in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
                flat[indices[at]] += data[at] * weight
        return
    band = max(_CACHED // width, 1)
    for batch in range(0, len(rows), 512):
        cursors = indptr[rows[batch : batch + 512]]
        for bottom in range(band, len(out) + band, band):
            for i in range(batch, batch + len(cursors)):
                at, end = cursors[i - batch], indptr[rows[i] + 1]
                for j in range(width):  # a copy cannot overlap `out`, so it may stay in registers
                    weights[j] = left[i, j]
                while at < end and indices[at] < bottom:
                    gene, value = indices[at], data[at]
                    for j in range(width):
                        out[gene, j] += value * weights[j]
                    at += 1
                cursors[i - batch] = at


@compiled
def add_scatter(indptr: Array, indices: Array, data: Array, rows: Array, out: Array) -> None:
    """The upper triangle of out += xᵀx over the rows.

    A band of `out` is finished for a batch of rows before the next is begun, so that it stays in cache. Three genes of
    a row are taken at once, which shares the reading of the genes after them.
    """
    band = max(4 * _CACHED // len(out), 1)
    for batch in range(0, len(rows), 1024):
        chosen = rows[batch : batch + 1024]
        cursors = indptr[chosen]
        for bottom in range(band, len(out) + band, band):
            for i, row in enumerate(chosen):
                at, end = cursors[i], indptr[row + 1]
                while at + 2 < end and indices[at] < bottom:
                    a, b, c = out[indices[at]], out[indices[at + 1]], out[indices[at + 2]]
                    s, t, u = np.float64(data[at]), np.float64(data[at + 1]), np.float64(data[at + 2])
                    a[indices[at]] += s * s
                    a[indices[at + 1]] += s * t
                    b[indices[at + 1]] += t * t
                    for j in range(np.uint64(at + 2), np.uint64(end)):
                        gene, value = indices[j], data[j]
                        a[gene] += s * value
                        b[gene] += t * value
                        c[gene] += u * value
                    at += 3
                cursors[i] = at
        for i, row in enumerate(chosen):
            for at in range(cursors[i], indptr[row + 1]):
                for j in range(at, indptr[row + 1]):
                    out[indices[at], indices[j]] += np.float64(data[at]) * data[j]


@compiled
def add_tile(indptr: Array, indices: Array, data: Array, rows: Array, first: int, out: Array) -> None:
    """out += (xᵀx)[first : first + len(out)] over the rows."""
    for row in rows:
        genes, values = indices[indptr[row] : indptr[row + 1]], data[indptr[row] : indptr[row + 1]]
        for at in range(np.searchsorted(genes, first), np.searchsorted(genes, first + len(out))):
            target, value = out[genes[at] - first], np.float64(values[at])
            for j in range(len(genes)):
                target[genes[j]] += value * values[j]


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
