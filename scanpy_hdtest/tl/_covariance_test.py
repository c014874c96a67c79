"""Do groups share a covariance?"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._design.advice import advise
from .._design.data import Data
from .._design.groups import Contrast, Groups
from .._docs import document
from .._errors import Untestable, attempt, check_choice, require
from .._read import DEFAULT_MEMORY_LIMIT, View
from .._statistics import (
    COVARIANCE_METHODS,
    LEANS_ON_NORMALITY,
    SMALLEST_GROUP,
    Outcome,
    covariance_tests,
    plan_covariance_test,
)
from .._study import Comparison
from .._types import Array, GeneSets, Mask
from ._call import Call

if TYPE_CHECKING:
    from anndata import AnnData


@document
def covariance_test(
    adata: AnnData,
    groupby: str,
    *,
    groups: Sequence[Any] | None = None,
    method: str = "auto",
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
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
    corr_method: str = "benjamini-hochberg",
    key_added: str | None = None,
    out: bool = False,
) -> pd.DataFrame | None:
    """Test whether groups share a covariance, as the pooled mean tests assume.

    Parameters
    ----------
    {adata}
    {groups}
    method
        `"li_chen"` (two groups) or `"schott"`. `"auto"` takes the first where it applies.
    {matrix}
    {sample_key}
    {aggregate}
    {split_by}
    {gene_sets}
    null
        `"auto"` or `"asymptotic"`. Both give the published p-value; the first adds a `note` that it is not calibrated.
    {memory_limit}
    {output}

    Returns
    -------
    {returns}

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> table = hd.tl.covariance_test(hd.datasets.pbmc68k(), "bulk_labels", groups=["Dendritic", "CD19+ B"], out=True)
    >>> table["method"].item(), bool(table["pval"].item() < 0.001)
    ('li_chen', True)
    """
    call = Call("covariance_test", locals(), nulls=("auto", "asymptotic"))
    check_choice("method", method, ("auto", *COVARIANCE_METHODS))
    data = Data(adata, use, layer, mask_obs, mask_var)
    call.choose_sets(data.labels, data.genes)
    grouped = Groups(data, call.sampling, groupby, groups, split_by)
    advise(grouped.units, grouped.factor)
    planned = []
    ready = {}
    for i, contrast in enumerate(grouped.contrasts(SMALLEST_GROUP.get(method, 3))):
        plan = attempt(_plan, contrast, method)
        notes = list(contrast.notes)
        if not isinstance(plan, Untestable):
            ready[i] = plan
            if grouped.units.blocks(np.sort(plan[0].rows)) is not None:
                notes.append("The groups share samples, which the test takes to be independent.")
        planned.append((contrast.split, contrast.group, contrast.reference, notes, plan))

    def tests(view: View, _: Array) -> Iterator[tuple[int, Outcome | Untestable]]:
        positions = list(ready)
        for at, outcome in covariance_tests(view, list(ready.values()), call.run):
            if null == "auto" and isinstance(outcome, Outcome):
                outcome.notes.append(LEANS_ON_NORMALITY)
            yield positions[at], outcome

    with data.naming_bad_values():
        rows = call.screen(planned, lambda: grouped.units.read(call.run), tests)
    return call.finish(rows, grouped.units)


def _plan(contrast: Contrast, method: str) -> tuple[Comparison, str]:
    comparison = Comparison(contrast.layout, require(contrast.sides))
    return comparison, plan_covariance_test(comparison, method)
