"""What the adaptive test finds in one comparison, whether its units are samples or cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._types import Array


@dataclass(frozen=True, kw_only=True)
class SetFindings:
    """An entry for each gene set. A set with no tested gene has NaN, and a note."""

    #: How many of the set's genes were tested.
    n_genes: Array
    statistic: Array
    pval: Array
    pval_broad: Array
    pval_sparse: Array
    distance: Array
    distance_se: Array
    enrichment: Array
    pval_enrichment: Array
    n_resamples: Array
    note: Array
    #: Sets × levels, as in `Findings`.
    null_quantiles: Array

    @classmethod
    def of_filled(cls, n_genes: Array, **columns: Array) -> SetFindings:
        """From `columns` that have entries only for the sets with a tested gene."""
        missing = {"n_resamples": 0, "note": "No gene of the set has enough data to be tested."}
        spread = {}
        for name, values in columns.items():
            spread[name] = np.full((len(n_genes), *values.shape[1:]), missing.get(name, np.nan), values.dtype)
            spread[name][n_genes > 0] = values
        return cls(n_genes=n_genes, **spread)


@dataclass(frozen=True, kw_only=True)
class Findings:
    """The test of all genes at once, the table of genes and, if asked for, the gene sets."""

    pval: float
    pval_broad: float
    pval_sparse: float
    #: Large where the groups differ.
    statistic: float
    #: What the statistic was compared with.
    null: str
    n_resamples: int
    #: Quantiles of the statistic's null distribution, for plots.
    null_quantiles: Array
    distance: float
    distance_se: float
    #: What holds for the whole comparison, its gene sets included.
    notes: list[str]
    #: What holds for `pval` alone.
    pval_note: str = ""
    #: The positions of the units that were used, where that may not be all of them.
    units: Array | None = None
    #: How many of them are in the group and in the reference, if the comparison has those two sides.
    n_group: int = 0
    n_reference: int = 0

    #: The positions of the genes that were tested. The arrays below have an entry for each.
    genes: Array
    log2fc: Array
    log2fc_se: Array
    z: Array
    gene_pval: Array
    gene_pval_adj: Array
    gene_pval_fwer: Array

    sets: SetFindings | None = None
