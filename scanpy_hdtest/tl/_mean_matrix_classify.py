"""Which of an ordered list of hypotheses does each gene set follow?"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._docs import document
from .._errors import Untestable, attempt, check_alpha
from .._limits import check_test_count
from .._read import DEFAULT_MEMORY_LIMIT
from .._results import Row
from .._statistics import classify, ordered_hypotheses
from .._types import GeneSets, Mask, Matrix, Seed
from ._call import Call
from ._subjects import open_subjects, plan_subjects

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
    alpha = check_alpha(alpha)
    steps = ordered_hypotheses(hypotheses)
    form = open_subjects(call)
    constraints = [form.axes.constraint(groups) for groups in steps.values()]
    splits = list(form.subjects(np.arange(len(form.axes.columns))))
    check_test_count(len(splits) * len(call.sets) * len(steps))
    names = list(call.sets)
    rows = []
    with form.naming_bad_values():
        view = form.read(call.run)
        for subjects in splits:
            if isinstance(reason := attempt(plan_subjects, call, subjects), Untestable):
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
