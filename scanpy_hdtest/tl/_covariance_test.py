"""Do groups share a covariance?"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._docs import document
from .._nulls import PERMUTED_NULLS, Null
from .._read import DEFAULT_MEMORY_LIMIT, Run
from .._statistics import CovarianceTest
from .._study import (
    Data,
    GroupStudy,
    check_design,
    comparisons,
    match_gene_sets,
)
from .._types import GeneSets, Mask, SampleKey, Seed
from ._output import Output

if TYPE_CHECKING:
    from anndata import AnnData


@document
def covariance_test(
    adata: AnnData,
    groupby: str,
    *,
    groups: Sequence[Any] | None = None,
    method: str = "auto",
    use: str = "X",
    layer: str | None = None,
    mask_obs: Mask = None,
    mask_var: Mask = None,
    gene_symbols: str | None = None,
    sample_key: SampleKey = None,
    aggregate: str = "auto",
    min_cells: int = 10,
    split_by: str | None = None,
    gene_sets: GeneSets | None = None,
    min_genes: int = 5,
    null: str = "auto",
    n_resamples: int | None = None,
    rng: Seed = 0,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
    corr_method: str = "benjamini-hochberg",
    key_added: str | None = None,
    out: bool = False,
) -> pd.DataFrame | None:
    """Test whether groups share a covariance, as the pooled mean tests assume.

    Parameters
    ----------
    {adata}
    {groups}
    method
        `"li_chen"` (two groups) or `"schott"`. `"auto"` takes the first where it applies.
    {matrix}
    {gene_symbols}
    {sample_key}
    {aggregate}
    {split_by}
    {gene_sets}
    null
        `"permutation"`, of the units less their groups' centres; `"asymptotic"` (as published); or `"auto"`, which
        permutes up to 3,000 units, of which up to 1,000 are outside the largest group.
    {resamples}
    {memory_limit}
    {output}

    Returns
    -------
    {returns}

    {references li schott}

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> table = hd.tl.covariance_test(hd.datasets.pbmc68k(), "bulk_labels", groups=["Dendritic", "CD19+ B"], out=True)
    >>> table["method"].item(), bool(table["pval"].item() < 0.001)
    ('li_chen', True)
    """
    output = Output(adata, "covariance_test", corr_method, key_added, out)
    run = Run.of(memory_limit, rng=rng)
    asked = Null.of(null, n_resamples, run.seed, PERMUTED_NULLS)
    statistic = CovarianceTest(method)
    data = Data(adata, use, layer, mask_obs, mask_var, gene_symbols)
    sets = match_gene_sets(gene_sets, data.labels, data.genes, min_genes)
    study = GroupStudy(data, sample_key, aggregate, min_cells, split_by, groupby=groupby, groups=groups)
    hypotheses = comparisons(study, statistic.smallest_group, statistic.pairing, run)
    hypotheses = statistic.admit(hypotheses, sets, asked, run)
    check_design(study)
    with data.naming_bad_values():
        response = study.read(run)
        results = statistic.screen(response, hypotheses, sets, asked)
    return output.store(study, results, response, sets, asked)
