"""Is the genes × columns mean constant within groups of columns, and which groups are they?"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._design.data import Data
from .._design.subjects import LongForm, Subjects, WideForm
from .._docs import document
from .._engine.run import DEFAULT_MEMORY_LIMIT
from .._errors import Untestable, attempt, check_alpha
from .._limits import check_test_count
from .._methods.matrix_search import classify, find_groups, ordered_hypotheses
from .._methods.mean_matrix import matrix_test, plan_matrix_test
from .._methods.means import MeanTest
from .._methods.outcome import Outcome, pvals_of
from .._results import Row, frame
from .._sources import View
from .._types import Array, GeneSets, Mask, Matrix, Seed
from ._call import Call

if TYPE_CHECKING:
    from anndata import AnnData


def _open(call: Call) -> LongForm | WideForm:
    given = call.arguments
    if (given["column_key"] is None) == (given["tensor"] is None):
        raise ValueError("Give column_key and sample_key for long-form data, or tensor; one of the two.")
    form: LongForm | WideForm
    if given["tensor"] is None:
        data = Data(call.adata, given["use"], given["layer"], given["mask_obs"], given["mask_var"])
        form = LongForm(data, call.sampling, given["column_key"], given["split_by"])
    elif given["sample_key"] is not None or given["layer"] is not None or given["use"] != "X":
        raise ValueError("sample_key, use and layer are for long-form data, and have no meaning beside tensor.")
    else:
        form = WideForm(call.adata, given["tensor"], given["mask_obs"], given["mask_var"], given["split_by"])
    call.choose_sets(form.axes.genes, form.genes)
    return form


def _plan(call: Call, subjects: Subjects) -> MeanTest:
    subjects.check()
    return plan_matrix_test(len(subjects.index), call.null, call.run)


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
    form = _open(call)
    constraint = form.axes.constraint(column_groups, gene_groups, mean, offset)
    columns = constraint.named_columns(len(form.axes.columns))
    if isinstance(form, LongForm):
        constraint = constraint.on_columns(columns)
    splits = list(form.subjects(columns))
    plans = [attempt(_plan, call, subjects) for subjects in splits]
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

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.simulate_tissues()
    >>> hd.tl.mean_matrix_groups(adata, "tissue", sample_key="subject", alpha=0.01)
    >>> hd.get.results(adata, "mean_matrix_groups", table="groups")["group"].tolist()
    [0, 0, 0, 1, 1, 2]
    """
    call = Call("mean_matrix_groups", locals())
    alpha, form = check_alpha(alpha), _open(call)
    names = form.axes.columns.names
    splits = list(form.subjects(np.arange(len(names))))
    check_test_count(len(splits) * len(call.sets) * (len(names) * (len(names) - 1) // 2 + 2))
    rows: list[Row] = []
    members: list[tuple[str, str, str, int]] = []

    def search(view: View, subjects: Subjects, gene_set: str) -> None:
        def add(
            step: str,
            outcome: Outcome | Untestable,
            group: str = "",
            reference: str = "",
            pval: float | None = None,
        ) -> None:
            pval = pvals_of([outcome])[0] if pval is None else pval
            rows.append(Row(subjects.split, gene_set, group, reference, outcome, subjects.notes, pval, {"step": step}))

        try:
            subjects.check()
            found = find_groups(form.select(view, subjects), alpha, corr_method, call.null, call.run)
        except Untestable as reason:
            return add("overall", reason)
        add("overall", found.overall)
        for (i, j), outcome, pval in zip(found.pairs, found.paired, found.adjusted, strict=True):
            add("pair", outcome, names[i], names[j], pval)
        if found.final is not None:
            add(
                "groups",
                found.final,
                " | ".join(", ".join(names[group]) for group in found.groups if len(group) > 1),
            )
        members.extend((subjects.split, gene_set, names[c], i) for i, group in enumerate(found.groups) for c in group)

    with form.naming_bad_values():
        for gene_set, _, view in call.views(form.read(call.run)):
            for subjects in splits:
                search(view, subjects, gene_set)
    call.stored["groups"] = frame(
        dict(zip(("split", "gene_set", "column", "group"), zip(*members, strict=True), strict=False))
    )
    return call.finish(rows, getattr(form, "units", None))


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
    sample_key: str | None = None,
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
    call = Call("mean_matrix_classify", locals())
    if gene_sets is None:
        raise TypeError("gene_sets must be given: they are what is classified.")
    alpha, steps, form = check_alpha(alpha), ordered_hypotheses(hypotheses), _open(call)
    constraints = [form.axes.constraint(groups) for groups in steps.values()]
    splits = list(form.subjects(np.arange(len(form.axes.columns))))
    check_test_count(len(splits) * len(call.sets) * len(steps))
    names, rows = list(call.sets), []
    with form.naming_bad_values():
        view = form.read(call.run)
        for subjects in splits:
            if isinstance(reason := attempt(_plan, call, subjects), Untestable):
                rows.append(Row(subjects.split, "", "", "", reason, subjects.notes, text={"assigned": ""}))
                continue
            assigned = [{"assigned": ""} for _ in names]
            sets = list(call.sets.values())
            for step, i, outcome, pval in classify(
                form.select(view, subjects), sets, constraints, alpha, corr_method, call.null, call.run
            ):
                hypothesis = list(steps)[step]
                rows.append(Row(subjects.split, names[i], hypothesis, "", outcome, subjects.notes, pval, assigned[i]))
                if pval >= alpha:
                    assigned[i]["assigned"] = hypothesis
    return call.finish(rows, getattr(form, "units", None))
