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
from .rotations import Rotations, evidence, orthonormal, squared_lengths
from .spectrum import Spectrum

# The share of genes that the sparse part expects to have changed.
_CHANGED_SHARE = 0.01


@dataclass(frozen=True)
class Overall:
    pval_broad: float
    pval_sparse: float
    combination: Combination


def overall_test(fits: GeneFits, trend: Trend, rotations: Rotations, *, weighted: bool) -> Overall:
    broad, broad_draws = _broad_scores(standardise(fits.linear, trend)[0], rotations)
    pval_broad = upper_tail(broad, broad_draws)
    if weighted:
        pval_broad = _widen(pval_broad, _widening(rotations.space))
    sparse, sparse_draws = _sparse_scores(fits.symmetric, trend, rotations)
    pval_sparse = upper_tail(sparse, sparse_draws)
    combination = Combination.of(np.array([pval_broad, pval_sparse]), np.array([broad_draws, sparse_draws]))
    return Overall(float(pval_broad), float(pval_sparse), combination)


def _broad_scores(effects: Array, rotations: Rotations) -> tuple[Array, Array]:
    """Hotelling's statistic with a ridge, which discounts the few strong axes along which donors differ."""
    spectrum = Spectrum.of(effects)
    inverse = 1 / spectrum.ridged
    # The score falls short of its largest possible value by this, and its logarithm has an exponential tail.
    least = inverse[-rotations.n_tested :].sum()

    def score(frames: Array) -> Array:
        shortfall = inverse @ squared_lengths(spectrum.vectors, frames.astype(float)) - least
        return -np.log(np.maximum(shortfall, 1e-12))

    return score(rotations.observed)[0], np.concatenate([score(frames) for frames in rotations])


def _sparse_scores(effects: Array, trend: Trend, rotations: Rotations) -> tuple[Array, Array]:
    """The log likelihood ratio that a few genes have changed, once what many genes share is discounted."""
    whitening = Spectrum.of(standardise(effects, trend)[0]).power(-0.5)
    whitened, df = standardise(whitening @ effects, trend)
    n_genes = effects.shape[1]

    def score(frames: Array) -> Array:
        frames = orthonormal(whitening.astype(frames.dtype) @ frames)
        total = np.zeros(frames.shape[2])
        for genes in gene_batches(frames.shape[2], n_genes):
            total += evidence(squared_lengths(whitened[:, genes], frames), df, len(frames), _CHANGED_SHARE).sum(axis=0)
        return total

    return score(rotations.observed)[0], np.concatenate([score(frames) for frames in rotations])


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
