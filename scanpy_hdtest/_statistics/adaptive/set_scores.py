"""Scores of gene sets in rotated frames, and their p-values, also beyond what the draws can count.

`effects` are axes × genes, as `standardise` gives them. The first `n_tested` axes are the observed frame.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse, special

from ..._nulls import ENOUGH_HITS
from ..._types import Array
from .pvalues import SMALLEST_PVAL, counted, upper_tail
from .regression import dot
from .rotations import Rotations, squared_lengths

_FIRST_DRAWS = 499
# Sets × draws that are held at once, and genes × draws.
_SCORES_AT_ONCE = 2**20
_VALUES_AT_ONCE = 2**19


def stopping_early(
    test: Callable[[sparse.csr_array, int], Array], sets: sparse.csr_array, most_draws: int
) -> tuple[Array, Array]:
    """Give each set more draws until its p-value is plainly not small (Besag and Clifford 1991).

    `test` takes some of the sets and a number of draws, and gives a row for each set that starts with its p-value.
    Returns each set's last row, and the draws behind it.
    """

    def in_batches(some: sparse.csr_array, n_draws: int) -> Array:
        height = max(_SCORES_AT_ONCE // n_draws, 1)
        starts = range(0, max(some.shape[0], 1), height)
        return np.vstack([test(some[start : start + height], n_draws) for start in starts])

    n_draws = min(_FIRST_DRAWS, most_draws)
    rows = in_batches(sets, n_draws)
    n_used = np.full(len(rows), n_draws)
    while n_draws < most_draws:
        unsettled = np.flatnonzero((n_used == n_draws) & (rows[:, 0] * (n_draws + 1) < ENOUGH_HITS))
        if not len(unsettled):
            break
        n_draws = min(4 * n_draws + 3, most_draws)
        rows[unsettled] = in_batches(sets[unsettled], n_draws)
        n_used[unsettled] = n_draws
    return rows, n_used


def frames_of(rotations: Rotations, n_draws: int) -> Iterator[Array]:
    """The observed frame, and then the first so many draws, in batches."""
    yield rotations.observed
    for frames in rotations:
        yield frames[:, :, :n_draws]
        n_draws -= frames.shape[2]
        if n_draws <= 0:
            return


def sums_of_powers(effects: Array, sets: sparse.csr_array, frames: Array, squarings: int = 0) -> Array:
    """Sets × frames: the sum over each set of its genes' squared lengths in the frame, squared so many more times."""
    used, columns = np.unique(sets.indices, return_inverse=True)
    sets = sparse.csr_array((sets.data.astype(frames.dtype), columns, sets.indptr), shape=(sets.shape[0], len(used)))
    effects = effects[:, used].astype(frames.dtype)
    width = max(_VALUES_AT_ONCE // max(len(used), 1), 64)
    sums = []
    for start in range(0, frames.shape[2], width):
        powers = squared_lengths(effects, frames[:, :, start : start + width])
        for _ in range(squarings):
            powers *= powers
        sums.append(sets @ powers)
    return np.hstack(sums)


def direction_pvals(vectors: Array, n_tested: int) -> Array:
    """The chance that a random frame holds as much of each vector (axes × sets) as the observed one does."""
    return _holding(dot(vectors[:n_tested], vectors[:n_tested]), vectors, n_tested)


def strongest_gene_pvals(effects: Array, sets: sparse.csr_array, n_tested: int) -> Array:
    """Bonferroni's bound on the chance that any gene of a set is as long in a random frame as its strongest one is."""
    members = effects[:, sets.indices]
    strongest = np.maximum.reduceat(dot(members[:n_tested], members[:n_tested]), sets.indptr[:-1])
    chances = _holding(np.repeat(strongest, np.diff(sets.indptr)), members, n_tested)
    return np.minimum(np.add.reduceat(chances, sets.indptr[:-1]), 1)


def _holding(squared_length: Array, vectors: Array, n_tested: int) -> Array:
    """The chance that each vector has this squared length, or more, in a random frame. It is a beta law, exactly."""
    total = dot(vectors, vectors)
    held = np.divide(squared_length, total, out=np.zeros(len(total)), where=total > 1e-20)
    # Rounding hides a rest below this.
    rest = np.where(held > 1 + 1e-9, 0, np.maximum(1 - held, 1e-15))
    return np.maximum(special.betainc((len(vectors) - n_tested) / 2, n_tested / 2, rest), SMALLEST_PVAL)


def squares_pvals(scores: Array, largest: Callable[[int], float]) -> Array:
    """For sums of squares (sets × frames, the observed first). `largest` gives the most that a set's sum can be.

    Such a sum has an exponential tail only in the logarithm of its way to that bound.
    """
    pvals = counted(scores[:, 0], scores[:, 1:])
    beyond = np.flatnonzero(pvals <= 1 / scores.shape[1])
    bounds = np.array([largest(row) for row in beyond.tolist()])[:, None]
    gaps = bounds - scores[beyond]
    # The scores have single precision.
    closeness = -np.log(np.maximum(gaps, 1e-6 * np.abs(gaps).max(axis=1, keepdims=True) + 1e-30))
    pvals[beyond] = upper_tail(closeness[:, 0], closeness[:, 1:])
    return pvals
