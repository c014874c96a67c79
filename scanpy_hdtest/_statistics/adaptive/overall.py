"""The test of all genes at once: a broad part for many small changes, and a sparse part for a few large ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._types import Array
from .fits import GeneFits
from .moderation import Trend, standardise
from .pvalues import SMALLEST_PVAL, Combination, upper_tail
from .regression import Space, gene_batches
from .rotations import PLAINLY_LARGE, Rotations, evidence, orthonormal, squared_lengths
from .spectrum import Spectrum

# The share of genes that the sparse part expects to have changed.
_CHANGED_SHARE = 0.03
# Of the broad and the sparse part. In small studies a chance likeness among donors misleads the broad one more often.
_PART_WEIGHTS = np.array([0.3, 0.7])


@dataclass(frozen=True)
class Overall:
    pval_broad: float
    pval_sparse: float
    combination: Combination

    @classmethod
    def of(cls, pvals: Array, draws: Array) -> Overall:
        """From three parts: the broad one, and the two that make up the sparse one."""
        either = Combination.of(pvals[1:], draws[1:])
        both = np.array([pvals[0], either.pval])
        combination = Combination.of(both, np.array([draws[0], either.draws]), _PART_WEIGHTS)
        return cls(float(pvals[0]), float(either.pval), combination)

    @property
    def n_draws(self) -> int:
        return len(self.combination.draws)


def overall_test(fits: GeneFits, trend: Trend, rotations: Rotations, pilot_share: float | None) -> Overall:
    """`pilot_share` is the share of the genes from which the units' weights were estimated, if they were."""
    broad = _Broad(fits.linear, trend, rotations.n_tested)
    sparse = _Sparse(fits.symmetric, trend)
    widening = _widening(rotations.space, pilot_share) if pilot_share else 1.0

    def score(frames: Array) -> Array:
        return np.vstack([broad.score(frames), sparse.scores(frames)])

    observed = score(rotations.observed)
    for stage in rotations.stages:
        draws = np.hstack([score(frames) for frames in stage])
        pvals = upper_tail(observed[:, 0], draws)
        pvals[0] = _widen(pvals[0], widening)
        overall = Overall.of(pvals, draws)
        if overall.combination.pval > PLAINLY_LARGE:
            return overall
    beaten = np.count_nonzero(score(rotations.relabellings) > observed, axis=1)
    return Overall.of(rotations.checked(pvals, beaten), draws)


class _Broad:
    """Whether the units vary more along a frame than along the weak axes of their Gram matrix, which hold only noise.

    The few strong axes along which donors differ all count alike, however strong they are.
    """

    def __init__(self, effects: Array, trend: Trend, n_tested: int) -> None:
        spectrum = Spectrum.of(standardise(effects, trend)[0])
        self.axes = spectrum.vectors
        self.weakness = spectrum.ridged**-2.0
        self.least = self.weakness[-n_tested:].sum()

    def score(self, frames: Array) -> Array:
        # The score is bounded, and has an exponential tail only in the logarithm of its way to the bound.
        shortfall = self.weakness @ squared_lengths(self.axes, frames.astype(float)) - self.least
        return -np.log(np.maximum(shortfall, 1e-12))


class _Sparse:
    """Whether a few genes stand out along a frame, once the variation that many share is discounted."""

    def __init__(self, effects: Array, trend: Trend) -> None:
        self.whitening = Spectrum.of(standardise(effects, trend)[0]).power(-0.5)
        whitened, self.df = standardise(self.whitening @ effects, trend)
        self.whitened = np.asfortranarray(whitened)

    def scores(self, frames: Array) -> Array:
        """A row for the strongest gene, and one for the log likelihood ratio that some dozens have changed."""
        frames = orthonormal(self.whitening.astype(frames.dtype) @ frames)
        largest = np.zeros(frames.shape[2])
        total = np.zeros(frames.shape[2])
        for genes in gene_batches(frames.shape[2], self.whitened.shape[1]):
            shares = squared_lengths(self.whitened[:, genes], frames)
            largest = np.maximum(largest, shares.max(axis=0))
            total += evidence(shares, self.df, len(frames), _CHANGED_SHARE).sum(axis=0)
        return np.array([-np.log(np.maximum(1 - largest, 1e-12)), total])


def _widening(space: Space, pilot_share: float) -> float:
    """How much more the broad score varies under the null in the observed frame than in a random one.

    The weights were fitted to the Gram matrix, and took out its variation along each unit's own axis. A random frame
    has a part along those axes, and so varies less. A balanced contrast has none. If only some genes gave the
    weights, their error adds variation along the same axes, where the contrast of a small group mostly lies.
    """
    n_axes = space.axes.shape[1]
    n_tested = space.terms.n_tested
    values, vectors = np.linalg.eigh((space.axes @ space.axes.T) ** 2)
    fitted = values > 1e-6 * values[-1]
    own = np.sum(space.axes[:, :n_tested] ** 2, axis=1)
    n_entries = n_axes * (n_axes + 1) / 2
    # A frame's variation in all, and the part of it that lies along the units' own axes.
    total = n_tested * (1 - n_tested / n_axes)
    observed = np.sum((own @ vectors[:, fitted]) ** 2 / values[fitted]) - n_tested**2 / n_axes
    random = total * (fitted.sum() - 1) / (n_entries - 1)
    change = 1 / pilot_share - 2
    in_observed, in_random = total + change * observed, total + change * random
    return float(np.sqrt(max(in_observed / in_random, 1))) if in_random > 1e-9 else 1.0


def _widen(pval: Array, factor: float) -> Array:
    """The p-value of a score whose null is wider by this factor."""
    return np.maximum(special.ndtr(special.ndtri(np.maximum(pval, SMALLEST_PVAL)) / factor), pval)
