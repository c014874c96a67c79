"""Does a term of a linear model matter?"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._design.advice import advise
from .._design.data import Data, Factor, column
from .._design.formula import Fitted, Model
from .._design.subjects import LongForm, Subjects
from .._design.units import Units, check_levels
from .._docs import document
from .._errors import Untestable, attempt, check_choice, require
from .._read import DEFAULT_MEMORY_LIMIT, View
from .._statistics import (
    LINEAR_METHODS,
    MeanTest,
    Outcome,
    as_theta0,
    as_within,
    matrix_test,
    mean_tests,
    plan_test,
    response,
)
from .._types import Array, GeneSets, Mask, Seed
from ._call import Call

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
    sample_key: str | None = None,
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
    call = Call("linear_test", locals())
    check_choice("method", method, LINEAR_METHODS)
    model = Model(formula, term, contrast, adata.obs.columns)
    data = Data(adata, use, layer, mask_obs, mask_var)
    columns = [column(adata.obs, name, "formula") for name in model.variables]
    call.choose_sets(data.labels, data.genes)
    if isinstance(within, str) and within != "profile":
        if theta0 is not None:
            raise ValueError(
                "theta0 cannot go with repeated measures; mean_matrix_test has offset for known differences."
            )
        return _repeated(call, data, model, columns, within)
    contrasts = as_within(within)
    if isinstance(contrasts, np.ndarray) and gene_sets is not None:
        raise ValueError("A within matrix is for one list of genes, and cannot go with gene_sets.")

    split = data.factor(split_by, "split_by")
    check_levels(split, data.rows, "split_by")
    factors = [Factor.of(series) for series in columns if model.separates_units(series)]
    names = [factor.name for factor in factors]
    units = Units(data, data.rows, call.sampling, [split, *factors], [s for s in columns if s.name not in names])
    splits = units.by_level(split)
    fits = [attempt(_fit, call, model, columns, units, members, theta0 is not None) for members in splits.values()]
    plans = [
        fit if isinstance(fit, Untestable) else attempt(plan_test, fit.design, method, call.null, call.run)
        for fit in fits
    ]
    ready = {i: plan for i, plan in enumerate(plans) if isinstance(plan, MeanTest)}
    carriers = None if theta0 is None or not ready else _carriers([require(fits[i]) for i in ready], len(units))
    if model.tested in names:
        advise(units, factors[names.index(model.tested)])

    def tests(view: View, genes: Array) -> Iterator[tuple[int, Outcome | Untestable]]:
        shift = theta0
        if carriers is not None and gene_sets is not None:
            shift = as_theta0(theta0, (carriers.shape[1], len(data.genes)))[:, genes]
        view, n_dims = response(view, contrasts, shift, carriers)
        for at, outcome in mean_tests(view, list(ready.values()), call.null, call.run, by_gene=by_gene, n_dims=n_dims):
            yield (
                list(ready)[at],
                replace(outcome, n_genes=len(genes)) if isinstance(outcome, Outcome) else outcome,
            )

    # After a contrast among genes, a term belongs to no single gene, or depends on the set.
    by_gene = not out and (contrasts is None or (isinstance(contrasts, str) and gene_sets is None))
    planned = [
        (
            split.levels[level],
            model.tested,
            "",
            units.too_small(split.codes[units.dropped] == level) + getattr(fit, "notes", []),
            plan,
        )
        for level, fit, plan in zip(splits, fits, plans, strict=True)
    ]
    with data.naming_bad_values():
        rows = call.screen(planned, lambda: units.read(call.run), tests, by_gene)
    return call.finish(rows, units)


def _fit(call: Call, model: Model, columns: Sequence[pd.Series], units: Units, members: Array, shifted: bool) -> Fitted:
    if len(members) < 3:
        raise Untestable(f"There are {len(members)} units, and a test needs at least 3.")
    rows = members[units.argsort(members)]
    whole = model.fit(columns, units.first[rows], rows, None, shifted, call.run)
    if units.blocks(rows) is None:
        return whole
    rows, notes = units.usable(rows)
    fit = model.fit(columns, units.first[rows], rows, units.blocks(rows), shifted, call.run)
    if fit.design.n_contrasts < whole.design.n_contrasts:
        raise Untestable(
            f"Part of {model.tested!r} lies within samples and part between them, and one test cannot judge both; "
            "choose levels of one kind with mask_obs."
        )
    return replace(fit, notes=notes)


def _carriers(fits: Sequence[Fitted], n_units: int) -> Array:
    each = [(fit.design.rows, fit.carriers) for fit in fits if fit.carriers is not None]
    if len({own.shape[1] for _, own in each}) > 1:
        raise ValueError("theta0 cannot fit every split, as the term has more coefficients in some than in others.")
    carriers = np.zeros((n_units, each[0][1].shape[1]))
    for rows, own in each:
        carriers[rows] = own
    return carriers


def _repeated(call: Call, data: Data, model: Model, columns: Sequence[pd.Series], within: str) -> pd.DataFrame | None:
    """Each subject is one unit, whose response is its genes × levels matrix less each gene's mean."""
    column(data.adata.obs, within, "within")
    if within in model.variables:
        raise ValueError(f"within={within!r} must not be in the formula; term='Intercept' tests its main effect.")
    form = LongForm(data, call.sampling, within, call.arguments["split_by"], columns)
    constraint = form.axes.constraint()
    by_gene = not call.arguments["out"]
    splits = list(form.subjects(np.arange(len(form.axes.columns))))

    def plan(subjects: Subjects) -> MeanTest:
        subjects.check(least=3)
        if len(subjects.index) < 3:
            raise Untestable(f"There are {len(subjects.index)} subjects, and a test needs at least 3.")
        at = form.units.first[subjects.index]
        for series in columns:
            if np.ptp(pd.factorize(series)[0][at], axis=1).any():
                raise ValueError(
                    f"The covariate {series.name!r} varies within a sample, which within={within!r} does not allow."
                )
        fit = model.fit(columns, at[:, 0], np.arange(len(at)), None, False, call.run)
        return plan_test(fit.design, call.arguments["method"], call.null, call.run)

    plans = [attempt(plan, subjects) for subjects in splits]

    def tests(view: View, _: Array) -> Iterator[tuple[int, Outcome | Untestable]]:
        for i, (subjects, test) in enumerate(zip(splits, plans, strict=True)):
            if isinstance(test, MeanTest):
                yield (
                    i,
                    attempt(
                        matrix_test,
                        form.select(view, subjects),
                        test,
                        constraint,
                        call.null,
                        call.run,
                        by_gene=by_gene,
                    ),
                )

    planned = [(s.split, model.tested, "", s.notes, test) for s, test in zip(splits, plans, strict=True)]
    with data.naming_bad_values():
        rows = call.screen(planned, lambda: form.read(call.run), tests, by_gene)
    return call.finish(rows, form.units)
