"""The one reader of gene-set files: GMT, CSV and TSV, as people and their programs save them."""

from __future__ import annotations

import codecs
import csv
import gzip
import io
import re
import unicodedata
import zlib
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

from .._errors import TooLarge, preview, warn
from .._limits import MAX_GENE_SET_BYTES, MAX_GENE_SET_FIELDS
from .gene_set_tables import ROWS_LOOKED_AT, choose_columns, find_weights, names_both, plain

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = "\t,;|"
_PIECE_BYTES = 2**20
_ESCAPED_AS_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_DATE = re.compile(
    r"\d{1,2}[-. ]+(mar|mrz|sep|sept|oct|okt|dec|dez)\b.*|(mar|sep|oct|dec)-\d\d"
    r"|\d{4}-\d\d-\d\d.*|\d{1,2}/\d{1,2}/\d{2,4}",
    re.IGNORECASE,
)


class GeneLists(dict[str, list[Any]]):
    """Each set's genes. If they came with weights, `weights` has one for each, as it was written."""

    def __init__(self, *sets: Any) -> None:
        super().__init__(*sets)
        self.weights: dict[str, list[Any]] = {}


def read_gene_sets(path: Path, known: Collection[str] = ()) -> GeneLists:
    """Where a file can be read two ways, the genes that are `known` in the data decide."""
    text = _decode(_bytes(path), path).replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a")
    if not text.strip():
        raise ValueError(f"gene_sets: {path.name} is empty.")
    lines = re.split(r"\r\n|\r|\n", text)
    for number, line in enumerate(lines, 1):
        if found := _CONTROL.search(line):
            raise ValueError(
                f"gene_sets: {path.name}, line {number} holds the control character {found[0]!r}, so the file is "
                "damaged or not plain text. Save it again as CSV, TSV or GMT."
            )
    lines = ["" if re.match(r'\s*"?(#\s|#$|##|sep=.$)', line) else line for line in lines]
    sets = (_from_gmt if ".gmt" in map(str.lower, path.suffixes) else _from_table)(lines, path, known)
    if not any(sets.values()):
        raise ValueError(f"gene_sets: {path.name} holds no gene set: no line has both a set's name and a gene.")
    if dates := sorted({gene for genes in sets.values() for gene in genes if _DATE.fullmatch(gene)}):
        warn(f"{path.name} has dates for genes ({preview(dates)}): a spreadsheet changed names such as SEPT2.")
    return sets


def _bytes(path: Path) -> bytes:
    try:
        with path.expanduser().open("rb") as file:
            content = b"".join(_within_limits(file, path))
        if not content.startswith(b"\x1f\x8b"):
            return content
        # Measured first and nothing kept, since a small file can hold a thousand times its size.
        deque(_within_limits(gzip.GzipFile(fileobj=io.BytesIO(content)), path), maxlen=0)
        return gzip.GzipFile(fileobj=io.BytesIO(content)).read()
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(
            f"gene_sets: cannot read {str(path)!r}: {getattr(error, 'strerror', None) or error}."
        ) from error


def _within_limits(file: io.BufferedIOBase, path: Path) -> Iterator[bytes]:
    """The file, piece by piece. Fields are counted too, since a short one takes many times its bytes once parsed."""
    n_bytes = 0
    n_fields = 0
    while piece := file.read(_PIECE_BYTES):
        n_bytes += len(piece)
        n_fields += sum(map(piece.count, _DELIMITERS.encode())) + max(piece.count(b"\n"), piece.count(b"\r"))
        for size, limit, what in ((n_bytes, MAX_GENE_SET_BYTES, "bytes"), (n_fields, MAX_GENE_SET_FIELDS, "fields")):
            if size > limit:
                raise TooLarge(
                    f"gene_sets: what {path.name} holds is past the limit of {limit:,} {what}. Keep only the sets "
                    "and columns that you need, or read the file yourself and pass a table or a mapping."
                )
        yield piece


