"""Gene sets that miss the data's genes, and why."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator

from ..._errors import preview, warn
from ..._labels import Labels
from ..._types import Array

# Seurat turns the underscore after a genome's name into a hyphen.
_GENOME = re.compile(r"^(GRC[hm]|hg|mm)\d+-+")
#: Ways in which two names of one gene differ: what to ignore, and what to tell the caller.
_SPELLINGS: dict[str, tuple[Callable[[str], str], str]] = {
    "case": (str.upper, "are the sets for another species? Use sets for this one, or map the genes to orthologues."),
    "versions such as '.12'": (lambda name: re.sub(r"\.\d+$", "", name), "take them off the names."),
    "stray spaces": (str.strip, "take them off the names."),
    "prefixes such as 'GRCh38_'": (lambda name: _GENOME.sub("", name).rpartition("_")[2], "take them off the names."),
    "identifiers after the symbols": (lambda name: re.sub(r"(\||_ENS| \().*", "", name), "take them off the names."),
    "dots for hyphens": (lambda name: name.replace(".", "-"), "R's make.names writes those; put the hyphens back."),
}
# Another way of naming the genes is worth telling if it matches this many times as many.
_CLEARLY_MORE = 1.25


def check_matches(
    wanted: Collection[str], labels: Labels, kept: Array, n_sets: int, n_left: int, min_genes: int
) -> None:
    """`wanted` are the genes of all `n_sets` sets, of which `n_left` have enough of the `kept` genes to be tested."""
    ours = labels.names[kept]
    overlap = f"the overlap is {len(set(ours).intersection(wanted)):,} of the sets' {len(wanted):,} genes"
    cause = _cause(set(wanted), labels)
    if not n_left:
        raise ValueError(
            f"No gene set has min_genes={min_genes} genes in the data: {overlap}. The sets have {preview(wanted, 3)}; "
            f"the data has {preview(ours, 3)}. "
            + (cause or "Use the same kind of gene name on both sides, or lower min_genes.")
        )
    if 2 * n_left < n_sets:
        warn(
            f"{n_sets - n_left:,} of {n_sets:,} gene sets were skipped, having fewer than min_genes={min_genes} "
            f"genes in the data: {overlap}. "
            + (cause or "The others are tested on the genes that are there. Keep more genes, or lower min_genes.")
        )
    elif cause:
        warn(f"The gene sets are tested on only some of their genes: {overlap}. {cause}")


def _cause(wanted: set[str], labels: Labels) -> str:
    """The change of names that would match the most genes, if it matches clearly more."""
    enough = _CLEARLY_MORE * len(wanted.intersection(labels.names))
    if enough >= min(len(wanted), len(labels)):
        return ""
    n_matched, cause = max(_remedies(wanted, labels), key=lambda remedy: remedy[0])
    return cause if n_matched > enough else ""


def _remedies(wanted: set[str], labels: Labels) -> Iterator[tuple[int, str]]:
    for ignored, (simplify, advice) in _SPELLINGS.items():
        n_matched = len(set(map(simplify, wanted)).intersection(map(simplify, labels.names)))
        yield n_matched, f"Ignoring {ignored}, {n_matched:,} would match: {advice}"
    capitals = set(map(str.upper, wanted))
    for name, aliases in labels.aliases():
        remedy = "leave gene_symbols out" if name is None else f"pass gene_symbols={name!r}"
        where = "adata.var_names" if name is None else f"adata.var[{name!r}]"
        n_matched = len(wanted & aliases)
        yield n_matched, f"{where} has {n_matched:,} of them: {remedy}."
        n_caseless = len(capitals.intersection(map(str.upper, aliases)))
        if n_caseless > _CLEARLY_MORE * n_matched:
            yield n_caseless, f"Ignoring case, {where} has {n_caseless:,} of them: {_SPELLINGS['case'][1]}"
