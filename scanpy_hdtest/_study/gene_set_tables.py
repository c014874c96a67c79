"""Tables with a row for each gene of each set, from a file or a data frame: which columns are meant."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

from .._errors import preview, warn

_SET_HEADERS = ("source", "geneset", "genesetname", "gsname", "set", "setname", "pathway", "term", "tf", "name")
_GENE_HEADERS = ("target", "gene", "genesymbol", "symbol", "genename", "genes", "geneid")
_WEIGHT_HEADERS = ("weight", "mor")
_ODD_SPACE = re.compile(r"[^\S \t\r\n]")
#: So many rows are enough to choose among columns.
ROWS_LOOKED_AT = 5000


def plain(name: str) -> str:
    """Text from a web page or a word processor has spaces that only look like spaces."""
    return _ODD_SPACE.sub(" ", name).strip()


def names_both(header: Sequence[object]) -> bool:
    """Whether a header has a column of sets and one of genes."""
    return bool(_candidates(header, _SET_HEADERS) and _candidates(header, _GENE_HEADERS))


def choose_columns(header: Sequence[object], rows: Sequence[Sequence[str]], known: Collection[str]) -> tuple[int, int]:
    """The positions of the set and gene columns, given the first rows and the genes that are `known` in the data."""

    def entries(position: int) -> list[str]:
        return [row[position] if position < len(row) else "" for row in rows]

    sets = _candidates(header, _SET_HEADERS)
    genes = _candidates(header, _GENE_HEADERS)
    # Of identifiers and symbols, those that the data uses are meant. Otherwise the better name stands.
    n_known = [sum(entry in known for entry in entries(position)) for position in genes]
    gene = next(position for position, count in zip(genes, n_known, strict=True) if 2 * count >= max(n_known))

    names = [_simplified(name) for name in header]
    if names[gene] == "target" and names.count("source") == 1:
        return names.index("source"), gene
    # Beside any other column of genes, a source is more likely the database from which a set came.
    chosen, *others = sorted(sets, key=lambda position: names[position] == "source")
    n_sets = len(set(entries(chosen)))
    for other in others:
        n_other = len(set(entries(other)))
        divides_alike = n_sets == n_other == len(set(zip(entries(chosen), entries(other), strict=True)))
        if not divides_alike and (names[other] != "source" or n_other > n_sets):
            warn(
                f"gene_sets: the header can be read two ways. The sets are taken from {str(header[chosen])!r} "
                f"({preview(dict.fromkeys(entries(chosen)), 2)}), and not from {str(header[other])!r}. To settle it, "
                "name the column of sets 'source' and that of genes 'target'."
            )
            break
    return chosen, gene


def find_weights(header: Sequence[object]) -> int | None:
    return next(iter(_candidates(header, _WEIGHT_HEADERS)), None)


def _candidates(header: Sequence[object], known: Sequence[str]) -> list[int]:
    """The positions of the columns that have a known name, the best first."""
    names = [_simplified(name) for name in header]
    return [position for wanted in known for position, name in enumerate(names) if name == wanted]


def _simplified(name: object) -> str:
    return re.sub(r"[\W_]", "", str(name).lower())
