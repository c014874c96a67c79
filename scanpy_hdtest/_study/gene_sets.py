"""Gene sets in any of the forms that callers give, matched to the genes of the data."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._errors import check_count, preview
from .._labels import Labels, as_list, as_text
from .._types import Array
from .gene_set_files import find_columns, read_gene_sets


def _as_mapping(gene_sets: Any) -> dict[str, list[Any]]:
    if isinstance(gene_sets, str | os.PathLike):
        return read_gene_sets(Path(gene_sets))
    if isinstance(gene_sets, Mapping):
        return {as_text(name): as_list(genes) for name, genes in gene_sets.items()}
    if not isinstance(gene_sets, pd.DataFrame):
        raise TypeError(
            f"gene_sets must be a mapping of names to genes, a path or a table, not {type(gene_sets).__name__}."
        )
    if (columns := find_columns(gene_sets.columns)) is None:
        raise ValueError(f"gene_sets needs the columns 'source' and 'target', and has {preview(gene_sets.columns)}.")
    sets: dict[str, list[Any]] = {}
    for name, gene in gene_sets.iloc[:, list(columns)].dropna().itertuples(index=False):
        sets.setdefault(as_text(name), []).append(gene)
    return sets


@dataclass(frozen=True, eq=False)
class MatchedSets:
    """The gene sets of a call. Without any, there is one of all genes, whose name is empty."""

    #: Each set's genes, as ascending positions among those that the call keeps.
    genes: dict[str, Array]
    params: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of_all(cls, n_genes: int) -> MatchedSets:
        return cls({"": np.arange(n_genes)})


def match_gene_sets(gene_sets: Any, labels: Labels, kept: Array, min_genes: int) -> MatchedSets:
    """The sets that have `min_genes` of the `kept` genes."""
    params = {"gene_sets": gene_sets, "min_genes": min_genes}
    if gene_sets is None:
        return replace(MatchedSets.of_all(len(kept)), params=params)
    check_count("min_genes", min_genes, 1)
    given = _as_mapping(gene_sets)
    if not any(given.values()):
        raise ValueError("gene_sets holds no gene.")
    position = np.full(len(labels), -1)
    position[kept] = np.arange(len(kept))
    matched = {}
    for name, genes in given.items():
        argument = f"The gene set {name!r}"
        found = np.unique(position[[i for gene in genes for i in labels.find(gene, argument)]])
        matched[name] = found[found >= 0]
    sets = {name: genes for name, genes in matched.items() if len(genes) >= min_genes}
    if sets:
        return MatchedSets(sets, params | {"n_gene_sets": len(sets), "n_gene_sets_skipped": len(given) - len(sets)})
    theirs = dict.fromkeys(as_text(g) for genes in given.values() for g in genes)
    ours = labels.names[kept]
    overlap = len(theirs.keys() & set(ours))
    caseless = len({g.upper() for g in theirs} & {g.upper() for g in ours})
    hint = "Use the same kind of gene name on both sides, or lower min_genes."
    if caseless > overlap:
        hint = f"Ignoring case, {caseless} would match: are the sets for another species?"
    raise ValueError(
        f"No gene set has min_genes={min_genes} genes in the data: the overlap is {overlap} of the sets' {len(theirs)} "
        f"genes. The sets have {preview(theirs, 3)}; the data has {preview(ours, 3)}. {hint}"
    )
