"""Tests of gene sets. All sets share one fit and one set of draws."""

from __future__ import annotations

import numpy as np
from scipy import sparse, special

from ..._nulls import LEVELS
from ..._types import Array
from .enrichment import against_random_sets
from .findings import SetFindings
from .fits import GeneFits
from .moderation import Trend, standardise
from .pvalues import SMALLEST_PVAL, Combination, counted, resolution_note, upper_tail
from .regression import dot
from .rotations import Rotations, evidence, squared_lengths

# Sets × draws that are held at once, and genes × draws.
_SCORES_AT_ONCE = 2**21
_VALUES_AT_ONCE = 2**19
# The share of a set's genes that the sparse part expects to have changed.
_CHANGED_SHARE = 0.05


class SetTests:
    """A set's test has three parts: many small changes, a few large ones, and a shift of its genes in one direction."""

    def __init__(self, fits: GeneFits, trend: Trend, rotations: Rotations) -> None:
        self.rotations = rotations
        self.linear = standardise(fits.linear, trend)[0]
        self.symmetric, self.df = standardise(fits.symmetric, trend)

    def findings(self, weights: sparse.csr_array, z: Array, distance: Array, distance_se: Array) -> SetFindings:
        """`weights` is sets × tested genes. A stored zero is a member without a weight."""
        n_genes = np.diff(weights.indptr)
        filled = np.flatnonzero(n_genes)
        statistic, pval, pval_broad, pval_sparse, pval_rotated = np.full((5, len(n_genes)), np.nan)
        quantiles = np.full((len(n_genes), len(LEVELS)), np.nan)
        signed = self.rotations.n_tested == 1
        weights = weights if signed else abs(weights)
        height = max(_SCORES_AT_ONCE // self.rotations.n_draws, 1)
        for start in range(0, len(filled), height):
            some = filled[start : start + height]
            part_pvals, combination = self._test(membership(weights[some]))
            statistic[some] = combination.statistic
            pval[some] = combination.pval
            quantiles[some] = combination.null_quantiles()
            pval_broad[some] = part_pvals[0]
            pval_sparse[some] = part_pvals[1]
            pval_rotated[some] = (self._shift_against_rest if signed else self._more_than_rest)(weights[some])

        enrichment, pval_random = against_random_sets(z, weights, signed=signed)
        notes = [
            resolution_note(each, self.rotations.n_draws)
            if size
            else "No gene of the set has enough data to be tested."
            for each, size in zip(pval, n_genes, strict=True)
        ]
        return SetFindings(
            n_genes=n_genes,
            statistic=statistic,
            pval=pval,
            pval_broad=pval_broad,
            pval_sparse=pval_sparse,
            distance=np.where(n_genes > 0, distance, np.nan),
            distance_se=np.where(n_genes > 0, distance_se, np.nan),
            enrichment=np.where(n_genes > 0, enrichment, np.nan),
            # Rotation respects the correlation among a set's genes, and random sets the spread of the changes.
            pval_enrichment=np.maximum(pval_rotated, pval_random),
            n_resamples=np.where(n_genes > 0, self.rotations.n_draws, 0),
            note=np.array(notes, object),
            null_quantiles=quantiles,
        )

    def _test(self, members: sparse.csr_array) -> tuple[Array, Combination]:
        """The p-values of the parts (parts × sets), and their combination."""
        summed = (members @ self.linear.T).T
        observed = self._scores(members, summed, self.rotations.observed)[:, :, 0]
        draws = np.concatenate([self._scores(members, summed, frames) for frames in self.rotations], axis=2)
        pvals = np.array(
            [
                self._broad_pvals(members, observed[0], draws[0]),
                upper_tail(observed[1], draws[1]),
                self._direction_pvals(summed),
            ]
        )
        return pvals, Combination.of(pvals, draws)

    def _scores(self, members: sparse.csr_array, summed: Array, frames: Array) -> Array:
        """Parts × sets × frames."""
        scores = np.empty((3, members.shape[0], frames.shape[2]), frames.dtype)
        used = np.unique(members.indices)
        members = members[:, used].astype(frames.dtype)
        linear = self.linear[:, used].astype(frames.dtype)
        symmetric = self.symmetric[:, used].astype(frames.dtype)
        width = max(_VALUES_AT_ONCE // len(used), 64)
        for start in range(0, frames.shape[2], width):
            some = frames[:, :, start : start + width]
            scores[0, :, start : start + width] = members @ squared_lengths(linear, some)
            shares = squared_lengths(symmetric, some)
            scores[1, :, start : start + width] = members @ evidence(shares, self.df, len(frames), _CHANGED_SHARE)
        scores[2] = squared_lengths(summed, frames)
        return scores

    def _broad_pvals(self, members: sparse.csr_array, observed: Array, draws: Array) -> Array:
        """A sum of squares is bounded, and has an exponential tail only in the logarithm of its way to the bound."""
        pvals = counted(observed, draws)
        beyond = np.flatnonzero(observed > draws.max(axis=1))
        bounds = np.empty(len(beyond))
        for at, row in enumerate(beyond):
            effects = self.linear[:, members.indices[members.indptr[row] : members.indptr[row + 1]]]
            gram = effects @ effects.T if len(effects) < effects.shape[1] else effects.T @ effects
            bounds[at] = np.linalg.eigvalsh(gram)[-self.rotations.n_tested :].sum()
        scores = -np.log(np.maximum(1 - np.column_stack([observed[beyond], draws[beyond]]) / bounds[:, None], 1e-12))
        pvals[beyond] = upper_tail(scores[:, 0], scores[:, 1:])
        return pvals

    def _direction_pvals(self, vectors: Array) -> Array:
        """The chance that a random frame holds as much of each vector (axes × sets). It is a beta law, exactly."""
        n_tested = self.rotations.n_tested
        total = dot(vectors, vectors)
        left = np.divide(dot(vectors[n_tested:], vectors[n_tested:]), total, np.ones(len(total)), where=total > 1e-20)
        pvals = special.betainc((len(vectors) - n_tested) / 2, n_tested / 2, np.minimum(left, 1))
        return np.maximum(pvals, SMALLEST_PVAL)

    def _shift_against_rest(self, weights: sparse.csr_array) -> Array:
        """The rotation p-value of each set's weighted sum of effects, less that of all genes."""
        expected = np.outer(self.linear.mean(axis=1), weights.sum(axis=1))
        return self._direction_pvals((weights @ self.linear.T).T - expected)

    def _more_than_rest(self, weights: sparse.csr_array) -> Array:
        """The same for a joint test, whose effects have a size but no sign."""

        def score(frames: Array) -> Array:
            width = max(_VALUES_AT_ONCE // self.linear.shape[1], 64)
            pieces = []
            for start in range(0, frames.shape[2], width):
                sizes = np.sqrt(squared_lengths(self.linear, frames[:, :, start : start + width]))
                pieces.append(weights.astype(frames.dtype) @ (sizes - sizes.mean(axis=0)))
            return np.hstack(pieces)

        draws = np.hstack([score(frames) for frames in self.rotations])
        return upper_tail(score(self.rotations.observed)[:, 0], draws)


def membership(weights: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array((np.ones(weights.nnz), weights.indices, weights.indptr), shape=weights.shape)
