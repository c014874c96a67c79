"""Whether gene sets changed, with samples as units. All sets share one fit and one set of draws."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._types import Array
from .enrichment import against_random_sets
from .findings import SetFindings
from .fits import GeneFits
from .moderation import Trend, standardise
from .pvalues import Combination, counted, resolution_note
from .rotations import Rotations, squared_lengths
from .set_scores import direction_pvals, frames_of, squares_pvals, stopping_early, strongest_gene_pvals, sums_of_powers

# Of the broad part, the sparse part and the shift. The first two often see the same change, so they share a half.
_PART_WEIGHTS = np.array([0.3, 0.2, 0.5])


class SetTests:
    """A set's test has three parts: many small changes, a few large ones, and a shift of its genes in one direction.

    Sets are given as a matrix of sets × tested genes.
    """

    def __init__(self, fits: GeneFits, trend: Trend, rotations: Rotations) -> None:
        self.rotations = rotations
        self.n_tested = rotations.n_tested
        self.linear = standardise(fits.linear, trend)[0]
        self.symmetric = standardise(fits.symmetric, trend)[0]

    def findings(self, weights: sparse.csr_array, z: Array, distance: Array, distance_se: Array) -> SetFindings:
        """A stored zero in `weights` is a member without a weight."""
        n_genes = np.diff(weights.indptr)
        filled = n_genes > 0
        weights = weights[np.flatnonzero(filled)]
        most_draws = self.rotations.n_draws
        rows, n_draws = stopping_early(self._changed, membership(weights), most_draws)
        pval, pval_broad, pval_sparse, statistic = rows[:, :4].T
        enrichment, pval_enrichment = self._enrichment(weights, z)
        notes = [resolution_note(each, most_draws) for each in pval]
        if self.n_tested > 1:
            # With a sign, this p-value needs no draws.
            further = [resolution_note(each, most_draws, "pval_enrichment") for each in pval_enrichment]
            notes = [" ".join(pair).strip() for pair in zip(notes, further, strict=True)]
        return SetFindings.of_filled(
            n_genes,
            statistic=statistic,
            pval=pval,
            pval_broad=pval_broad,
            pval_sparse=pval_sparse,
            distance=distance[filled],
            distance_se=distance_se[filled],
            enrichment=enrichment,
            pval_enrichment=pval_enrichment,
            n_resamples=n_draws,
            note=np.array(notes, object),
            null_quantiles=rows[:, 4:],
        )

    def _changed(self, members: sparse.csr_array, n_draws: int) -> Array:
        """For each set: its p-value, those of the broad and the sparse part, its statistic, and null quantiles."""
        summed = (members @ self.linear.T).T

        def score(frames: Array) -> Array:
            squares = sums_of_powers(self.linear, members, frames)
            # The sum of z⁸ is ruled by the largest few, and is far cheaper than their maximum.
            extremes = sums_of_powers(self.symmetric, members, frames, squarings=2)
            return np.array([squares, extremes, squared_lengths(summed, frames)], np.float32)

        def largest(row: int) -> float:
            effects = self.linear[:, members.indices[members.indptr[row] : members.indptr[row + 1]]]
            return self._most_held(effects @ effects.T if len(effects) < effects.shape[1] else effects.T @ effects)

        scores = np.concatenate([score(frames) for frames in frames_of(self.rotations, n_draws)], axis=2)
        pval_broad = squares_pvals(scores[0], largest)
        pval_sparse = counted(scores[1, :, 0], scores[1, :, 1:])
        beyond = np.flatnonzero(pval_sparse <= 1 / (n_draws + 1))
        bound = strongest_gene_pvals(self.symmetric, members[beyond], self.n_tested)
        pval_sparse[beyond] = np.minimum(pval_sparse[beyond], bound)
        parts = np.array([pval_broad, pval_sparse, direction_pvals(summed, self.n_tested)])
        whole = Combination.of(parts, scores[:, :, 1:], _PART_WEIGHTS)
        return np.column_stack([whole.pval, pval_broad, pval_sparse, whole.statistic, whole.null_quantiles()])

    def _enrichment(self, weights: sparse.csr_array, z: Array) -> tuple[Array, Array]:
        """Each set's enrichment, and its p-value."""
        if self.n_tested == 1:
            enrichment, pval_random = against_random_sets(z, weights)
            pval_rotated = self._shifted_against_rest(weights, np.sign(enrichment))
        else:
            enrichment, pval_random = against_random_sets(z, abs(weights), signed=False)
            pval_rotated = stopping_early(self._larger_than_rest, abs(weights), self.rotations.n_draws)[0][:, 0]
        # Rotation respects the correlation among a set's genes, and random sets the spread of the changes.
        return enrichment, np.maximum(pval_rotated, pval_random)

    def _shifted_against_rest(self, weights: sparse.csr_array, signs: Array) -> Array:
        """The rotation p-value of each set's weighted sum of effects, less that of all genes, if it has this sign."""
        expected = np.outer(self.linear.mean(axis=1), weights.sum(axis=1))
        shifts = (weights @ self.linear.T).T - expected
        return np.where(shifts[0] * signs > 0, direction_pvals(shifts, 1), 1)

    def _larger_than_rest(self, weights: sparse.csr_array, n_draws: int) -> Array:
        """The same for a joint test, whose effects have a size but no sign: their squares take their place."""
        typical = self.linear @ self.linear.T / self.linear.shape[1]
        totals = weights.sum(axis=1)

        def score(frames: Array) -> Array:
            expected = np.sum(frames * (typical @ frames), axis=(0, 1))
            return sums_of_powers(self.linear, weights, frames) - np.outer(totals, expected)

        def largest(row: int) -> float:
            entries = slice(*weights.indptr[row : row + 2])
            effects = self.linear[:, weights.indices[entries]]
            return self._most_held((effects * weights.data[entries]) @ effects.T - totals[row] * typical)

        scores = np.hstack([score(frames) for frames in frames_of(self.rotations, n_draws)])
        return squares_pvals(scores, largest)[:, None]

    def _most_held(self, gram: Array) -> float:
        """The largest sum of squares that any frame holds of effects with this Gram matrix."""
        return float(np.linalg.eigvalsh(gram)[-self.n_tested :].sum())


def membership(weights: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array((np.ones(weights.nnz), weights.indices, weights.indptr), shape=weights.shape)
