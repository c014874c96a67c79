"""Do groups differ in mean?"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._docs import document
from .._nulls import Null
from .._read import DEFAULT_MEMORY_LIMIT, Run
from .._statistics import (
    MeanTest,
    resolve_blocks,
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
def mean_test(
    adata: AnnData,
    groupby: str,
    *,
    groups: Sequence[Any] | None = None,
    reference: Any = None,
    pairwise: bool = False,
    covariates: str | Sequence[str] | None = None,
    method: str = "auto",
    blocks: int | str | Sequence[Sequence[Any]] | None = None,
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
    exact: bool = False,
    corr_method: str = "benjamini-hochberg",
    key_added: str | None = None,
    out: bool = False,
) -> pd.DataFrame | None:
    """Test whether groups differ in mean expression, over all genes at once.

    To say something about a condition, pass `sample_key`, so that donors and not cells are the units. A sample
    that is seen in several groups makes the comparison paired.

    Parameters
    ----------
    {adata}
    {groups}
    reference
        `None` for one joint test, a level to compare each group with, or `"rest"`.
    pairwise
        Test every pair of groups.
    covariates
        Columns of `obs` to adjust for. Numeric ones enter linearly, others as factors; `"C(name)"` makes a factor of
        numeric codes.
    method
        `"auto"` takes the mean-matrix test for paired designs, Chen–Qin where every group has four units, and
        UNIREP otherwise. Or one of `"chen_qin"`, `"bai_saranadasa"`, `"dempster"`, `"srivastava_du"`,
        `"block_hotelling"`, `"srivastava_fujikoshi"`, `"unirep"` and `"hotelling"`.
    {blocks}
    {matrix}
    {gene_symbols}
    {sample_key}
    {aggregate}
    {split_by}
    {gene_sets}
    {null}
    {resamples}
    {memory_limit}
    {exact}
    {output}

    Returns
    -------
    {returns}
    `"contributions"` and `"nulls"` beside them serve :func:`scanpy_hdtest.get.contributions` and the plots.

    {references chen chi touloumis jiamwattanapong}

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.simulate_study()
    >>> hd.tl.mean_test(adata, "condition", sample_key="donor", split_by="cell_type")
    >>> hd.get.results(adata, "mean_test").query("pval_adj < 0.001")["split"].tolist()
    ['Monocyte']
    """
    output = Output(adata, "mean_test", corr_method, key_added, out)
    run = Run.of(memory_limit, exact, rng)
    asked = Null.of(null, n_resamples, run.seed)
    data = Data(adata, use, layer, mask_obs, mask_var, gene_symbols)
    sets = match_gene_sets(gene_sets, data.labels, data.genes, min_genes)
    statistic = MeanTest(method, resolve_blocks(blocks, data.labels, data.genes, asked), by_gene=not out)
    study = GroupStudy(
        data,
        sample_key,
        aggregate,
        min_cells,
        split_by,
        groupby=groupby,
        groups=groups,
        reference=reference,
        covariates=covariates,
    )
    hypotheses = comparisons(study, statistic.smallest_group, statistic.pairing, run, pairwise)
    hypotheses = statistic.admit(hypotheses, sets, asked, run)
    check_design(study)
    with data.naming_bad_values():
        response = study.read(run)
        results = statistic.screen(response, hypotheses, sets, asked)
    return output.store(study, results, response, sets, asked, pairwise=pairwise, blocks=blocks, exact=exact)
