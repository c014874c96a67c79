"""Gene sets in any of the forms that callers give, matched to the genes of the data."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._errors import check_count, preview
from .._labels import Labels, as_list, as_text
from .._types import Array
from .checks.genes import check_matches
from .gene_set_files import GeneLists, read_gene_sets
from .gene_set_tables import ROWS_LOOKED_AT, choose_columns, find_weights, names_both, plain

_GROUPED_DIGITS = re.compile(r"[-−+]?[1-9]\d{0,2},\d{3}")


def _as_mapping(gene_sets: Any, known: Collection[str]) -> GeneLists:
    if isinstance(gene_sets, str | os.PathLike):
        return read_gene_sets(Path(gene_sets), known)
    if isinstance(gene_sets, Mapping):
        sets = GeneLists({as_text(name): as_list(genes) for name, genes in gene_sets.items()})
        sets.weights = {as_text(name): [*own.values()] for name, own in gene_sets.items() if isinstance(own, Mapping)}
        return sets
    if not isinstance(gene_sets, pd.DataFrame):
        raise TypeError(
            f"gene_sets must be a mapping of names to genes, a path or a table, not {type(gene_sets).__name__}."
        )
    if not names_both(gene_sets.columns):
        raise ValueError(f"gene_sets needs the columns 'source' and 'target', and has {preview(gene_sets.columns)}.")
    first = [list(map(as_text, row)) for row in gene_sets.head(ROWS_LOOKED_AT).itertuples(index=False)]
    columns = choose_columns(gene_sets.columns, first, known)
    sets = GeneLists()
    weight = find_weights(gene_sets.columns)
    table = gene_sets[gene_sets.iloc[:, list(columns)].notna().all(axis=1).to_numpy()]
    names = [plain(as_text(name)) for name in table.iloc[:, columns[0]]]
    for name, gene in zip(names, table.iloc[:, columns[1]], strict=True):
        sets.setdefault(name, []).append(gene)
    if weight is not None:
        for name, value in zip(names, table.iloc[:, weight], strict=True):
            sets.weights.setdefault(name, []).append(value)
    return sets


def _check_commas(weights: Mapping[str, Sequence[Any]]) -> None:
    """`1,200` is 1.2 only if some other weight, such as `0,5`, shows that commas are decimal."""
    texts = [text.strip() for own in weights.values() for text in own if isinstance(text, str) and "," in text]
    if texts and all(map(_GROUPED_DIGITS.fullmatch, texts)):
        raise ValueError(
            f"gene_sets: the comma in the weight {texts[0]!r} may mark decimals or thousands. Write the weights as "
            f"{texts[0].replace(',', '.')} or as {texts[0].replace(',', '')}."
        )


def _weights(
    name: str, genes: Sequence[Any], written: Sequence[Any], found: Sequence[Sequence[int]]
) -> dict[int, float]:
    """The weight of each gene of one set that was `found` in the data, by its position there."""
    weights: dict[int, float] = {}
    for gene, text, positions in zip(genes, written, found, strict=True):
        if not positions:
            continue
        try:
            # Spreadsheets write a decimal comma in many countries, and word processors a true minus sign.
            weight = float(text.replace(",", ".").replace("−", "-") if isinstance(text, str) else text)
        except (TypeError, ValueError):
            weight = math.nan
        if not math.isfinite(weight):
            raise ValueError(f"gene_sets: the weight of {gene!r} in {name!r} must be a number, not {text!r}.")
        if any(weights.setdefault(position, weight) != weight for position in positions):
            raise ValueError(f"gene_sets: {gene!r} is in {name!r} twice, with different weights. Keep one.")
    return weights


@dataclass(frozen=True, eq=False)
class MatchedSets:
    """The gene sets of a call. Without any, there is one of all genes, whose name is empty."""

    #: Each set's genes, as ascending positions among those that the call keeps.
    genes: dict[str, Array]
    params: dict[str, Any] = field(default_factory=dict)
    #: For the sets that have them, if they were asked for: a signed weight for each gene.
    weights: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of_all(cls, n_genes: int) -> MatchedSets:
        return cls({"": np.arange(n_genes)})

    @property
    def are_given(self) -> bool:
        return "n_gene_sets" in self.params

    def matrix(self, kept: Array, n_genes: int) -> sparse.csr_array:
        """Sets × all genes, with the weights as entries: by default one. `kept` are the genes that the call keeps."""
        weights = [self.weights.get(name, np.ones(len(genes))) for name, genes in self.genes.items()]
        starts = np.cumsum([0, *map(len, weights)])
        positions = kept[np.concatenate(list(self.genes.values()))]
        return sparse.csr_array((np.concatenate(weights), positions, starts), shape=(len(weights), n_genes))


def match_gene_sets(gene_sets: Any, labels: Labels, kept: Array, min_genes: int, weighted: bool = False) -> MatchedSets:
    """The sets that have `min_genes` of the `kept` genes. Their weights are not looked at unless `weighted`."""
    params = {"gene_sets": gene_sets, "min_genes": min_genes}
    if gene_sets is None:
        return replace(MatchedSets.of_all(len(kept)), params=params)
    check_count("min_genes", min_genes, 1)
    given = _as_mapping(gene_sets, set(labels.names))
    if not any(given.values()):
        raise ValueError("gene_sets holds no gene.")
    if weighted:
        _check_commas(given.weights)
    position = np.full(len(labels), -1)
    position[kept] = np.arange(len(kept))
    matched = {}
    weights = {}
    for name, genes in given.items():
        argument = f"The gene set {name!r}"
        found = [labels.find(gene, argument) or labels.find(plain(as_text(gene)), argument) for gene in genes]
        among_kept = np.unique(position[[i for positions in found for i in positions]])
        matched[name] = among_kept[among_kept >= 0]
        if weighted and name in given.weights:
            by_position = _weights(name, genes, given.weights[name], found)
            weights[name] = np.array([by_position[i] for i in kept[matched[name]]])
    sets = {name: genes for name, genes in matched.items() if len(genes) >= min_genes}
    wanted = dict.fromkeys(as_text(gene) for genes in given.values() for gene in genes)
    check_matches(wanted, labels, kept, len(given), len(sets), min_genes)
    params |= {"n_gene_sets": len(sets), "n_gene_sets_skipped": len(given) - len(sets)}
    return MatchedSets(sets, params, weights)
