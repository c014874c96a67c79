"""Bayes-factor MANOVA."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._docs import document
from .._nulls import Null
from .._read import DEFAULT_MEMORY_LIMIT, Run
from .._statistics import (
    BAYES_NULLS,
    BayesManova,
)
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
def bayes_manova(
    adata: AnnData,
    groupby: str,
    *,
    groups: Sequence[Any] | None = None,
    covariance: str = "pairwise",
    projection: str = "dense",
    n_projections: int = 1000,
    n_components: int | None = None,
    alpha: float = 0.05,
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
    """Test whether groups differ in mean by Bayes factors on random projections (Zoh, 2022).

    `statistic` is ψ, the share of projections in which some pair of groups reaches the evidence threshold γ.

    Parameters
    ----------
    {adata}
    {groups}
    {bayes}
    {matrix}
    {gene_symbols}
    {sample_key}
    {aggregate}
    {split_by}
    {gene_sets}
    {memory_limit}
    {output}

    Returns
    -------
    {returns}
    The table adds `n_components`, `f0`, and `gamma`, `tau0` and the median `log_bayes_factor` of the pair that
    differs most. The table `"pairs"` has those for every pair, with its `share` of significant projections, and the
    array `"log_bayes_factors"` has a row for each of those pairs.

    {references zoh}

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.pbmc68k()
    >>> hd.tl.bayes_manova(adata, "bulk_labels", groups=["CD19+ B", "CD56+ NK"], n_projections=100)
    >>> hd.get.results(adata, "bayes_manova", table="pairs")["share"].tolist()
    [1.0]
    """
    output = Output(adata, "bayes_manova", corr_method, key_added, out)
    run = Run.of(memory_limit, rng=rng)
    asked = Null.of(null, n_resamples, run.seed, BAYES_NULLS)
    statistic = BayesManova(covariance, projection, n_projections, n_components, alpha)
    data = Data(adata, use, layer, mask_obs, mask_var, gene_symbols)
    sets = match_gene_sets(gene_sets, data.labels, data.genes, min_genes)
    study = GroupStudy(data, sample_key, aggregate, min_cells, split_by, groupby=groupby, groups=groups)
    hypotheses = comparisons(study, statistic.smallest_group, statistic.pairing, run)
    n_pairs = sum(math.comb(len(hypothesis.sides), 2) for hypothesis in hypotheses if not hypothesis.refusal)
    run.reserve(16.0 * n_pairs * len(sets.genes) * n_projections, "The Bayes factors", "lower n_projections")
    hypotheses = statistic.admit(hypotheses, sets, asked, run)
    check_design(study)
    with data.naming_bad_values():
        response = study.read(run)
        results = statistic.screen(response, hypotheses, sets, asked)
    return output.store(study, results, response, sets, asked, **asdict(statistic))
