"""From the scores of the data and of random draws to p-values. Large scores speak against the null hypothesis.

The last axis of `draws` runs over draws, and any axes before it over tests.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._nulls import LEVELS
from ..._types import Array

SMALLEST_PVAL = 1e-300
# The tail is fitted to this many of the largest draws, if they are at most a fifth of all, and checked on that many.
_TAIL_DRAWS = 100
_CHECKED_DRAWS = 15
FEWEST_FOR_TAIL = 5 * _TAIL_DRAWS - 1
_GENES_AT_ONCE = 128


def counted(observed: Array, draws: Array) -> Array:
    """The share of draws that reach the observed score, which counts as one of them."""
    hits = np.count_nonzero(draws >= np.asarray(observed)[..., None], axis=-1)
    return np.asarray((hits + 1) / (draws.shape[-1] + 1))


def upper_tail(observed: Array, draws: Array) -> Array:
    """As `counted`; but where no draw reaches the observed score, from an exponential tail fitted to the draws.

    That errs towards large p-values if the true tail is no heavier, as for a chi-square or a log likelihood ratio.
    """
    n_draws = draws.shape[-1]
    pvals = counted(observed, draws)
    beyond = pvals <= 1 / (n_draws + 1)
    if n_draws < FEWEST_FOR_TAIL or not beyond.any():
        return pvals
    ordered = np.sort(draws[beyond], axis=-1).astype(float)
    # The scale is raised by two standard errors. If the very largest draws lie wider apart still, they set it.
    scale = _mean_excess(ordered, _TAIL_DRAWS) * (1 + 2 / np.sqrt(_TAIL_DRAWS))
    scale = np.maximum(scale, _mean_excess(ordered, _CHECKED_DRAWS))
    excess = np.asarray(observed)[beyond] - ordered[:, -_TAIL_DRAWS - 1]
    # Tied draws have no tail to fit, and stay at the floor.
    decay = np.divide(excess, scale, out=np.zeros(len(scale)), where=scale > 0)
    pvals[beyond] = np.clip(_TAIL_DRAWS / n_draws * np.exp(-decay), SMALLEST_PVAL, pvals[beyond])
    return pvals


def _mean_excess(ordered: Array, n_largest: int) -> Array:
    return ordered[:, -n_largest:].mean(axis=1) - ordered[:, -n_largest - 1]


@dataclass(frozen=True)
class Combination:
    """Several parts of a test as one. The statistic is −log10 of the harmonic mean of the parts' p-values."""

    statistic: Array
    pval: Array
    #: The statistic in each draw.
    draws: Array

    @classmethod
    def of(cls, pvals: Array, draws: Array, weights: Array | None = None) -> Combination:
        """The first axis runs over parts: in the observed `pvals`, the scores of the `draws`, and any `weights`."""
        n_draws = draws.shape[-1]
        weights = np.full(len(pvals), 1 / len(pvals)) if weights is None else weights
        inverse = np.average(1 / np.maximum(pvals, SMALLEST_PVAL), axis=0, weights=weights)
        inverse_draws = np.zeros(draws.shape[1:])
        for part_pvals, part_draws, weight in zip(pvals, draws, weights, strict=True):
            ranks = _ranks_from_top(part_draws)
            # The data count as a draw, and push down those that they beat.
            ranks += ranks >= np.asarray(part_pvals)[..., None] * (n_draws + 1) - 1e-6
            inverse_draws += (n_draws + 1) * weight / ranks
        pval = counted(inverse * (1 - 1e-9), inverse_draws)
        # Far out, the harmonic mean is itself a p-value (Wilson 2019).
        pval = np.where(pval <= 1 / (n_draws + 1), np.minimum(pval, 1 / inverse), pval)
        return cls(np.log10(inverse), pval, np.log10(inverse_draws))

    def null_quantiles(self) -> Array:
        """Of each test's statistic, at `LEVELS`; NaN where the draws are too few."""
        ordered = np.sort(self.draws.astype(np.float32), axis=-1)
        above = (LEVELS * ordered.shape[-1]).astype(int)
        return np.where(above >= 3, ordered[..., -np.maximum(above, 1)].astype(float), np.nan)


def _ranks_from_top(draws: Array) -> Array:
    ranks = np.empty(draws.shape, np.int32)
    np.put_along_axis(ranks, np.argsort(draws, axis=-1), np.arange(draws.shape[-1], 0, -1), axis=-1)
    return ranks


def resolution_note(pval: float, n_draws: int, name: str = "The p-value") -> str:
    """Say so if a p-value is beyond what the draws can count."""
    floor = 1 / (n_draws + 1)
    if pval > floor * (1 + 1e-9):
        return ""
    if pval < floor * (1 - 1e-9):
        return f"{name} is extrapolated beyond the {n_draws:,} draws; read it as an order of magnitude."
    return f"{name} is at the floor of {n_draws:,} draws; raise n_resamples to resolve it."


def step_down_hits(observed: Array, draws: Array) -> Array:
    """For each gene, the draws in which it or a weaker gene reaches its observed score (Westfall and Young 1993).

    `observed` is in rising order, and `draws` is genes × draws. The hits of several batches of draws add up.
    """
    hits = np.full(len(observed), draws.shape[1])
    largest = np.full(draws.shape[1], -np.inf, draws.dtype)
    for start in range(0, len(observed), _GENES_AT_ONCE):
        genes = slice(start, start + _GENES_AT_ONCE)
        # Most genes are so weak that every draw has already passed them.
        if largest.min() < observed[genes][-1]:
            running = np.maximum(np.maximum.accumulate(draws[genes], axis=0), largest)
            hits[genes] = np.count_nonzero(running >= observed[genes, None], axis=1)
        largest = np.maximum(largest, draws[genes].max(axis=0))
    return hits


def step_down(hits: Array, n_draws: int, pvals: Array) -> Array:
    """Family-wise p-values from `step_down_hits` and the genes' own `pvals`, all from the weakest gene up."""
    adjusted = (hits + 1) / (n_draws + 1)
    # Beyond the draws, Holm's bound takes over.
    holm = pvals * np.arange(1, len(pvals) + 1)
    adjusted = np.where(hits == 0, np.minimum(adjusted, holm), adjusted)
    return np.maximum.accumulate(np.maximum(adjusted, pvals)[::-1])[::-1]


def false_discovery_rates(pvals: Array) -> Array:
    """Adjusted p-values (Benjamini and Hochberg 1995), without the time that importing `scipy.stats` takes."""
    order = np.argsort(-pvals)
    adjusted = np.empty(len(pvals))
    adjusted[order] = np.minimum.accumulate(pvals[order] * (len(pvals) / np.arange(len(pvals), 0, -1)))
    return adjusted


def normal_score(pvals: Array) -> Array:
    """The size of a standard normal deviate with this two-sided p-value."""
    return np.abs(special.ndtri(np.maximum(pvals, SMALLEST_PVAL) / 2))
