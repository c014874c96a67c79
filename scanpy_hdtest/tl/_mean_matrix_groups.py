"""Which columns share a mean?"""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from .._docs import document
from .._nulls import Null
from .._read import DEFAULT_MEMORY_LIMIT, Run
from .._statistics import (
    GroupSearch,
)
from .._study import (
    check_design,
    match_gene_sets,
    subject_study,
)
from .._types import GeneSets, Mask, Matrix, SampleKey, Seed
from ._output import Output

if TYPE_CHECKING:
    from anndata import AnnData


@document
def mean_matrix_groups(
    adata: AnnData,
    column_key: str | None = None,
    *,
    tensor: Matrix | None = None,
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
    """Find the columns that share a mean profile, from one pass over the data.

    If the test of all columns rejects, columns are joined as long as no pair within a group is rejected, and the
    groups found are tested together. Columns in one group are not shown to differ, which is not proof that they agree.

    Parameters
    ----------
    {adata}
    {columns}
    alpha
        The level for the overall test and the adjusted pairwise ones.
    {matrix}
    {gene_symbols}
    {sample_key}
    {aggregate}
    {split_by}
    {gene_sets}
    {null}
    {resamples}
    {memory_limit}
    {output}

    Returns
    -------
    {returns}
    The column `step` is `"overall"`, `"pair"` or `"groups"`, and only the pairs of one search are corrected
    together. The table `"groups"` gives each column's group.

    {references touloumis}

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.simulate_tissues()
    >>> hd.tl.mean_matrix_groups(adata, "tissue", sample_key="subject", alpha=0.01)
    >>> hd.get.results(adata, "mean_matrix_groups", table="groups")["group"].tolist()
    [0, 0, 0, 1, 1, 2]
    """
    output = Output(adata, "mean_matrix_groups", corr_method, key_added, out)
    run = Run.of(memory_limit, rng=rng)
    asked = Null.of(null, n_resamples, run.seed)
    study = subject_study(
        adata,
        column_key,
        tensor,
        use=use,
        layer=layer,
        mask_obs=mask_obs,
        mask_var=mask_var,
        gene_symbols=gene_symbols,
        sample_key=sample_key,
        aggregate=aggregate,
        min_cells=min_cells,
        split_by=split_by,
    )
    sets = match_gene_sets(gene_sets, study.axes.genes, study.genes, min_genes)
    statistic = GroupSearch(study.axes, alpha, corr_method)
    hypotheses = statistic.admit(study.hypotheses(), sets, asked, run)
    check_design(study)
    with study.naming_bad_values():
        response = study.read(run)
        results = statistic.screen(response, hypotheses, sets, asked)
    return output.store(study, results, response, sets, asked, alpha=alpha)
