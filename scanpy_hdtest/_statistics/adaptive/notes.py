"""What a reader should know about one comparison among samples, and what to do about it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._errors import preview
from ..._types import Array
from .fits import GeneFits, fit_genes
from .genes import GeneTests
from .model import Layout
from .moderation import Prior
from .regression import Space
from .weights import Weights

_LOW_WEIGHT = 0.15
# A unit is an outlier in a gene if it holds this share of the squared residuals. At most so many genes are refitted.
_OUTLYING_SHARE = 0.6
_MOST_REFITTED = 100
_ALPHA = 0.05


def design_notes(layout: Layout, weights: Weights, n_assignments: int) -> list[str]:
    notes = []
    if n_assignments < 1 / _ALPHA:
        notes.append(
            f"The samples can be assigned in only {n_assignments} ways, so a p-value below {1 / n_assignments:.2g} "
            "leans on normal noise, and a chance likeness among donors can pass for an effect. Check the genes."
        )
    if layout.unpaired.any():
        notes.append(f"{layout.unpaired.sum()} unpaired samples are compared with each other, and count for less.")
    if weights.n_emptied:
        notes.append(
            f"The samples hardly vary in {weights.n_emptied} direction{'s' * (weights.n_emptied > 1)}, as after a "
            "batch correction or with repeated samples, and the test allows for that. It is safer to test uncorrected "
            "values, with the batch as a covariate."
        )
    noisy = weights.height < np.median(weights.height) + np.log(_LOW_WEIGHT)
    if noisy.any():
        notes.append(
            f"Much noisier than the other samples, and given little weight: {preview(np.unique(layout.names[noisy]))}."
        )
    return notes


def outlier_notes(
    weights: Weights, space: Space, fits: GeneFits, prior: Prior, adjusted: Array, unit_names: Array, gene_names: Array
) -> list[str]:
    """Name the samples whose extreme value alone hides a gene's change, or makes it."""
    excess = fits.squares / np.maximum(fits.df, 1) / prior.variance
    suspects = np.flatnonzero((fits.worst_share > _OUTLYING_SHARE) & (excess > 3) & (fits.df >= 3))
    if not len(suspects):
        return []
    suspects = suspects[np.argsort(-excess[suspects], kind="stable")[:_MOST_REFITTED]]
    units = fits.worst_unit[suspects]
    without = weights.tempered(suspects)
    without[units, np.arange(len(suspects))] *= 1e-6
    refits = fit_genes(weights.family, suspects, space, without, without)
    refits = replace(refits, df=refits.df - 1)
    pvals = GeneTests.of(refits, Prior(prior.variance[suspects], prior.df)).pval

    called = adjusted[suspects] < _ALPHA
    # Leaving out the worst value flatters any gene, so the bar is a tenth of Bonferroni's.
    hidden = ~called & (pvals < _ALPHA / 10 / len(adjusted))
    made = called & (pvals > _ALPHA)
    return [
        f"An extreme value in the sample {preview(np.unique(unit_names[units[flagged]]), 3)} {verb} the change in "
        f"{preview(gene_names[suspects[flagged]], 3)}. Check it, or compare again without it."
        for flagged, verb in ((hidden, "hides"), (made, "makes"))
        if flagged.any()
    ]
