"""Does a term of a linear model matter?"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from .._docs import document
from .._errors import check_choice
from .._nulls import Null
from .._read import DEFAULT_MEMORY_LIMIT, Run
from .._statistics import (
    LINEAR_METHODS,
    LinearTest,
    MatrixTest,
    Statistic,
)
from .._study import (
    Data,
    Factor,
    Formula,
    LongStudy,
    Study,
    check_design,
    column,
    match_gene_sets,
    repeated_hypotheses,
    term_hypotheses,
)
from .._types import GeneSets, Mask, SampleKey, Seed
from ._output import Output

if TYPE_CHECKING:
    from anndata import AnnData


@document
def linear_test(
    adata: AnnData,
    formula: str,
    *,
    term: str | None = None,
    contrast: str | Mapping[str, Any] | ArrayLike | None = None,
    within: str | ArrayLike | None = None,
    theta0: ArrayLike | None = None,
    method: str = "unirep",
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
    """Test a term or contrast of a linear model over all genes at once: CBU = Θ₀ (Chi et al., 2012).

    All units are taken to share one covariance. With `sample_key`, a unit is a sample's cells with the same levels
    of the formula's factors (and of a tested number that takes up to 20 values, such as a dose). A sample with
    several units becomes a block.

    Parameters
    ----------
    {adata}
    formula
        The model over columns of `obs`, in formulaic's grammar, such as `"~ genotype * treatment + age"`. It may
        be rank deficient. Formulas can call Python functions, so do not take them from untrusted sources.
    term
        The term to test, adjusted for all terms that do not contain it (type II). `"Intercept"` tests the mean. It
        may be left out if the formula has only one.
    contrast
        Instead, C: weights on the design's columns, as an array, a mapping of column names to weights, or text such
        as `"dose[T.high] - dose[T.low]"`.
    within
        U: `"profile"` for all contrasts among the genes, a genes × contrasts matrix, or an `obs` column of
        repeated measures on each `sample_key`, for all contrasts among its levels.
    theta0
        Θ₀, with a row for each row of C (or coefficient of the term), and a column for each gene or each column of
        a matrix U.
    {linear_method}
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
    `group` names what was tested, and `distance_sq` is the mean squared distance of a unit's mean from the null.

    {references chi}

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.simulate_study()
    >>> table = hd.tl.linear_test(
    ...     adata, "~ condition + age", term="condition", sample_key="donor", split_by="cell_type", out=True
    ... )
    >>> table.query("pval_adj < 0.001")["split"].tolist()
    ['Monocyte']
    """
    output = Output(adata, "linear_test", corr_method, key_added, out)
    run = Run.of(memory_limit, exact, rng)
    asked = Null.of(null, n_resamples, run.seed)
    check_choice("method", method, LINEAR_METHODS)
    parsed = Formula(formula, term, contrast, adata.obs.columns)
    data = Data(adata, use, layer, mask_obs, mask_var, gene_symbols)
    sets = match_gene_sets(gene_sets, data.labels, data.genes, min_genes)
    columns = [column(adata.obs, name, "formula") for name in parsed.variables]
    slopes = parsed.plain_slopes(columns)
    _check_within(within, theta0, gene_sets, parsed, adata)
    study: Study
    statistic: Statistic
    if isinstance(within, str) and within != "profile":
        # Each subject is one unit, whose response is its genes × levels matrix less each gene's mean.
        study = LongStudy(
            data, sample_key, aggregate, min_cells, split_by, column_key=within, covariates=columns, slopes=slopes
        )
        hypotheses = repeated_hypotheses(study, parsed, run)
        statistic = MatrixTest(study.axes.constraint(), method, by_gene=not out)
    else:
        factors = {series.name: Factor.of(series) for series in columns if parsed.separates_units(series)}
        others = [series for series in columns if series.name not in factors]
        study = Study(
            data,
            sample_key,
            aggregate,
            min_cells,
            split_by,
            factors=list(factors.values()),
            covariates=others,
            tested=parsed.tested_columns(columns),
            slopes=slopes,
        )
        hypotheses = term_hypotheses(study, parsed, columns, theta0 is not None, run)
        # In a profile a gene's term depends on its set, so sets cannot share terms.
        by_gene = not out and (within is None or gene_sets is None)
        statistic = LinearTest(method, within, theta0, len(data.genes), by_gene)
    hypotheses = statistic.admit(hypotheses, sets, asked, run)
    check_design(study)
    with data.naming_bad_values():
        response = study.read(run)
        results = statistic.screen(response, hypotheses, sets, asked)
    stated = {"formula": formula, "term": term, "contrast": contrast, "within": within, "theta0": theta0}
    return output.store(study, results, response, sets, asked, **stated, exact=exact)


def _check_within(within: Any, theta0: Any, gene_sets: Any, parsed: Formula, adata: AnnData) -> None:
    if not isinstance(within, str):
        if within is not None and gene_sets is not None:
            raise ValueError("A within matrix is for one list of genes, and cannot go with gene_sets.")
    elif within != "profile":
        if theta0 is not None:
            raise ValueError(
                "theta0 cannot go with repeated measures; mean_matrix_test has offset for known differences."
            )
        column(adata.obs, within, "within")
        if within in parsed.variables:
            raise ValueError(f"within={within!r} must not be in the formula; term='Intercept' tests its main effect.")
