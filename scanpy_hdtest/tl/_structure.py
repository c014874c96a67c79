"""Are two sets of genes independent? Are all variances equal, and all correlations?"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._docs import document
from .._nulls import PERMUTED_NULLS, Null
from .._read import DEFAULT_MEMORY_LIMIT, Run
from .._statistics import (
    IndependenceTest,
    IntraclassTest,
    two_sets,
)
from .._study import (
    Data,
    MatchedSets,
    Study,
    check_design,
    check_levels,
    match_gene_sets,
    whole_splits,
)
from .._types import GeneSets, Mask, SampleKey, Seed
from ._output import Output

if TYPE_CHECKING:
    from anndata import AnnData


@document
def independence_test(
    adata: AnnData,
    genes: Sequence[Any],
    other: Sequence[Any] | None = None,
    *,
    groupby: str | None = None,
    scale: bool = False,
    method: str = "srivastava_reid",
    use: str = "X",
    layer: str | None = None,
    mask_obs: Mask = None,
    mask_var: Mask = None,
    gene_symbols: str | None = None,
    sample_key: SampleKey = None,
    aggregate: str = "auto",
    min_cells: int = 10,
    split_by: str | None = None,
    null: str = "auto",
    n_resamples: int | None = None,
    rng: Seed = 0,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
    corr_method: str = "benjamini-hochberg",
    key_added: str | None = None,
    out: bool = False,
) -> pd.DataFrame | None:
    """Test whether two sets of genes are independent (Srivastava and Reid, 2012).

    Parameters
    ----------
    {adata}
    genes, other
        The names of the two sets' genes, or boolean masks. `other` defaults to all the remaining genes.
    groupby
        Pool the covariance within the levels of this `obs` column, so that their means do not count as dependence.
    {scale}
    {structure_method}
    {matrix}
    {gene_symbols}
    {sample_key}
    {aggregate}
    {split_by}
    null
        `"permutation"`, `"asymptotic"` (as published), or `"auto"`, which permutes up to 1,000 units.
    {resamples}
    {memory_limit}
    {output}

    Returns
    -------
    {returns}

    {references reid}

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.pbmc68k()
    >>> b_cells = adata.obs["bulk_labels"] == "CD19+ B"
    >>> table = hd.tl.independence_test(adata, ["CD79A", "CD79B", "MS4A1"], mask_obs=b_cells, out=True)
    >>> table[["null", "n_units"]].to_numpy().tolist()
    [['permutation', 95]]
    """
    output = Output(adata, "independence_test", corr_method, key_added, out)
    run = Run.of(memory_limit, rng=rng)
    asked = Null.of(null, n_resamples, run.seed, PERMUTED_NULLS)
    data = Data(adata, use, layer, mask_obs, mask_var, gene_symbols)
    used, first = two_sets(data.labels, data.genes, genes, other)
    data.genes = data.genes[used]
    sets = MatchedSets.of_all(len(used))
    statistic = IndependenceTest(method, first, scale)
    group = data.factor(groupby, "groupby")
    check_levels(group, data.rows, "groupby")
    study = Study(data, sample_key, aggregate, min_cells, split_by, factors=[group])
    hypotheses = whole_splits(study, group)
    hypotheses = statistic.admit(hypotheses, sets, asked, run)
    check_design(study)
    with data.naming_bad_values():
        response = study.read(run)
        results = statistic.screen(response, hypotheses, sets, asked)
    return output.store(study, results, response, sets, asked, genes=genes, other=other, groupby=groupby, scale=scale)


@document
def intraclass_test(
    adata: AnnData,
    *,
    groupby: str | None = None,
    variant: str = "printed",
    method: str = "srivastava_reid",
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
    """Test whether all genes have one variance and all pairs one correlation (Srivastava and Reid, 2012).

    Parameters
    ----------
    {adata}
    groupby
        Pool the covariance within the levels of this `obs` column.
    {variant}
    {structure_method}
    {matrix}
    {gene_symbols}
    {sample_key}
    {aggregate}
    {split_by}
    {gene_sets}
    null
        `"permutation"`, which shuffles the genes within each unit; `"asymptotic"` (as published); or `"auto"`, which
        shuffles unless the matrix is large (past about 60 × 3,000, or 2,000 × 80).
    n_resamples
        The most shuffles to draw. By default 1,999.
    rng
        A seed or a generator. The result does not depend on how the data is stored.
    {memory_limit}
    {output}

    Returns
    -------
    {returns}

    {references reid}

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> table = hd.tl.intraclass_test(hd.datasets.pbmc68k(), groupby="bulk_labels", out=True)
    >>> bool(table["pval"].item() < 0.001)
    True
    """
    output = Output(adata, "intraclass_test", corr_method, key_added, out)
    run = Run.of(memory_limit, rng=rng)
    asked = Null.of(null, n_resamples, run.seed, PERMUTED_NULLS)
    statistic = IntraclassTest(method, variant)
    data = Data(adata, use, layer, mask_obs, mask_var, gene_symbols)
    sets = match_gene_sets(gene_sets, data.labels, data.genes, min_genes)
    group = data.factor(groupby, "groupby")
    check_levels(group, data.rows, "groupby")
    study = Study(data, sample_key, aggregate, min_cells, split_by, factors=[group])
    hypotheses = whole_splits(study, group)
    hypotheses = statistic.admit(hypotheses, sets, asked, run)
    check_design(study)
    with data.naming_bad_values():
        response = study.read(run)
        results = statistic.screen(response, hypotheses, sets, asked)
    return output.store(study, results, response, sets, asked, groupby=groupby, variant=variant)
