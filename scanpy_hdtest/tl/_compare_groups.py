"""Do conditions differ, how far, and through which genes and pathways?"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._docs import document
from .._nulls import Null
from .._read import DEFAULT_MEMORY_LIMIT, Run
from .._statistics import AdaptiveTest, CellTest, Statistic
from .._study import (
    Data,
    GroupStudy,
    Hypothesis,
    SlopeStudy,
    check_design,
    compares_cells,
    comparisons,
    control_comparisons,
    is_slope,
    match_gene_sets,
    read_values,
    with_merged_units,
)
from .._types import GeneSets, Mask, SampleKey, Seed
from ._controls import control_tables
from ._output import Output

if TYPE_CHECKING:
    from anndata import AnnData


@document
def compare_groups(
    adata: AnnData,
    groupby: str,
    *,
    groups: Sequence[Any] | None = None,
    reference: Any = None,
    pairwise: bool = False,
    covariates: str | Sequence[str] | None = None,
    sample_key: SampleKey = None,
    min_cells: int = 10,
    split_by: str | None = None,
    gene_sets: GeneSets | None = None,
    min_genes: int = 5,
    values: str = "auto",
    size_key: str | None = None,
    control_key: str | None = None,
    units: str = "auto",
    use: str = "X",
    layer: str | None = None,
    mask_obs: Mask = None,
    mask_var: Mask = None,
    gene_symbols: str | None = None,
    n_resamples: int | None = None,
    rng: Seed = 0,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
    corr_method: str = "benjamini-hochberg",
    key_added: str | None = None,
    out: bool = False,
) -> pd.DataFrame | None:
    """Test whether groups differ in expression, and say how far, and through which genes and pathways.

    One p-value is sensitive both to a few large changes and to many small ones. Give raw counts if you have them.
    To say something about a condition, pass `sample_key`, so that donors and not cells are compared. A donor who is
    seen in several groups makes the comparison paired. Without `sample_key` each row is a unit: a bulk sample, or a
    cell of a perturbation screen.

    Parameters
    ----------
    {adata}
    groupby
        The `obs` column that holds the groups. A column of floats, or of integers with too many values to be groups,
        such as age, is tested as a slope, unless `groups`, `reference` or `pairwise` is given. `"C(name)"` always
        gives groups, and `"I(name)"` a slope.
    groups
        The levels to keep. The others are left out of everything.
    reference
        A level to compare each group with, or `"rest"`. By default the first category of two groups; more groups get
        one joint test, unless the units are cells. Signs are group less reference.
    pairwise
        Test every pair of groups.
    covariates
        Columns of `obs` to adjust for, such as a batch. Numeric ones enter linearly, others as factors;
        `"C(name)"` makes a factor of numeric codes.
    {sample_key}
    min_cells
        A sample's cells in one group and split are left out if they are fewer, unless every sample is a single row.
    {split_by}
    gene_sets
        Test each of these sets instead of all genes: a mapping of names to genes, the path of a GMT, CSV or TSV
        file, or a table with the columns `source` and `target`. Signed weights, in a column `weight` or as a mapping
        of genes to weights, enter `enrichment`.
    min_genes
        Sets with fewer genes in the data are skipped.
    {values}
    size_key
        The `obs` column of each row's total counts, for a matrix that holds only some of the genes.
    control_key
        In a screen, the `obs` column that divides the reference's cells, such as their guides. Each level is tested
        against the others, and the call warns if they do not look null.
    {units}
    {matrix}
    {gene_symbols}
    {draws}
    {memory_limit}
    {output}

    Returns
    -------
    {returns}
    There is a row for each comparison, split and gene set, with:

    `pval`, `pval_adj`
        Whether anything changed. `pval_broad` looks for many small changes, and `pval_sparse` for a few large ones.
    `n_group`, `n_reference`
        The number of samples or cells on each side.
    `distance`, `distance_se`
        How far apart the groups are: for counts, the root mean square relative change in expression.
    `n_changed`, `top_genes`
        The number of genes at a false discovery rate of 5%, and the three strongest, with their signs.
    `enrichment`, `pval_enrichment`, `pval_enrichment_adj`
        For a gene set: which way it moved against the other genes, and whether it moved more than they did.

    :func:`scanpy_hdtest.get.genes` gives the table of genes. With `control_key`, the table `"controls"` has the same
    columns for each control guide.

    References
    ----------
    The test is this package's own. :doc:`/methods/adaptive` and :doc:`/methods/cells` give its assumptions, and the
    work that it builds on.

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.simulate_study()
    >>> hd.tl.compare_groups(adata, "condition", sample_key="donor", split_by="cell_type")
    >>> hd.get.results(adata).query("pval_adj < 0.01")["split"].tolist()
    ['Monocyte']
    """
    output = Output(adata, "compare_groups", corr_method, key_added, out)
    run = Run.of(memory_limit, rng=rng)
    asked = Null.of("auto", n_resamples, run.seed)
    data = Data(adata, use, layer, mask_obs, mask_var, gene_symbols)
    sets = match_gene_sets(gene_sets, data.labels, data.genes, min_genes, weighted=True)
    names_levels = groups is not None or reference is not None or pairwise
    study: SlopeStudy | GroupStudy
    if not names_levels and is_slope(data, groupby, sample_key):
        study = SlopeStudy(data, sample_key, min_cells, split_by, groupby=groupby, covariates=covariates)
    else:
        study = GroupStudy(
            data,
            sample_key,
            "auto",
            min_cells,
            split_by,
            groupby=groupby,
            groups=groups,
            reference=reference,
            covariates=covariates,
        )
        if len(study.levels) == 2 and reference is None and not pairwise:
            study.take_first_as_reference()
    with data.naming_bad_values():
        of_cells = compares_cells(study, units, pairwise, run)
    statistic = (CellTest if of_cells else AdaptiveTest)(corr_method, _to_log2(data))
    hypotheses = statistic.admit(_hypotheses(study, statistic, pairwise, run), sets, asked, run)
    check_design(study)
    controls = [] if control_key is None else control_comparisons(study, hypotheses, control_key)
    with data.naming_bad_values():
        response = read_values(study, values, size_key, of_cells, run)
        if study.empty.any():  # they are missing, and must not count in deciding who is paired
            hypotheses = statistic.admit(_hypotheses(study, statistic, pairwise, run), sets, asked, run)
        response = with_merged_units(response, study)
        results = statistic.screen(response, hypotheses, sets, asked)
        if controls:
            results.further.update(control_tables(statistic.screen(response, controls, sets, asked), corr_method))
    return output.store(study, results, response, sets, asked, pairwise=pairwise, control_key=control_key)


def _hypotheses(study: SlopeStudy | GroupStudy, statistic: Statistic, pairwise: bool, run: Run) -> list[Hypothesis]:
    if isinstance(study, SlopeStudy):
        return study.hypotheses(run)
    of_cells = isinstance(statistic, CellTest)
    return comparisons(study, statistic.smallest_group, statistic.pairing, run, pairwise, of_cells)


def _to_log2(data: Data) -> float:
    """`scanpy.pp.log1p` records its base. Other logarithms are taken to be to base 2, as those of arrays are."""
    record = data.adata.uns.get("log1p")
    if not isinstance(record, Mapping) or data.var is None:
        return 1.0
    return math.log2(float(record.get("base") or math.e))
