"""Which of an ordered list of hypotheses does each gene set follow?"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._docs import document
from .._nulls import Null
from .._read import DEFAULT_MEMORY_LIMIT, Run
from .._statistics import (
    Classification,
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
def mean_matrix_classify(
    adata: AnnData,
    column_key: str | None = None,
    *,
    gene_sets: GeneSets,
    hypotheses: Mapping[str, Sequence[Sequence[Any]] | None],
    min_genes: int = 5,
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
    null: str = "auto",
    n_resamples: int | None = None,
    rng: Seed = 0,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
    corr_method: str = "benjamini-hochberg",
    key_added: str | None = None,
    out: bool = False,
) -> pd.DataFrame | None:
    """Give each gene set the first of an ordered list of hypotheses that it does not reject.

    This is the stepwise procedure of Touloumis, Tavaré and Marioni (2015, section 4.1). Each step is corrected over
    the sets that reach it.

    Parameters
    ----------
    {adata}
    {columns}
    {gene_sets}
    hypotheses
        Names, and the `column_groups` of each (`None` for all columns), simplest first.
    alpha
        The level for the adjusted p-values.
    {matrix}
    {gene_symbols}
    {sample_key}
    {aggregate}
    {split_by}
    {null}
    {resamples}
    {memory_limit}
    {output}

    Returns
    -------
    {returns}
    There is a row for each test made, with the hypothesis as `group`. The column `assigned` gives the set's
    hypothesis, and is empty if it has none.

    {references touloumis}

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.simulate_tissues()
    >>> steps = {"constant": None, "by organ": [["cortex", "hippocampus", "cerebellum"], ["spleen", "thymus"]]}
    >>> sets = adata.uns["gene_sets"]
    >>> table = hd.tl.mean_matrix_classify(
    ...     adata, "tissue", sample_key="subject", gene_sets=sets, hypotheses=steps, alpha=0.01, out=True
    ... )
    >>> dict(zip(table["gene_set"], table["assigned"]))["housekeeping"]
    'constant'
    """
    output = Output(adata, "mean_matrix_classify", corr_method, key_added, out)
    run = Run.of(memory_limit, rng=rng)
    asked = Null.of(null, n_resamples, run.seed)
    if gene_sets is None:
        raise TypeError("gene_sets must be given: they are what is classified.")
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
    statistic = Classification(study.axes, hypotheses, alpha, corr_method)
    splits = statistic.admit(study.hypotheses(), sets, asked, run)
    check_design(study)
    with study.naming_bad_values():
        response = study.read(run)
        results = statistic.screen(response, splits, sets, asked)
    return output.store(study, results, response, sets, asked, hypotheses=hypotheses, alpha=alpha)