def _decode(content: bytes, path: Path) -> str:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"gene_sets: {path.name} is a workbook or a zip file; save it as CSV, TSV or GMT.")
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 4 * content.count(0) > len(content):  # UTF-16 without a mark
        encoding = "utf-16-be" if content[::2].count(0) > content[1::2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise ValueError(f"gene_sets: {path.name} is not a whole text file.") from error
        line = content.count(b"\n", 0, error.start) + 1
        warn(
            f"{path.name} is not UTF-8 (line {line}) and was read as Windows-1252. If that is wrong, save it as UTF-8."
        )
        # Byte by byte, because a file that was pasted together is UTF-8 in its other lines.
        text = content.decode(errors="surrogateescape").translate(_ESCAPED_AS_WINDOWS)
    return unicodedata.normalize("NFC", text)


def _split(lines: Sequence[str], delimiter: str, path: Path, first: int = 1) -> Iterator[tuple[int, list[str]]]:
    """The line number and the trimmed fields of each row that has any."""
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if any(fields := [field.strip() for field in row]):
                yield first - 1 + reader.line_num, fields
    except csv.Error as error:
        where = f"{path.name}, line {first - 1 + reader.line_num}"
        raise ValueError(f"gene_sets: {where}: {error}. Is a quote left open?") from error


def _from_gmt(lines: Sequence[str], path: Path, known: Collection[str]) -> GeneLists:
    """A name, a description and the genes, on each line."""
    delimiter = "\t" if any("\t" in line.strip() for line in lines) else max(",;|", key="".join(lines).count)
    sets = GeneLists()
    second_fields = {}
    for number, line in enumerate(lines, 1):
        # Line by line, so that a stray quote cannot swallow the sets that follow it.
        if line.count('"') % 2 == 0:
            _, fields = next(_split([line], delimiter, path, number), (number, [""]))
        else:
            fields = [field.strip() for field in line.split(delimiter)]
        name, *rest = plain(fields[0]), *fields[1:]
        if not name and not any(rest):
            continue
        if not name or not rest:
            raise ValueError(
                f"gene_sets: {path.name}, line {number}: expected a name, a description and genes, separated by tabs."
            )
        genes = [gene for gene in rest[1:] if gene]
        if set(sets.setdefault(name, genes)) != set(genes):
            raise ValueError(f"gene_sets: {path.name}, line {number}: a second, different set is named {name!r}.")
        second_fields[name] = rest[0]
    if sets and _lacks_descriptions(second_fields, sets, known):
        return GeneLists({name: [second_fields[name], *genes] for name, genes in sets.items()})
    return sets


def _lacks_descriptions(second_fields: Mapping[str, str], sets: GeneLists, known: Collection[str]) -> bool:
    """Whether the second fields of a GMT file are genes of the data about as often as the later fields are."""
    # A regulator's targets are often described by the regulator, after which they are also named.
    own = [field for name, field in second_fields.items() if field.upper() not in re.split(r"[\W_]", name.upper())]
    later = [gene for genes in sets.values() for gene in genes]
    share = sum(field in known for field in own) / len(second_fields)
    return share > 0.5 * sum(gene in known for gene in later) / max(len(later), 1)


def _from_table(lines: Sequence[str], path: Path, known: Collection[str]) -> GeneLists:
    """A row for each gene of each set, under a header that titles may precede."""
    for delimiter in _DELIMITERS:
        for number, header in _split(lines[:50], delimiter, path):
            if names_both(header):
                rows = (row for row in _split(lines, delimiter, path) if row[0] > number and row[1] != header)
                first = list(islice(rows, ROWS_LOOKED_AT))
                columns = choose_columns(header, [fields for _, fields in first], known)
                return _collect(chain(first, rows), header, columns, path)
    raise ValueError(
        f"gene_sets: {path.name} has no header with the columns 'source' (the set) and 'target' (the gene). "
        "Add one, or name the file .gmt if each line holds a name, a description and genes."
    )


def _collect(
    rows: Iterable[tuple[int, list[str]]], header: Sequence[str], columns: tuple[int, int], path: Path
) -> GeneLists:
    sets = GeneLists()
    weight = find_weights(header)
    width = max(i + 1 for i, name in enumerate(header) if name)
    for number, fields in rows:
        where = f"gene_sets: {path.name}, line {number}"
        name, gene = (fields[i] if i < len(fields) else "" for i in columns)
        name = plain(name)
        if any(fields[width:]):
            raise ValueError(f"{where} has more fields than the header. Quote names that hold the separator.")
        if "\n" in gene or name.count("\n") > 1:
            raise ValueError(f"{where}: a field runs over several lines. Is a quote left open?")
        if gene and not name:
            raise ValueError(f"{where}: the gene {gene!r} has no set. Fill the set's name in on every row.")
        if gene:
            sets.setdefault(name, []).append(gene)
        if gene and weight is not None:
            sets.weights.setdefault(name, []).append(fields[weight] if weight < len(fields) else "")
    return sets
