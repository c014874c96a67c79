"""Is the genes × columns mean constant within groups of columns?"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._design.subjects import LongForm
from .._docs import document
from .._errors import Untestable, attempt
from .._read import DEFAULT_MEMORY_LIMIT, View
from .._statistics import MeanTest, Outcome, matrix_test
from .._types import Array, GeneSets, Mask, Matrix, Seed
from ._call import Call
from ._subjects import open_subjects, plan_subjects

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

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.simulate_tissues()
    >>> table = hd.tl.mean_matrix_test(adata, "tissue", sample_key="subject", out=True)
    >>> bool(table["pval"].item() < 0.001)
    True
    """
    call = Call("mean_matrix_test", locals())
    form = open_subjects(call)
    constraint = form.axes.constraint(column_groups, gene_groups, mean, offset)
    columns = constraint.named_columns(len(form.axes.columns))
    if isinstance(form, LongForm):
        constraint = constraint.on_columns(columns)
    splits = list(form.subjects(columns))
    plans = [attempt(plan_subjects, call, subjects) for subjects in splits]
    # In the transposed test a gene's term depends on its set, so sets cannot share terms.
    by_gene = not out and (gene_groups is None or gene_sets is None)

    def one(view: View, genes: Array, plan: MeanTest) -> Outcome:
        return matrix_test(view, plan, constraint.on_genes(form.genes[genes]), call.null, call.run, by_gene=by_gene)

    def tests(view: View, genes: Array) -> Iterator[tuple[int, Outcome | Untestable]]:
        for i, (subjects, plan) in enumerate(zip(splits, plans, strict=True)):
            if isinstance(plan, MeanTest):
                yield i, attempt(one, form.select(view, subjects), genes, plan)

    planned = [(subjects.split, "", "", subjects.notes, plan) for subjects, plan in zip(splits, plans, strict=True)]
    with form.naming_bad_values():
        rows = call.screen(planned, lambda: form.read(call.run), tests, by_gene)
    return call.finish(rows, getattr(form, "units", None))
