"""The ways in which units may be rearranged under a null hypothesis.

Each scheme has the `width` of one draw and the `count` of distinct ones. It can `draw` some at random and, if the count
is finite, list `every` one. Schemes are hashable, so that tests of the same shape share their draws.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .._types import Array


def _from_log(log_count: float) -> float:
    return float(round(math.exp(min(log_count, 700))))


def _labellings(sizes: tuple[int, ...], unordered: bool) -> Array:
    """Every sequence with sizes[g] of label g. If `unordered`, labels of equal size are not told apart."""
    labels = np.zeros((1, 0), dtype=np.int16)
    left = np.array([sizes])
    twin = np.array([unordered and g > 0 and sizes[g] == sizes[g - 1] for g in range(len(sizes))])
    for _ in range(sum(sizes)):
        # Of two twins, the first must be used first.
        waits = twin & np.roll(left == sizes, 1, axis=1)
        parent, label = np.nonzero((left > 0) & ~waits)
        labels = np.column_stack([labels[parent], label.astype(np.int16)])
        left = left[parent]
        left[np.arange(len(left)), label] -= 1
    return labels


@dataclass(frozen=True)
class Partitions:
    """Splits into groups of these ascending sizes. A draw lists the units of all but the last group."""

    sizes: tuple[int, ...]

    @property
    def width(self) -> int:
        return sum(self.sizes[:-1])

    @cached_property
    def count(self) -> float:
        twins = sum(math.lgamma(n + 1) for n in Counter(self.sizes).values())
        within = sum(math.lgamma(size + 1) for size in self.sizes)
        return _from_log(math.lgamma(sum(self.sizes) + 1) - within - twins)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        from . import loops

        return loops.choose(rng.random((size, self.width)), sum(self.sizes))

    def every(self) -> Array:
        order = np.argsort(_labellings(self.sizes, unordered=True), axis=1, kind="stable")
        return np.ascontiguousarray(order[:, : self.width], dtype=np.uint32)


@dataclass(frozen=True)
class Shuffles:
    """Permutations within strata; units of one level are alike. A draw gives each unit another's place."""

    levels: tuple[int, ...]
    strata: tuple[int, ...]

    @classmethod
    def of(cls, levels: Array, strata: Array | None) -> Shuffles:
        return cls(tuple(levels.tolist()), (0,) * len(levels) if strata is None else tuple(strata.tolist()))

    @property
    def width(self) -> int:
        return len(self.levels)

    @cached_property
    def count(self) -> float:
        per_level = Counter(zip(self.strata, self.levels, strict=True)).values()
        ways = sum(math.lgamma(n + 1) for n in Counter(self.strata).values())
        return _from_log(ways - sum(math.lgamma(n + 1) for n in per_level))

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        strata = np.array(self.strata)
        order = np.empty((size, self.width), dtype=np.uint32)
        order[:, np.argsort(strata, kind="stable")] = np.argsort(strata + rng.random(order.shape), axis=1)
        return order

    def every(self) -> Array:
        levels = np.array(self.levels)
        strata = np.array(self.strata)
        order = np.zeros((1, self.width), dtype=np.uint32)
        for stratum in np.unique(strata):
            units = np.flatnonzero(strata == stratum)
            labels = _labellings(tuple(np.unique_counts(levels[units]).counts.tolist()), unordered=False)
            places = np.argsort(np.argsort(labels, axis=1, kind="stable"), axis=1)
            sources = units[np.argsort(levels[units], kind="stable")][places]
            order = np.repeat(order, len(sources), axis=0)
            order[:, units] = np.tile(sources, (len(order) // len(sources), 1))
        return order


@dataclass(frozen=True)
class Flips:
    """A sign for each unit. Changing all of them changes no statistic."""

    width: int

    @property
    def count(self) -> float:
        return 2.0 ** min(self.width - 1, 1000)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return 1 - 2 * rng.integers(2, size=(size, self.width), dtype=np.int8)

    def every(self) -> Array:
        return (1 - 2 * (np.arange(int(self.count))[:, None] >> np.arange(self.width) & 1)).astype(np.int8)


@dataclass(frozen=True)
class Rotations:
    """Uniformly random orthonormal columns, dimension × n_columns."""

    dimension: int
    n_columns: int
    count = math.inf

    @property
    def width(self) -> int:
        return self.dimension * self.n_columns

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        q, r = np.linalg.qr(rng.standard_normal((size, self.dimension, self.n_columns)))
        return q * np.sign(np.diagonal(r, axis1=1, axis2=2))[:, None]


@dataclass(frozen=True)
class Seeds:
    """For rearrangements too large to keep: a draw is the seed from which one is made, in whichever thread."""

    width = 1
    count = math.inf

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return rng.integers(2**64, size=size, dtype=np.uint64)


Scheme: TypeAlias = Partitions | Shuffles | Flips | Rotations | Seeds
