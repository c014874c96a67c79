"""Genes in which one sample has an extreme value. It may hide a change, but is not allowed to make one."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._errors import preview
from ..._types import Array
from .fits import GeneFits, fit_genes
from .genes import GeneTests
from .moderation import Prior
from .pvalues import false_discovery_rates, normal_score
from .regression import Space
from .weights import Weights

# A unit is an outlier if it holds this share of a gene's squared residuals, and they are so many times the usual.
_OUTLYING_SHARE = 0.6
_OUTLYING_EXCESS = 2
# At the far end of a slope an outlier leaves no residual. It shows by holding this share without the tested terms.
_LONE_SHARE = 0.85
# Of such genes, those with a p-value below this are tested again, and so many of the most extreme.
_SUGGESTIVE = 0.01
_MOST_EXTREME = 100
_ALPHA = 0.05


@dataclass(frozen=True)
class Outliers:
    """An entry for each such gene."""

    genes: Array
    units: Array
    #: The gene's p-value without that unit.
    pval_without: Array

    @classmethod
    def find(cls, weights: Weights, space: Space, fits: GeneFits, prior: Prior, pvals: Array) -> Outliers:
        excess = fits.squares / np.maximum(fits.df, 1) / prior.variance
        stands_out = fits.worst_shares > _OUTLYING_SHARE
        is_lone = fits.worst_shares[0] > _LONE_SHARE
        genes = np.flatnonzero((is_lone | (stands_out.any(axis=0) & (excess > _OUTLYING_EXCESS))) & (fits.df >= 3))
        genes = genes[np.argsort(-excess[genes], kind="stable")]
        genes = genes[(np.arange(len(genes)) < _MOST_EXTREME) | (pvals[genes] < _SUGGESTIVE)]
        # An outlier pulls the tested terms towards itself, so the fit without them is asked first.
        units = np.where(stands_out[0], *fits.worst_units)[genes]
        if not len(genes):
            return cls(genes, units, np.empty(0))
        without = weights.tempered(genes)
        without[units, np.arange(len(genes))] *= 1e-6
        refits = fit_genes(weights.family, genes, space, without, without)
        refits = replace(refits, df=refits.df - 1)
        return cls(genes, units, GeneTests.of(refits, Prior(prior.variance[genes], prior.df)).pval)

    def discounted(self, tests: GeneTests) -> GeneTests:
        """Each gene takes the larger of its p-values with and without its outlier."""
        pval = tests.pval.copy()
        pval[self.genes] = np.maximum(pval[self.genes], self.pval_without)
        return replace(tests, pval=pval, z=np.copysign(normal_score(pval), tests.change))

    def notes(self, pvals: Array, unit_names: Array, gene_names: Array) -> list[str]:
        """Name the samples that hide a gene's change, or would make one. `pvals` are not yet discounted."""
        called = false_discovery_rates(pvals)[self.genes] < _ALPHA
        # Leaving out the worst value flatters any gene, so the bar is a tenth of Bonferroni's.
        hidden = ~called & (self.pval_without < _ALPHA / 10 / len(pvals))
        made = called & (self.pval_without > _ALPHA)
        findings = (
            (hidden, "hides the change in {}. Check it, or compare again without it."),
            (made, "makes the fold change of {}, and does not count towards its p-value."),
        )
        return [
            f"An extreme value in the sample {preview(np.unique(unit_names[self.units[flagged]]), 3)} "
            + finding.format(preview(gene_names[self.genes[flagged]], 3))
            for flagged, finding in findings
            if flagged.any()
        ]
