"""Random directions among the units (Langsrud 2005), and the scores of genes along them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from ..._types import Array
from .regression import Space

_DEFAULT_DRAWS = 1999
_DRAWS_AT_ONCE = 2048
# By default so many draws come first, and the rest are made only if they leave a p-value below `PLAINLY_LARGE`.
_FIRST_DRAWS = 249
PLAINLY_LARGE = 0.15
_RELABELLINGS = 500
# Relabelling raises a p-value by at most this factor. Without a bound, one donor in six who does not respond would
# hide any effect.
_MOST_RAISED = 10
# Of a changed gene's effect, in squared standard errors.
_EFFECT_VARIANCE = 9.0


class Rotations:
    """A frame has a direction for each tested term, all of unit length and at right angles.

    Frames are stored as tested terms × axes × frames. The observed frame is the first axes themselves.
    """

    def __init__(self, space: Space, n_draws: int | None, seed: int) -> None:
        self.space = space
        self.n_draws = _DEFAULT_DRAWS if n_draws is None else n_draws
        self.seed = seed
        self.n_tested = space.terms.n_tested
        self.n_axes = space.axes.shape[1]
        self.observed = np.eye(self.n_tested, self.n_axes)[:, :, None]
        self._first = self._draw(0)
        #: Ever longer runs of the draws, in batches. A number of draws that was asked for is made in full.
        self.stages: list[Iterable[Array]] = [[self._first[:, :, :_FIRST_DRAWS]], self] if n_draws is None else [self]

    def __iter__(self) -> Iterator[Array]:
        """The same draws each time, in batches."""
        yield self._first
        for start in range(_DRAWS_AT_ONCE, self.n_draws, _DRAWS_AT_ONCE):
            yield self._draw(start)

    @property
    def n_assignments(self) -> int:
        """The distinct ways to assign the units that were met. It is all of them where they are few."""
        return self.relabellings.shape[2] + 1

    def checked(self, pvals: Array, beaten: Array) -> Array:
        """Raise p-values towards the share of assignments that do better; `beaten` counts those among `relabellings`.

        Rotation takes the genes to be normal. But donors fall into kinds, and some assignments follow those by chance.
        """
        return np.clip(beaten / self.n_assignments, pvals, _MOST_RAISED * pvals)

    @cached_property
    def relabellings(self) -> Array:
        """The frames of other assignments of the units within their strata, found at random, each frame once."""
        terms = self.space.terms
        rng = np.random.default_rng([self.seed, 1])
        shuffled = np.argsort(terms.strata + rng.random((_RELABELLINGS, terms.n_units)), axis=1)
        partners = np.empty_like(shuffled)
        partners[:, np.argsort(terms.strata, kind="stable")] = shuffled
        frames = orthonormal((self.space.axes.T * np.sqrt(self.space.precision)) @ terms.tested[partners].T)
        # An assignment that the covariates determine has no frame.
        whole = np.sum(frames**2, axis=(0, 1)) > self.n_tested - 0.5
        other = np.sum(frames[:, : self.n_tested] ** 2, axis=(0, 1)) < self.n_tested - 1e-9
        frames = frames[:, :, whole & other]
        # Frames that span the same space, as when two groups swap names, hold the same share of any vector.
        keys = squared_lengths(self.space.axes.T @ rng.standard_normal((terms.n_units, 1)), frames)[0]
        order = np.argsort(keys)
        distinct = np.diff(keys[order], prepend=-1) > 1e-11
        return frames[:, :, order[distinct]].astype(np.float32)

    def _draw(self, start: int) -> Array:
        # Drawn among the units, so that they do not depend on how the axes were chosen.
        shape = (self.n_tested, len(self.space.axes), min(self.n_draws - start, _DRAWS_AT_ONCE))
        normal = np.random.default_rng([self.seed, start]).standard_normal(shape, np.float32)
        return orthonormal(self.space.axes.T.astype(np.float32) @ normal)


def orthonormal(frames: Array) -> Array:
    """By Gram and Schmidt, in every frame at once. A direction that adds nothing stays near zero."""
    frames = frames.copy()
    lengths = np.linalg.norm(frames, axis=1).max(axis=1, initial=0)
    for at, direction in enumerate(frames):
        if at:
            direction -= np.einsum("tad,td->ad", frames[:at], np.einsum("tad,ad->td", frames[:at], direction))
        direction /= np.maximum(np.linalg.norm(direction, axis=0), 1e-8 * lengths[at])
    return frames


def squared_lengths(effects: Array, frames: Array) -> Array:
    """Genes × frames: the squared length of each gene's effects (axes × genes) within each frame."""
    rows = effects.T.astype(frames.dtype, copy=False)
    total = rows @ frames[0]
    total *= total
    for direction in frames[1:]:
        along = rows @ direction
        along *= along
        total += along
    return total


def evidence(shares: Array, df: float, n_tested: int, prior_share: float) -> Array:
    """Each gene's log likelihood ratio, if it has changed with probability `prior_share`. Overwrites `shares`.

    `shares` are the squared lengths of standardised effects. A changed gene's effect is taken to be normal, with a
    standard deviation of three standard errors (Smyth 2004).
    """
    odds = shares
    odds *= -_EFFECT_VARIANCE / (1 + _EFFECT_VARIANCE)
    odds += 1
    np.log(odds, out=odds)
    odds *= -float(df) / 2
    odds += float(max(np.log(prior_share) - n_tested / 2 * np.log1p(_EFFECT_VARIANCE), -12))
    # log(1 + exp(odds)), in a form that cannot overflow.
    rest = np.exp(-odds)
    rest += 1
    odds += np.log(rest, out=rest)
    return odds
