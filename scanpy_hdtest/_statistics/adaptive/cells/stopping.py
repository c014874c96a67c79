"""P-values from draws that arrive in stages, and stop once the answer is plain (Besag and Clifford 1991)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...._nulls import LEVELS
from ...._types import Array
from ..pvalues import FEWEST_FOR_TAIL, Combination, counted, step_down, step_down_hits, upper_tail

_ENOUGH_HITS = 15
# A p-value below this survives any correction, so more draws would change no decision.
_PLAINLY_SMALL = 1e-12
# The observed score is summed in another precision than the draws, and must still tie with its equal.
_TIE = 1e-4
# A gene with a smaller squared score is far from significant once it is corrected.
_STRONG = 4.0


def stages(n_resamples: int) -> Iterator[int]:
    """How many draws to add at a time, for totals of 49, 99, 199, 499, 999 and so on."""
    totals = [min(digit * 10**power - 1, n_resamples) for power in range(1, 8) for digit in (5, 10, 20)]
    yield from np.diff(np.unique([0, *totals, n_resamples])).tolist()


class Tally:
    """Tests that each combine several parts. Scores are parts × tests × draws."""

    def __init__(self, observed: Array) -> None:
        self.observed = observed[..., 0] - _TIE * (1 + np.abs(observed[..., 0]))
        #: The tests that want more draws. Scores are added for these alone.
        self.open = np.arange(observed.shape[1])
        self.part_pvals = np.ones(observed.shape[:2])
        self.pval = np.ones(observed.shape[1])
        self.statistic = np.zeros(observed.shape[1])
        self.n_draws = np.zeros(observed.shape[1], int)
        self.null_quantiles = np.full((observed.shape[1], len(LEVELS)), np.nan)
        self._weakened = self.observed.copy()
        self._draws = [np.zeros((*self.observed.shape, 0), np.float32)]

    def add(self, scores: Array) -> None:
        self._draws.append(scores.astype(np.float32, copy=False))

    def extrapolates(self) -> bool:
        """Whether some score is past all draws, and those are enough to fit a tail to."""
        draws = np.concatenate(self._draws, axis=-1)
        return draws.shape[-1] >= FEWEST_FOR_TAIL and bool((self.observed[:, self.open] > draws.max(axis=-1)).any())

    def weaken(self, scores: Array) -> None:
        """Extrapolate from these scores, where they are less than the observed ones.

        Two cells of a rare kind that meet in a small group give a score far past all draws. That happens about once
        in a thousand groups, and the p-value must not say once in a billion.
        """
        self._weakened[:, self.open] = np.minimum(self._weakened[:, self.open], scores.min(axis=-1))

    def update(self) -> None:
        """Bring the p-values up to date, and close the tests that are settled."""
        draws = np.concatenate(self._draws, axis=-1)
        n_draws = draws.shape[-1]
        pvals = counted(self.observed[:, self.open], draws)
        beyond = pvals < 1.5 / (n_draws + 1)
        pvals[beyond] = np.minimum(pvals[beyond], upper_tail(self._weakened[:, self.open][beyond], draws[beyond]))
        combination = Combination.of(pvals, draws)
        pval = combination.pval
        self.part_pvals[:, self.open] = pvals
        self.pval[self.open] = pval
        self.statistic[self.open] = combination.statistic
        self.null_quantiles[self.open] = combination.null_quantiles()
        self.n_draws[self.open] = n_draws
        unsettled = (pval * (n_draws + 1) < _ENOUGH_HITS + 0.5) & (pval > _PLAINLY_SMALL)
        self.open = self.open[unsettled]
        self._draws = [draws[:, unsettled]]


class FamilyWise:
    """Step-down p-values for the genes. The weak ones, which are most, take a single step together."""

    def __init__(self, squares: Array) -> None:
        self.order = np.argsort(squares)
        self.squares = squares[self.order] * (1 - _TIE)
        self.n_weak = int(np.searchsorted(self.squares, _STRONG))
        self.strong_hits = np.zeros(len(squares) - self.n_weak, int)
        self.weak_largest: list[Array] = []

    def add(self, squares: Array) -> None:
        """Draws × genes, which are overwritten."""
        strong = self.order[self.n_weak :]
        rows = squares[:, strong].T
        squares[:, strong] = 0
        self.weak_largest.append(squares.max(axis=1))
        self.strong_hits += step_down_hits(self.squares[self.n_weak :], np.maximum(rows, self.weak_largest[-1]))

    def adjust(self, pvals: Array) -> Array:
        largest = np.sort(np.concatenate(self.weak_largest))
        weak_hits = len(largest) - np.searchsorted(largest, self.squares[: self.n_weak])
        adjusted = np.empty(len(pvals))
        adjusted[self.order] = step_down(np.r_[weak_hits, self.strong_hits], len(largest), pvals[self.order])
        return np.minimum(adjusted, 1)
