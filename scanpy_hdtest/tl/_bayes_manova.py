"""Bayes-factor MANOVA."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._design.advice import advise
from .._design.data import Data
from .._design.groups import Contrast, Groups
from .._docs import document
from .._errors import Untestable, attempt, require
from .._read import DEFAULT_MEMORY_LIMIT, View
from .._results import Row, frame
from .._statistics import Ensemble, Outcome, Settings, bayes
from .._study import Comparison
from .._types import Array, GeneSets, Mask, Seed
from ._call import Call

if TYPE_CHECKING:
    from anndata import AnnData


@document
def bayes_manova(
    adata: AnnData,
    groupby: str,
    *,
    groups: Sequence[Any] | None = None,
    covariance: str = "pairwise",
    projection: str = "dense",
    n_projections: int = 1000,
    n_components: int | None = None,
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
    """Test whether groups differ in mean by Bayes factors on random projections (Zoh, 2022).

    `statistic` is ψ, the share of projections in which some pair of groups reaches the evidence threshold γ.

    Parameters
    ----------
    {adata}
    {groups}
    {bayes}
    {matrix}
    {sample_key}
    {aggregate}
    {split_by}
    {gene_sets}
    {memory_limit}
    {output}

    Returns
    -------
    {returns}
    The table adds `n_components`, `f0`, and `gamma`, `tau0` and the median `log_bayes_factor` of the pair that
    differs most. The table `"pairs"` has those for every pair, with its `share` of significant projections, and the
    array `"log_bayes_factors"` has a row for each of those pairs.

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.pbmc68k()
    >>> hd.tl.bayes_manova(adata, "bulk_labels", groups=["CD19+ B", "CD56+ NK"], n_projections=100)
    >>> hd.get.results(adata, "bayes_manova", table="pairs")["share"].tolist()
    [1.0]
    """
    call = Call("bayes_manova", locals(), nulls=bayes.BAYES_NULLS)
    settings = Settings(covariance, projection, n_projections, n_components, alpha)
    data = Data(adata, use, layer, mask_obs, mask_var)
    call.choose_sets(data.labels, data.genes)
    grouped = Groups(data, call.sampling, groupby, groups, split_by)
    units = grouped.units
    contrasts = list(grouped.contrasts(smallest=2))
    advise(units, grouped.factor)
    n_pairs = sum(len(c.sides) * (len(c.sides) - 1) // 2 for c in contrasts if isinstance(c.sides, tuple))
    call.run.reserve(16.0 * n_pairs * len(call.sets) * n_projections, "The Bayes factors", "lower n_projections")
    names: dict[str, list[str]] = {}

    def one(view: View, contrast: Contrast) -> Outcome:
        rows = Comparison(contrast.layout, require(contrast.sides)).rows
        rows, notes = units.usable(rows[units.argsort(rows)])
        order = pd.Index(grouped.levels).get_indexer(units.codes(grouped.factor)[rows])
        present, labels = np.unique(order, return_inverse=True)
        if len(present) < len(require(contrast.sides)):
            raise Untestable("Some groups share samples and others share none; choose groups of one kind.")
        names[contrast.split] = [grouped.names[i] for i in present]
        outcome = bayes.bayes_manova(Ensemble(view, rows, labels, units.blocks(rows), settings, call.run), call.null)
        outcome.notes[:0] = notes
        return outcome

    def tests(view: View, _: Array) -> Iterator[tuple[int, Outcome | Untestable]]:
        return ((i, attempt(one, view, c)) for i, c in enumerate(contrasts) if isinstance(c.sides, tuple))

    planned = [(c.split, c.group, c.reference, c.notes, c.sides) for c in contrasts]
    with data.naming_bad_values():
        rows = call.screen(planned, lambda: units.read(call.run), tests)
    call.stored |= _pairs(rows, names)
    return call.finish(rows, units)


def _pairs(rows: Sequence[Row], names: Mapping[str, Sequence[str]]) -> dict[str, Any]:
    tables = []
    factors = []
    for row in rows:
        if isinstance(row.outcome, bayes.BayesOutcome):
            group, reference = zip(*combinations(names[row.split], 2), strict=True)
            labels = {"split": [row.split] * len(group), "gene_set": [row.gene_set] * len(group)}
            tables.append(frame(labels | {"group": group, "reference": reference} | row.outcome.pairs))
            factors.append(row.outcome.log_bayes_factors)
    return {"pairs": pd.concat(tables, ignore_index=True), "log_bayes_factors": np.vstack(factors)} if tables else {}
