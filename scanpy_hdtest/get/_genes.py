"""The test of each gene."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._docs import document
from .._errors import not_found
from .._labels import as_text
from .._results import warn_of_cut_genes
from .._statistics import GENE_COLUMNS
from .._tables import frame
from .._types import Array
from ._stored import Stored, select

if TYPE_CHECKING:
    from anndata import AnnData

_COMPARISON = ("split", "group", "reference")


@document
def genes(
    adata: AnnData,
    key: str | None = None,
    *,
    split: Any = None,
    gene_set: Any = None,
    group: Any = None,
    reference: Any = None,
    gene_symbols: str | None = None,
) -> pd.DataFrame:
    """The genes of a result of :func:`scanpy_hdtest.tl.compare_groups`, strongest first within each comparison.

    Genes with too few counts to be tested are left out. Of a very large screen only each comparison's strongest genes
    are stored, and a warning says so.

    Parameters
    ----------
    {result}
    split, group, reference
        Keep only the comparisons with these labels.
    gene_set
        Keep only the genes of this set.
    {shown_symbols}

    Returns
    -------
    A row for each tested gene of each comparison, with `split`, `group`, `reference`, `gene` and:

    `log2fc`, `log2fc_se`
        The log2 fold change of the group over the reference, and its standard error. For a slope it is per unit of the
        variable, and in a joint test that of the highest group over the lowest. Differences of logarithms are
        brought to base 2 if `scanpy.pp.log1p` made them, and are otherwise left on their own scale.
    `z`, `pval`
        The gene's own test. `z` is the normal score of `pval`, with the sign of `log2fc`.
    `pval_adj`, `pval_fwer`
        `pval` corrected within its comparison, for the false discovery rate and for any false discovery at all.

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.simulate_study()
    >>> hd.tl.compare_groups(adata, "condition", sample_key="donor", split_by="cell_type")
    >>> changed = hd.get.genes(adata, split="Monocyte").query("pval_adj < 0.05")
    >>> len(changed) > 0
    True
    """
    stored = Stored(adata, key)
    if "genes" not in stored.entry:
        raise ValueError(
            f"The result {stored.key!r} has no test of each gene; compare_groups makes one. "
            "For the papers' tests of means, use contributions."
        )
    labels = {"split": split, "group": group, "reference": reference}
    tests = select(stored.table(), **labels)
    if tests["pval"].isna().all():
        raise ValueError(f"Those comparisons could not be made. {tests['note'].iloc[0]}")
    comparisons = select(frame({name: stored.array("genes", name) for name in _COMPARISON}), **labels)
    starts = stored.array("genes", "starts")
    warn_of_cut_genes(stored.array("genes", "n_tested")[comparisons.index], np.diff(starts)[comparisons.index])
    rows = np.concatenate([np.arange(starts[i], starts[i + 1]) for i in comparisons.index])
    positions = stored.array("genes", "gene")
    if gene_set is not None:
        members = set_members(stored)
        if as_text(gene_set) not in members:
            raise KeyError(not_found("gene_set", gene_set, "in the results", members))
        rows = rows[np.isin(positions[rows], members[as_text(gene_set)])]
    comparison_of_row = np.searchsorted(starts, rows, side="right") - 1
    columns = {name: stored.array("genes", name)[comparison_of_row] for name in _COMPARISON}
    columns["gene"] = stored.gene_names("genes", "names", gene_symbols=gene_symbols)[positions[rows]]
    return frame(columns | {name: stored.array("genes", name)[rows] for name in GENE_COLUMNS})


def set_members(stored: Stored) -> dict[str, Array]:
    """Each gene set's genes, as positions among the stored names."""
    if "gene_sets" not in stored.entry:
        return {}
    members = np.split(stored.array("gene_sets", "genes"), stored.array("gene_sets", "starts")[1:-1])
    return dict(zip(stored.array("gene_sets", "names"), members, strict=True))
