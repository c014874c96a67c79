"""The result table on the screen: a short one that fits a terminal, or every row for a program to read."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable

import pandas as pd

from .._results import LABELS

DEFAULT_TOP = 20
#: The widest that the short table gets, and its width where there is no terminal.
WIDTH = 120

_ALPHA = 0.05
_NOTE_LINES = 14
_GAP = "  "
_NARROWEST = 12
_ONLY_IN_FILES = ("log10_pval", "distance_sq_se", "effect_size_se", "n_resamples")
#: How strong a row is: the first of these that the table has.
_STRENGTHS = ("enrichment", "distance", "effect_size", "statistic")
#: Said once, above the table, where all rows agree on them.
_DESCRIBING = (*LABELS, "step", "method", "null", "n_units")


def every_row(table: pd.DataFrame) -> str:
    """Without the columns that are empty, and with each distinct note once, below."""
    numbers = _number(table["note"])
    shown = table.assign(note=[numbers.get(note, "") for note in table["note"]])
    shown = shown[[name for name in shown if name not in _ONLY_IN_FILES and (shown[name] != "").any()]]
    formats = {"statistic": "{:.4f}".format}
    text = shown.to_string(index=False, float_format="{:.4g}".format, formatters=formats)
    return "\n".join([text, *(f"{number} {note}" for note, number in numbers.items())])


def strongest(table: pd.DataFrame, n_top: int, width: int) -> str:
    """A heading, the strongest rows in their main columns, a count of the significant ones, and the rows' notes."""
    strength = next(name for name in _STRENGTHS if name in table)
    tested = table[table["pval"].notna()]
    shared = {name: tested[name].iloc[0] for name in _DESCRIBING if name in table and tested[name].nunique() == 1}
    # A row that could not be tested has no method or size, but does have labels of its own.
    shared = {name: value for name, value in shared.items() if name not in LABELS or table[name].nunique() == 1}
    rows = _ranked(table, strength).head(n_top)
    numbers = _number(rows["note"])
    rows = rows.assign(note=[numbers.get(note, "") for note in rows["note"]])
    names = [name for name in _columns(strength) if name in rows and name not in shared and (rows[name] != "").any()]
    extent = f"Showing the strongest {len(rows):,} of {len(table):,} rows; see --top and --output."
    return "\n".join(
        [
            _shorten(_heading(shared), width),
            *_layout(rows[names], width),
            *textwrap.wrap(count(table), width),
            *([extent] if len(rows) < len(table) else []),
            *_notes(numbers, width),
        ]
    )


def _number(notes: Iterable[str]) -> dict[str, str]:
    return {note: f"[{i}]" for i, note in enumerate(dict.fromkeys(filter(None, notes)), 1)}


def _ranked(table: pd.DataFrame, strength: str) -> pd.DataFrame:
    """Significant rows by strength. The others follow by p-value, as their strength may be all noise."""
    pval = "pval_enrichment" if strength == "enrichment" else "pval"
    size = table[strength].abs() if strength == "enrichment" else table[strength]
    keys = pd.DataFrame({"size": -size.where(table[f"{pval}_adj"] < _ALPHA), "pval": table[pval]})
    return table.loc[keys.sort_values(["size", "pval"], kind="stable").index]


def _columns(strength: str) -> list[str]:
    if strength == "enrichment":
        return [*LABELS, "enrichment", "pval_enrichment_adj", "pval_adj", "top_genes", "note"]
    if strength == "distance":
        return [*LABELS, "n_units", "distance", "pval", "pval_adj", "n_changed", "top_genes", "note"]
    numbers = dict.fromkeys(["n_units", "n_genes", "statistic", strength, "pval", "pval_adj"])
    return [*LABELS, "step", "method", *numbers, "assigned", "note"]


def _heading(shared: dict[str, object]) -> str:
    given = {name: value for name, value in shared.items() if value != ""}
    parts = [str(given[name]) for name in ("split", "gene_set") if name in given]
    if "reference" in given:
        parts.append(f"{given.get('group', 'Each group')} vs {given['reference']}")
    elif "group" in given:
        parts.append(str(given["group"]))
    parts += [f"{name} = {given[name]}" for name in ("method", "null", "n_units") if name in given]
    return "; ".join(" ".join(part.split()) for part in parts)


def count(table: pd.DataFrame) -> str:
    """How many rows are significant, as a sentence."""
    n_tested = int(table["pval"].notna().sum())
    counts = [
        f"{name} < {_ALPHA} in {(table[name] < _ALPHA).sum():,}"
        for name in ("pval_enrichment_adj", "pval_adj")
        if name in table
    ]
    text = f"{', and '.join(counts)} of {n_tested:,} {'test' if n_tested == 1 else 'tests'}."
    if n_tested < len(table):
        text += f" {len(table) - n_tested:,} more could not be made."
    return text


def _notes(numbers: dict[str, str], width: int) -> list[str]:
    notes = [textwrap.wrap(f"{number} {note}", width, subsequent_indent="    ") for note, number in numbers.items()]
    lines = [line for note in notes for line in note]
    if len(lines) > _NOTE_LINES:
        return [*lines[: _NOTE_LINES - 1], "... The notes go on in --output."]
    return lines


def _layout(rows: pd.DataFrame, width: int) -> list[str]:
    """Text to the left and numbers to the right. The widest text gives way until the table fits."""
    cells = {name: [name, *map(_cell, rows[name])] for name in rows}
    widths = {name: max(map(len, column)) for name, column in cells.items()}
    texts = [name for name in rows if not pd.api.types.is_numeric_dtype(rows[name])]
    # A name tells more than a third gene does, so it counts as half as wide when the widest is chosen.
    weights = {name: 1.0 if name == "top_genes" else 0.55 for name in texts}
    for _ in range(sum(widths.values()) + len(_GAP) * (len(widths) - 1) - width):
        if wide := [name for name in texts if widths[name] > _NARROWEST]:
            widths[max(wide, key=lambda name: weights[name] * widths[name])] -= 1
    columns = []
    for name, column in cells.items():
        shorten = _fewer_genes if name == "top_genes" else _shorten
        align = str.ljust if name in texts else str.rjust
        columns.append([align(shorten(cell, widths[name]), widths[name]) for cell in column])
    return [_GAP.join(line).rstrip() for line in zip(*columns, strict=True)]


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() and abs(value) < 1e9 else f"{value:.3g}"
    return " ".join(str(value).split())


def _shorten(text: str, width: int) -> str:
    """Cut from the middle, as related names differ at their ends."""
    if len(text) <= width:
        return text
    end = (width - 3) // 3
    return f"{text[: width - 3 - end]}...{text[-end:]}"


def _fewer_genes(genes: str, width: int) -> str:
    while len(genes) > width and ", " in genes:
        genes = genes.rpartition(", ")[0]
    return _shorten(genes, width)
