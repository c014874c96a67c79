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
#: With fewer ways to assign the samples than this, relabelling cannot tell whether a p-value is below 0.05.
FEWEST_ASSIGNMENTS = 20
# Relabelling checks the p-values below this, and raises them by at most that factor. Without a bound, one donor in
# six who does not respond would hide any effect.
_CHECKED_BELOW = 0.1
_MOST_RAISED = 10


@dataclass(frozen=True)
class Overall:
    pval_broad: float
    pval_sparse: float
    combination: Combination
    n_draws: int
    #: The distinct ways to assign the samples that were met. It is all of them where they are few.
    n_assignments: int


def overall_test(fits: GeneFits, trend: Trend, rotations: Rotations, *, weighted: bool) -> Overall:
    """`weighted` says whether the units' weights were estimated from the same genes."""
    broad = _Broad(fits.linear, trend, rotations.n_tested)
    sparse = _Sparse(fits.symmetric, trend)

    def score(frames: Array) -> Array:
        return np.vstack([broad.score(frames), sparse.scores(frames)])

    observed = score(rotations.observed)[:, 0]
    for stage in rotations.stages:
        draws = np.hstack([score(frames) for frames in stage])
        pvals = upper_tail(observed, draws)
        if weighted:
            pvals[0] = _widen(pvals[0], _widening(rotations.space))
        either = Combination.of(pvals[1:], draws[1:])
        combination = Combination.of(np.array([pvals[0], either.pval]), np.array([draws[0], either.draws]))
        if combination.pval > PLAINLY_LARGE:
            break

    # Rotation takes the genes to be normal. But donors fall into kinds, and some assignments follow those by chance.
    others = rotations.relabellings()
    n_assignments = others.shape[2] + 1
    if n_assignments >= FEWEST_ASSIGNMENTS and pvals.min() < _CHECKED_BELOW:
        beaten = np.count_nonzero(score(others) > observed[:, None], axis=1) / n_assignments
        pvals = np.clip(beaten, pvals, _MOST_RAISED * pvals)

    either = Combination.of(pvals[1:], draws[1:])
    combination = Combination.of(np.array([pvals[0], either.pval]), np.array([draws[0], either.draws]))
    return Overall(float(pvals[0]), float(either.pval), combination, draws.shape[1], n_assignments)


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


def _widening(space: Space) -> float:
    """How much more the broad score varies under the null in the observed frame than in a random one.

    The weights were fitted to the Gram matrix, and took out its variation along each unit's own axis. A random frame
    has a part along those axes, and so varies less. A balanced contrast has none.
    """
    n_axes = space.axes.shape[1]
    n_tested = space.terms.n_tested
    values, vectors = np.linalg.eigh((space.axes @ space.axes.T) ** 2)
    fitted = values > 1e-6 * values[-1]
    own = np.sum(space.axes[:, :n_tested] ** 2, axis=1)
    observed = n_tested - np.sum((own @ vectors[:, fitted]) ** 2 / values[fitted])
    n_entries = n_axes * (n_axes + 1) / 2
    random = n_tested * (1 - n_tested / n_axes) * (n_entries - fitted.sum()) / (n_entries - 1)
    return float(np.sqrt(max(observed / random, 1))) if random > 0 else 1.0


def _widen(pval: Array, factor: float) -> Array:
    """The p-value of a score whose null is wider by this factor."""
    return np.maximum(special.ndtr(special.ndtri(np.maximum(pval, SMALLEST_PVAL)) / factor), pval)
