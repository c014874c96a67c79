"""Are two sets of genes independent? Are all variances equal, and all correlations?"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._design.data import Data
from .._design.units import Units, check_levels
from .._docs import document
from .._errors import Untestable, attempt, check_choice
from .._read import DEFAULT_MEMORY_LIMIT, View, hold
from .._statistics import Outcome, Sample, structure
from .._types import Array, GeneSets, Mask, Seed
from ._call import Call

if TYPE_CHECKING:
    from anndata import AnnData


@document
def independence_test(
    adata: AnnData,
    genes: Sequence[Any],
    other: Sequence[Any] | None = None,
    *,
    groupby: str | None = None,
    scale: bool = False,
    method: str = "srivastava_reid",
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
    """Test whether two sets of genes are independent (Srivastava and Reid, 2012).

    Parameters
    ----------
    {adata}
    genes, other
        The names of the two sets' genes, or boolean masks. `other` defaults to all the remaining genes.
    groupby
        Pool the covariance within the levels of this `obs` column, so that their means do not count as dependence.
    {scale}
    {structure_method}
    {matrix}
    {sample_key}
    {aggregate}
    {split_by}
    null
        `"permutation"`, `"asymptotic"` (as published), or `"auto"`, which permutes up to 1,000 units.
    {resamples}
    {memory_limit}
    {output}

    Returns
    -------
    {returns}

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.pbmc68k()
    >>> b_cells = adata.obs["bulk_labels"] == "CD19+ B"
    >>> table = hd.tl.independence_test(adata, ["CD79A", "CD79B", "MS4A1"], mask_obs=b_cells, out=True)
    >>> table[["null", "n_units"]].to_numpy().tolist()
    [['permutation', 95]]
    """
    call = Call("independence_test", locals(), nulls=structure.INDEPENDENCE_NULLS)
    check_choice("method", method, structure.STRUCTURE_METHODS)
    data = Data(adata, use, layer, mask_obs, mask_var)
    used, first = structure.two_sets(data.labels, data.genes, genes, other)
    data.genes = data.genes[used]
    return _by_split(
        call,
        data,
        lambda view, sample: structure.independence_test(view, sample, first, method, bool(scale), call.null, call.run),
    )


@document
def intraclass_test(
    adata: AnnData,
    *,
    groupby: str | None = None,
    variant: str = "printed",
    method: str = "srivastava_reid",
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
    """Test whether all genes have one variance and all pairs one correlation (Srivastava and Reid, 2012).

    Parameters
    ----------
    {adata}
    groupby
        Pool the covariance within the levels of this `obs` column.
    {variant}
    {structure_method}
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
    >>> table = hd.tl.intraclass_test(hd.datasets.pbmc68k(), groupby="bulk_labels", out=True)
    >>> bool(table["pval"].item() < 0.001)
    True
    """
    call = Call("intraclass_test", locals(), nulls=("auto", "asymptotic"))
    check_choice("method", method, structure.STRUCTURE_METHODS)
    check_choice("variant", variant, structure.VARIANTS)
    data = Data(adata, use, layer, mask_obs, mask_var)
    return _by_split(
        call,
        data,
        lambda view, sample: structure.intraclass_test(view, sample, method, variant, call.null, call.run),
    )


def _by_split(call: Call, data: Data, test: Callable[[View, Sample], Outcome]) -> pd.DataFrame | None:
    call.choose_sets(data.labels, data.genes)
    split, group = (data.factor(call.arguments[name], name) for name in ("split_by", "groupby"))
    check_levels(split, data.rows, "split_by")
    check_levels(group, data.rows, "groupby")
    units = Units(data, data.rows, call.sampling, [split, group])
    splits = units.by_level(split)

    def plan(members: Array) -> Sample:
        if units.blocks(members) is not None:
            raise Untestable("The groups share samples, so their units are not independent; use split_by, not groupby.")
        order = units.argsort(members)
        # Numbered by first appearance, so that the labels' own order does not matter.
        return Sample(order, pd.factorize(units.codes(group)[members[order]])[0])

    plans = [attempt(plan, members) for members in splits.values()]
    ready = [
        (i, members, sample)
        for i, (members, sample) in enumerate(zip(splits.values(), plans, strict=True))
        if isinstance(sample, Sample)
    ]

    def tests(view: View, _: Array) -> Iterator[tuple[int, Outcome | Untestable]]:
        views = hold(view, 0, [members for _, members, _ in ready], call.run)
        return ((i, attempt(test, part, sample)) for (i, _, sample), part in zip(ready, views, strict=True))

    planned = [
        (split.levels[level], "", "", units.too_small(split.codes[units.dropped] == level), sample)
        for level, sample in zip(splits, plans, strict=True)
    ]
    with data.naming_bad_values():
        rows = call.screen(planned, lambda: units.read(call.run), tests)
    return call.finish(rows, units)
