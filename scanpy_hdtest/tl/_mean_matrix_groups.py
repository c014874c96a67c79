"""Which columns share a mean?"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._design.subjects import Subjects
from .._docs import document
from .._errors import Untestable, check_alpha
from .._limits import check_test_count
from .._read import DEFAULT_MEMORY_LIMIT, View
from .._results import Row, frame
from .._statistics import Outcome, find_groups, pvals_of
from .._types import GeneSets, Mask, Matrix, Seed
from ._call import Call
from ._subjects import open_subjects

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
    alpha = check_alpha(alpha)
    form = open_subjects(call)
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
