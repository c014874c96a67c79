"""Tables with a row for each gene of each set, from a file or a data frame: which columns are meant."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

from .._errors import preview, warn

_SET_HEADERS = ("source", "geneset", "genesetname", "gsname", "set", "setname", "pathway", "term", "tf", "name")
_GENE_HEADERS = ("target", "gene", "genesymbol", "symbol", "genename", "genes", "geneid")
_WEIGHT_HEADERS = ("weight", "mor")
_ODD_SPACE = re.compile(r" *[^\S ]\s*")
#: So many rows are enough to choose among columns.
ROWS_LOOKED_AT = 5000


def plain(name: str) -> str:
    """Text from a web page or a word processor has line breaks, and spaces that only look like spaces."""
    return _ODD_SPACE.sub(" ", name).strip()


def names_both(header: Sequence[object]) -> bool:
    """Whether a header has a column of sets and one of genes."""
    return bool(_candidates(header, _SET_HEADERS) and _candidates(header, _GENE_HEADERS))


def choose_columns(header: Sequence[object], rows: Sequence[Sequence[str]], known: Collection[str]) -> tuple[int, int]:
    """The positions of the set and gene columns, given the first rows and the genes that are `known` in the data."""
    names = [_simplified(name) for name in header]
    sets = _candidates(header, _SET_HEADERS)
    genes = _candidates(header, _GENE_HEADERS)
    entries = {at: [row[at] if at < len(row) else "" for row in rows] for at in sets + genes}

    # Of identifiers and symbols, those that the data uses are meant. Otherwise the better name stands.
    n_known = {at: sum(entry in known for entry in entries[at]) for at in genes}
    gene, *other_genes = (at for at in genes if 2 * n_known[at] >= max(n_known.values()))
    # Without a target, a source is more likely the database from which a set came.
    source, *other_sets = sorted(sets, key=lambda at: names[at] == "source" and names[gene] != "target")

    # A further column is a rival if it has other genes, or divides them otherwise than into families of the sets.
    rivals = [(gene, at) for at in other_genes if n_known[at] and set(entries[at]) != set(entries[gene])]
    for at in other_sets:
        if len(set(zip(entries[source], entries[at], strict=True))) > len(set(entries[source])):
            rivals.append((source, at))
    for chosen, rival in rivals[:1]:
        warn(
            f"gene_sets: the header can be read two ways. The {'genes' if chosen == gene else 'sets'} are taken from "
            f"{str(header[chosen])!r} ({preview(dict.fromkeys(entries[chosen]), 2)}), and not from "
            f"{str(header[rival])!r}. To settle it, keep only one of those columns."
        )
    return source, gene


def find_weights(header: Sequence[object]) -> int | None:
    return next(iter(_candidates(header, _WEIGHT_HEADERS)), None)


def _candidates(header: Sequence[object], known: Sequence[str]) -> list[int]:
    """The positions of the columns that have a known name, the best first."""
    names = [_simplified(name) for name in header]
    return [position for wanted in known for position, name in enumerate(names) if name == wanted]


def _simplified(name: object) -> str:
    return re.sub(r"[\W_]", "", str(name).lower())
