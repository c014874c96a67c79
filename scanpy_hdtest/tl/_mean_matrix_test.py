"""Is the genes × columns mean constant within groups of columns?"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._docs import document
from .._nulls import Null
from .._read import DEFAULT_MEMORY_LIMIT, Run
from .._statistics import (
    MatrixTest,
)
from .._study import (
    LongStudy,
    check_design,
    match_gene_sets,
    subject_study,
)
from .._types import GeneSets, Mask, Matrix, SampleKey, Seed
from ._output import Output

if TYPE_CHECKING:
    from anndata import AnnData


@document
def mean_matrix_test(
    adata: AnnData,
    column_key: str | None = None,
    *,
    column_groups: Sequence[Sequence[Any]] | None = None,
    gene_groups: Sequence[Sequence[Any]] | None = None,
    mean: Matrix | None = None,
    offset: Matrix | None = None,
    tensor: Matrix | None = None,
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
    """Test whether tissues, or other columns measured on each subject, share a mean profile.

    This is the test of Touloumis, Tavaré and Marioni (2015). Subjects must be independent, and at least four must
    have every column that the hypothesis names.

    Parameters
    ----------
    {adata}
    {columns}
    {grouping}
    {known}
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
    `"contributions"` and `"nulls"` beside them serve :func:`scanpy_hdtest.get.contributions` and the plots.

    {references touloumis}

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.simulate_tissues()
    >>> table = hd.tl.mean_matrix_test(adata, "tissue", sample_key="subject", out=True)
    >>> bool(table["pval"].item() < 0.001)
    True
    """
    output = Output(adata, "mean_matrix_test", corr_method, key_added, out)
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
    constraint = study.axes.constraint(column_groups, gene_groups, mean, offset).on_genes(study.genes)
    if isinstance(study, LongStudy):
        # A subject needs only the columns that the hypothesis names.
        constraint, columns = constraint.without_free_columns()
        hypotheses = study.hypotheses(columns)
    else:
        hypotheses = study.hypotheses()
    # In the transposed test a gene's term depends on its set, so sets cannot share terms.
    statistic = MatrixTest(constraint, by_gene=not out and (gene_groups is None or gene_sets is None))
    hypotheses = statistic.admit(hypotheses, sets, asked, run)
    check_design(study)
    with study.naming_bad_values():
        response = study.read(run)
        results = statistic.screen(response, hypotheses, sets, asked)
    stated = {"column_groups": column_groups, "gene_groups": gene_groups, "mean": mean, "offset": offset}
    return output.store(study, results, response, sets, asked, **stated)
