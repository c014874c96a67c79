"""Each gene's share of a distance."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._limits import MAX_STORED_CONTRIBUTIONS
from .._results import LABELS
from .._tables import frame
from ._stored import Stored, select

if TYPE_CHECKING:
    from anndata import AnnData


def contributions(
    adata: AnnData,
    key: str | None = None,
    *,
    split: Any = None,
    gene_set: Any = None,
    group: Any = None,
    reference: Any = None,
    gene_symbols: str | None = None,
) -> pd.DataFrame:
    """Each gene's contribution to `distance_sq`, largest first within each test.

    A test's contributions sum to its `distance_sq`. Each is unbiased for that gene's squared difference, so a gene
    that does not differ is as often a little below zero as above. They describe a result, and are not tests.

    Parameters
    ----------
    adata
        In memory, backed or lazy. The data is not read again.
    key
        The result's key in `adata.uns`. It may be left out if there is only one result.
    split, gene_set, group, reference
        Keep only the tests with these labels.
    gene_symbols
        A column of `var` whose names to show in place of `var_names`.

    Returns
    -------
    A row for each test and gene: the test's four labels, `gene` and `contribution`.

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.pbmc68k()
    >>> hd.tl.mean_test(adata, "bulk_labels", groups=["CD56+ NK"], reference="CD19+ B")
    >>> hd.get.contributions(adata)["gene"].head(2).tolist()
    ['GNLY', 'NKG7']
    """
    stored = Stored(adata, key)
    if "genes" in stored.entry:
        raise ValueError(f"The result {stored.key!r} has a test of each gene instead of contributions; use get.genes.")
    if "contributions" not in stored.entry:
        raise ValueError(
            f"The result {stored.key!r} has no contributions. They are kept by mean_test, mean_matrix_test and "
            f"linear_test where a term belongs to one gene, up to {MAX_STORED_CONTRIBUTIONS:,} values; "
            "run the test again for the groups or the gene set that you need."
        )
    tests = select(stored.table(), split=split, gene_set=gene_set, group=group, reference=reference)
    if (tests := tests[tests["pval"].notna()]).empty:
        raise ValueError("Those tests could not be made, so they have no contributions; see their note.")
    names = stored.gene_names("contributions", "genes", gene_symbols=gene_symbols)
    values, comparison, sets, set_genes, starts = (
        stored.array("contributions", name) for name in ("values", "comparison", "set", "set_genes", "set_starts")
    )
    ranked = []
    for row in tests.index:
        genes = set_genes[starts[sets[row]] : starts[sets[row] + 1]]
        ranked.append(genes[np.argsort(-values[comparison[row], genes], kind="stable")])
    counts = [len(genes) for genes in ranked]
    genes = np.concatenate(ranked)
    columns = {name: np.repeat(tests[name].to_numpy(), counts) for name in LABELS}
    return frame(
        columns | {"gene": names[genes], "contribution": values[np.repeat(comparison[tests.index], counts), genes]}
    )
