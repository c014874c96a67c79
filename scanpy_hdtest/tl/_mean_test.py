"""Do groups differ in mean?"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._design.advice import advise
from .._design.data import Data
from .._design.groups import Groups
from .._design.pairing import Pairing, Planned
from .._docs import document
from .._errors import Untestable, attempt, check_choice
from .._read import DEFAULT_MEMORY_LIMIT, AsTensor, View
from .._statistics import GROUP_METHODS, METHODS, Blocks, Constraint, Outcome, matrix_test, mean_tests, resolve_blocks
from .._types import Array, GeneSets, Mask, Seed
from ._call import Call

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
        Columns of `obs` to adjust for. Numeric ones enter linearly, others as factors.
    method
        `"auto"` takes the mean-matrix test for paired designs, Chen–Qin where every group has four units, and
        UNIREP otherwise. Or one of `"chen_qin"`, `"bai_saranadasa"`, `"dempster"`, `"srivastava_du"`,
        `"block_hotelling"`, `"srivastava_fujikoshi"`, `"unirep"` and `"hotelling"`.
    {blocks}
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
    `"contributions"` and `"nulls"` beside them serve :func:`scanpy_hdtest.get.contributions` and the plots.

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.simulate_study()
    >>> hd.tl.mean_test(adata, "condition", sample_key="donor", split_by="cell_type")
    >>> hd.get.results(adata, "mean_test").query("pval_adj < 0.001")["split"].tolist()
    ['Monocyte']
    """
    call = Call("mean_test", locals())
    check_choice("method", method, GROUP_METHODS)
    if pairwise and reference is not None:
        raise ValueError("Give reference or pairwise=True, not both.")
    if blocks is not None and method != "block_hotelling":
        raise ValueError("blocks is for method='block_hotelling'.")
    data = Data(adata, use, layer, mask_obs, mask_var)
    numbered = resolve_blocks(blocks, data.labels, call.null)
    call.choose_sets(data.labels, data.genes)
    grouped = Groups(data, call.sampling, groupby, groups, split_by, reference, covariates)
    pairing = Pairing(grouped.units, method, call.null, call.run)
    smallest = 2 if method == "auto" else METHODS[method].smallest_group
    contrasts = list(grouped.contrasts(smallest, pairwise, grouped.covariate_matrix(call.run)))
    plans = [attempt(pairing.plan, contrast) for contrast in contrasts]
    advise(grouped.units, grouped.factor)

    def tests(view: View, genes: Array) -> Iterator[tuple[int, Outcome | Untestable]]:
        chosen = numbered[data.genes[genes]] if isinstance(numbered, np.ndarray) else numbered
        return _run(call, view, plans, chosen)

    planned = [
        (c.split, c.group, c.reference, c.notes + getattr(plan, "notes", []), plan)
        for c, plan in zip(contrasts, plans, strict=True)
    ]
    with data.naming_bad_values():
        rows = call.screen(planned, pairing.read, tests, by_gene=not out)
    return call.finish(rows, grouped.units)


def _run(
    call: Call, view: View, plans: Sequence[Planned | Untestable], blocks: Blocks
) -> Iterator[tuple[int, Outcome | Untestable]]:
    by_gene = not call.arguments["out"]
    linear = []
    for i, plan in enumerate(plans):
        if isinstance(plan, Untestable):
            continue
        if plan.table is None:
            linear.append((i, plan))
            continue
        tensor = AsTensor(view, plan.table).view()
        k = plan.table.shape[1]
        outcome = attempt(
            matrix_test,
            tensor,
            plan.test,
            Constraint.constant(k),
            call.null,
            call.run,
            by_gene=by_gene,
            within=True,
        )
        if isinstance(outcome, Outcome):
            # G sums squared distances from the mean of the groups; report the mean over pairs, as when unpaired.
            outcome.scale_effect(distance=2 / (k - 1))
        yield i, outcome
    for at, outcome in mean_tests(
        view, [plan.test for _, plan in linear], call.null, call.run, by_gene=by_gene, blocks=blocks
    ):
        i, plan = linear[at]
        if plan.n_blocks and isinstance(outcome, Outcome):
            # A difference within a sample has twice the residual variance.
            outcome.scale_effect(distance=1, size=1 / 2)
            outcome.n_units = plan.n_blocks
        yield i, outcome
