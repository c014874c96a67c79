"""The one resampling loop that every test shares."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from .._errors import check_choice, check_count
from .._limits import MAX_RESAMPLES
from .._read import threads
from .._types import Array
from .draws import Flips, Partitions, Scheme, Shuffles
from .tails import Distribution

NULLS = ("auto", "asymptotic", "cumulant", "permutation", "rotation")
#: Those of the tests on covariances.
PERMUTED_NULLS = ("auto", "asymptotic", "permutation")
#: The upper-tail probabilities at which a null's quantiles are kept for plots.
LEVELS = np.concatenate([[0.99, 0.97, 0.94], np.linspace(0.9, 0.2, 15), np.geomspace(0.15, 1e-4, 26)])
#: Resampling stops at this many values past the observed one, which gives p to about 10%.
ENOUGH_HITS = 100

# Up to this many rearrangements are all tried, with no early stop.
_ALWAYS_EXACT = 20_000
# Costs are counted in entries of a Gram matrix visited by one resample.
_CHEAP = 5_000
_WORTH_THREADS = 2_000_000
_TIES = 1e-8
# A draw whose bound is this near a value may be short of it by rounding alone.
_SLACK = 1e-4


@dataclass(frozen=True)
class Null:
    """What the caller asked for."""

    kind: str
    n_resamples: int | None
    seed: int

    @classmethod
    def of(cls, kind: str, n_resamples: int | None, seed: int, choices: tuple[str, ...] = NULLS) -> Null:
        check_choice("null", kind, choices)
        if n_resamples is not None:
            n_resamples = check_count("n_resamples", n_resamples, 1, MAX_RESAMPLES)
        return cls(kind, n_resamples, seed)


@dataclass(frozen=True, eq=False)
class Calibration:
    """A p-value, and where it came from."""

    null: str
    pval: float
    log_pval: float
    n_resamples: int = 0
    note: str = ""
    #: The statistic's null quantiles at `LEVELS`; NaN where resamples were too few.
    quantiles: Array | None = None

    @classmethod
    def published(cls, distribution: Distribution, statistic: float, note: str = "") -> Calibration:
        return cls("asymptotic", float(distribution.sf(statistic)), distribution.logsf(statistic), note=note)


def quantiles_of(values: Array) -> Array:
    ordered = np.sort(values)
    above = (LEVELS * len(ordered)).astype(int)
    return np.where(above >= 3, ordered[-np.maximum(above, 1)], np.nan)


@lru_cache(maxsize=48)
def _batch(scheme: Scheme, seed: int, number: int) -> Array:
    size = max(min(256 * 4 ** min(number, 3), 2**20 // scheme.width), 16)
    return scheme.draw(np.random.default_rng([seed, 2, number]), size)


@lru_cache(maxsize=8)
def _every(scheme: Partitions | Shuffles | Flips, seed: int) -> Array:
    return np.random.default_rng([seed, 3]).permutation(scheme.every())


def is_exact(scheme: Scheme, n_resamples: int) -> bool:
    return scheme.count <= n_resamples + 1 and scheme.count * scheme.width <= 2**24


def batches(scheme: Scheme, n_resamples: int, seed: int) -> Iterator[Array]:
    """Every rearrangement if there are no more than asked for, and that many random ones otherwise."""
    if is_exact(scheme, n_resamples):
        every = _every(scheme, seed)
        cuts = [] if len(every) <= _ALWAYS_EXACT else [512, 2560, *range(10_000, len(every), 20_000)]
        yield from np.split(every, cuts)
        return
    number = 0
    while n_resamples > 0:
        yield (batch := _batch(scheme, seed, number)[:n_resamples])
        number = number + 1
        n_resamples = n_resamples - len(batch)


def resample(
    kind: str,
    scheme: Scheme,
    statistic: Callable[[Array], Array],
    observed: float,
    null: Null,
    cost: float,
    rounding: float = 0,
    ceiling: Callable[[Array], Array] | None = None,
) -> Calibration:
    """The share of rearrangements whose statistic reaches the observed one.

    Sampling stops once the p-value is plainly not small, which leaves it valid (Besag and Clifford, 1991).
    Values within `rounding` of the observed one tie with it.
    `ceiling` is a cheap upper bound on the statistic, which then need not be found for draws that cannot reach.
    """
    n_resamples = null.n_resamples or (99_999 if cost <= _CHEAP else 9_999)
    exact = is_exact(scheme, n_resamples)
    may_stop = not exact or scheme.count > _ALWAYS_EXACT
    ties = max(_TIES * max(abs(observed), 1), rounding)
    threshold = observed - ties
    found: list[Array] = []
    hits = tried = 0
    bounded = None
    for draws in batches(scheme, n_resamples, null.seed):
        if cost * len(draws) > _WORTH_THREADS and len(draws) >= 2 * (n_threads := threads.available()):
            values = np.concatenate(threads.parallel(bounded or statistic, np.array_split(draws, n_threads)))
        else:
            values = (bounded or statistic)(draws)
        if tried < 100_000:
            found.append(values)
        if ceiling is not None and bounded is None:
            bounded = _Bounded(statistic, ceiling, values, min(threshold, values.max()))
        reached = np.flatnonzero(~(values < threshold))
        if may_stop and hits + len(reached) >= ENOUGH_HITS:
            tried += int(reached[ENOUGH_HITS - hits - 1]) + 1
            pval = ENOUGH_HITS / tried
            result = Calibration(kind, pval, math.log(pval), tried, "", quantiles_of(np.concatenate(found)))
            break
        hits = hits + len(reached)
        tried = tried + len(values)
    else:
        result = tally(kind, np.concatenate(found), observed + ties, exact, hits, tried)
    return result if bounded is None else bounded.mend(result)


@dataclass(frozen=True, eq=False)
class _Bounded:
    """The statistic of the draws that may reach `bar`, and for the others a bound that is below it."""

    statistic: Callable[[Array], Array]
    ceiling: Callable[[Array], Array]
    #: The statistic of the first draws, which were all worked out.
    first: Array
    bar: float

    def __call__(self, draws: Array) -> Array:
        values = self.ceiling(draws)
        if (near := ~(values < self.bar - _SLACK * max(abs(self.bar), 1))).any():
            values[near] = self.statistic(draws[near])
        return values

    def mend(self, found: Calibration) -> Calibration:
        """Quantiles below the bar are those of bounds, so the first draws stand in there."""
        tail = np.asarray(found.quantiles)
        body = np.minimum(quantiles_of(self.first), self.bar)
        return replace(found, quantiles=np.where(tail < self.bar, body, tail))


def tally(kind: str, values: Array, beyond: float, exact: bool, hits: int, tried: int) -> Calibration:
    """The p-value when `hits` of `tried` rearrangements, whose statistics are `values`, reach the observed.

    A value above `beyond` is more than a tie.
    """
    note = ""
    if exact:
        pval = max(hits, 1) / tried
        if hits <= 1 or (pval < 1 and not (values > beyond).any()):
            note = f"pval is at the floor that the {tried:,} possible relabellings allow. Only more units can lower it."
    else:
        pval = (hits + 1) / (tried + 1)
        if hits == 0:
            note = f"pval is at the floor that {tried:,} resamples allow. Raise n_resamples to see below it."
    return Calibration(kind, pval, math.log(pval), tried, note, quantiles_of(values))
