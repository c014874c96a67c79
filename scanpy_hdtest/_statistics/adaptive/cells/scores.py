"""What is scored in each draw: all genes at once and, if asked for, each gene set."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ...._types import Array
from ..sets import membership
from .nulls import Multipliers, Relabelling, Scored
from .stopping import FamilyWise, Tally, stages

Null: TypeAlias = Relabelling | Multipliers

# The sparse part expects this many genes to have changed, or this share of a set's.
_CHANGED_GENES = 4
_CHANGED_SHARE = 0.05
_CHANGED_VARIANCE = 10
_DRAWS_AT_ONCE = 500


def evidence(squares: Array, share: float) -> Array:
    """Each gene's log likelihood ratio, if it has changed with probability `share`.

    A changed gene's score is taken to be normal, with a variance of ten.
    """
    odds = squares * ((1 - 1 / _CHANGED_VARIANCE) / 2)
    odds += float(np.log(share) - np.log(_CHANGED_VARIANCE) / 2)
    # log(1 + exp(odds)) equals the odds long before the exponential overflows.
    softened = np.exp(np.minimum(odds, 30))
    softened += 1
    return np.maximum(np.log(softened, out=softened), odds, out=softened)


class Overall:
    """All genes at once, in a broad and a sparse part."""

    def __init__(self, observed: Scored) -> None:
        self.tally = Tally(self.score(observed))

    def score(self, scored: Scored) -> Array:
        share = min(_CHANGED_GENES / scored.z.shape[1], _CHANGED_SHARE)
        return np.array([scored.broad, evidence(scored.z**2, share).sum(axis=1)])[:, None]


class Changes:
    """Each gene set, in a broad part, a sparse part, and a shift of the whole set in one direction."""

    def __init__(self, observed: Scored, weights: sparse.csr_array) -> None:
        self._members = membership(weights).astype(np.float32)
        self.tally = Tally(self._score(observed, self._members))

    def score(self, scored: Scored) -> Array:
        return self._score(scored, self._members[self.tally.open])

    def _score(self, scored: Scored, members: sparse.csr_array) -> Array:
        z = np.ascontiguousarray(scored.z.T)
        squares = z**2
        return np.array([members @ squares, members @ evidence(squares, _CHANGED_SHARE), (members @ z) ** 2])


class Enrichments:
    """Each gene set's weighted sum of scores, less that of all genes."""

    def __init__(self, observed: Scored, weights: sparse.csr_array) -> None:
        lengths = np.sqrt(weights.power(2).sum(axis=1))
        self._weights = sparse.csr_array(sparse.diags_array(1 / np.maximum(lengths, 1e-100)) @ weights, dtype="float32")
        self.tally = Tally(self._score(observed, self._weights))

    def score(self, scored: Scored) -> Array:
        return self._score(scored, self._weights[self.tally.open])

    def _score(self, scored: Scored, weights: sparse.csr_array) -> Array:
        return (weights @ (scored.z.T - scored.z.mean(axis=1)))[None] ** 2


def calibrate(
    null: Null, tests: Sequence[Overall | Changes | Enrichments], family_wise: FamilyWise, n_resamples: int
) -> None:
    """Give all tests the same draws, until each is settled or has had `n_resamples`."""
    weakened = False
    for n_more in stages(n_resamples):
        tests = [test for test in tests if len(test.tally.open)]
        if not tests:
            return
        sizes = np.diff([*range(0, n_more, _DRAWS_AT_ONCE), n_more]).tolist()
        for scored in chain.from_iterable(map(null.draw, sizes)):
            for test in tests:
                test.tally.add(test.score(scored))
            family_wise.add(scored.z**2)
        if not weakened and any(test.tally.extrapolates() for test in tests):
            weakened = True
            for scored in null.weakened():
                for test in tests:
                    test.tally.weaken(test.score(scored))
        for test in tests:
            test.tally.update()
