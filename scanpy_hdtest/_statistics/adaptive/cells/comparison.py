"""One comparison, from its sums and its few cells in memory to the findings."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from ...._types import Array, Block
from ..enrichment import against_random_sets
from ..findings import Findings, SetFindings
from ..pvalues import SMALLEST_PVAL, false_discovery_rates, normal_score, resolution_note
from ..sets import membership
from .cells import Cells, Sides
from .contrast import Contrast
from .effects import Distances, Effects
from .genes import GeneFit
from .nulls import Multipliers, Relabelling, Shuffling
from .scores import Changes, Enrichments, Null, Overall, calibrate
from .stopping import FamilyWise, Tally
from .sums import Moments, cell_values

# Past this share of the label that the covariates explain, relabelling gives p-values that are too small.
_CONFOUNDED = 0.02


@dataclass(frozen=True)
class Comparison:
    sides: Sides
    #: The held cells, ascending, and their rows.
    held: Array
    block: Block
    #: The moments of the own cells, or None if they are all held.
    own: Moments | None
    #: Those of the other side or, if that is all the rest, of the whole pool.
    other: Moments
    other_is_pool: bool
    rng: np.random.Generator
    #: Whether compiled loops add up the draws, which gives the same sums.
    compiled: bool

    def findings(self, cells: Cells, gene_sets: sparse.csr_array | None, n_resamples: int) -> Findings:
        sides = self.sides
        contrast = Contrast(cells, sides)
        own = self.own or self._own_moments(cells, contrast)
        fit = GeneFit(contrast, self.other if self.other_is_pool else own + self.other)
        effects = Effects(fit, own)

        positions, stand_for = sides.witnesses()
        witness_values = self._values(contrast, positions)
        witnesses = fit.residuals(witness_values, positions)
        null: Null
        if sides.large:
            weights = (contrast.coefficients[positions] * np.sqrt(stand_for)).astype(np.float32)
            n_seen = (witness_values != 0).sum(axis=0)[fit.genes]
            null = Multipliers(fit, effects.total, effects.selves, witnesses * weights[:, None], n_seen, self.rng)
        else:
            kind = Shuffling if contrast.confounding > _CONFOUNDED else Relabelling
            null = kind(fit, self._values(contrast, sides.exchanged()), self.rng, self.compiled)

        observed = null.observed()
        scores = observed.z[0].astype(float)
        overall = Overall(observed)
        family_wise = FamilyWise(scores**2)
        if gene_sets is None:
            calibrate(null, [overall], family_wise, n_resamples)
        else:
            set_weights = gene_sets[:, fit.genes]
            filled = set_weights[np.diff(set_weights.indptr) > 0]
            changes = Changes(observed, filled)
            enrichments = Enrichments(observed, filled)
            calibrate(null, [overall, changes, enrichments], family_wise, n_resamples)

        log2fc, log2fc_se = effects.fold_changes()
        gene_pval, gene_pval_fwer = _gene_pvals(scores, log2fc, family_wise)
        log2fc = -log2fc if sides.swapped else log2fc
        z = np.copysign(normal_score(gene_pval), log2fc)
        distances = Distances(effects, scores, witnesses, positions, stand_for)
        distance, distance_se = distances.of(np.ones((1, self.block.shape[1])))
        sets = None
        if gene_sets is not None:
            sets = _set_findings(changes.tally, enrichments.tally, set_weights, z, distances.of(membership(gene_sets)))

        tally = overall.tally
        pval = max(float(tally.pval[0]), _least_pval(sides))
        return Findings(
            pval=pval,
            pval_broad=float(tally.part_pvals[0, 0]),
            pval_sparse=float(tally.part_pvals[1, 0]),
            statistic=float(tally.statistic[0]),
            null=null.name,
            n_resamples=int(tally.n_draws[0]),
            null_quantiles=tally.null_quantiles[0],
            distance=float(distance[0]),
            distance_se=float(distance_se[0]),
            notes=sides.notes,
            pval_note=resolution_note(pval, int(tally.n_draws[0])),
            units=contrast.pool[sides.shared[contrast.strata]],
            genes=fit.genes,
            log2fc=log2fc,
            log2fc_se=log2fc_se,
            z=z,
            gene_pval=gene_pval,
            gene_pval_adj=false_discovery_rates(gene_pval),
            gene_pval_fwer=gene_pval_fwer,
            sets=sets,
        )

    def _values(self, contrast: Contrast, positions: Array | slice) -> Block:
        """Of the cells at these positions in the pool."""
        rows = np.searchsorted(self.held, contrast.pool[positions])
        return cell_values(self.block[rows], contrast.root[positions])

    def _own_moments(self, cells: Cells, contrast: Contrast) -> Moments:
        own = contrast.own
        covariates = cells.covariates[self.sides.own]
        values = self._values(contrast, own)
        return Moments.of(values, contrast.strata[own], contrast.n_strata, contrast.root[own], covariates)


def _gene_pvals(scores: Array, changes: Array, family_wise: FamilyWise) -> tuple[Array, Array]:
    """Each gene's own p-value, and its family-wise one."""
    # The correction for skewness moves the scores' median to zero, and may turn the sign of a very weak one.
    pvals = np.maximum(2 * special.ndtr(-np.abs(scores) * (scores * changes > 0)), SMALLEST_PVAL)
    adjusted = family_wise.adjust(pvals)
    # Some genes have heavier tails than their skewness tells. The draws show it, and then break Bonferroni's bound.
    return np.maximum(pvals, adjusted / len(pvals)), adjusted


def _set_findings(
    changes: Tally, enrichments: Tally, weights: sparse.csr_array, z: Array, distances: tuple[Array, Array]
) -> SetFindings:
    """`weights` are sets × tested genes. The tallies are of the sets that have such a gene."""
    n_genes = np.diff(weights.indptr)
    filled = n_genes > 0
    enrichment, pval_random = against_random_sets(z, weights[filled])
    distance, distance_se = distances
    return SetFindings.of_filled(
        n_genes,
        statistic=changes.statistic,
        pval=changes.pval,
        pval_broad=changes.part_pvals[0],
        pval_sparse=changes.part_pvals[1],
        distance=distance[filled],
        distance_se=distance_se[filled],
        enrichment=enrichment,
        # The draws respect the correlation among a set's genes, and random sets the spread of the changes.
        pval_enrichment=np.maximum(enrichments.pval, pval_random),
        n_resamples=changes.n_draws,
        note=np.array([resolution_note(*each) for each in zip(changes.pval, changes.n_draws, strict=True)], object),
        null_quantiles=changes.null_quantiles,
    )


def _least_pval(sides: Sides) -> float:
    """One over the number of ways to label the cells."""
    ways = special.gammaln(sides.n_cells + 1) - special.gammaln(sides.n_own + 1) - special.gammaln(sides.n_other + 1)
    return float(np.exp(-ways.sum()))
