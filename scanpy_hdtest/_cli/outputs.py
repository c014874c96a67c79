"""The result table on the screen and in files."""

from __future__ import annotations

import json
import math
import os
import tempfile
from pathlib import Path

import pandas as pd

_FORMATS = (".csv", ".tsv", ".json")
# A spreadsheet runs a cell that begins with one of these.
_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_ONLY_IN_FILES = ("log10_pval", "distance_sq_se", "effect_size_se", "n_resamples")


def show(table: pd.DataFrame) -> str:
    """Without the columns that are empty, and with each distinct note once, below."""
    numbers = {note: f"[{i}]" for i, note in enumerate(dict.fromkeys(filter(None, table["note"])), 1)}
    shown = table.assign(note=[numbers.get(note, "") for note in table["note"]])
    shown = shown[[name for name in shown if name not in _ONLY_IN_FILES and (shown[name] != "").any()]]
    formats = {"statistic": "{:.4f}".format}
    text = shown.to_string(index=False, float_format="{:.4g}".format, formatters=formats)
    return "\n".join([text, *(f"{number} {note}" for note, number in numbers.items())])


def check_output(path: Path) -> None:
    """Before the work, so that none is lost to a misspelt path."""
    if path.suffix.lower() not in _FORMATS:
        raise ValueError(f"--output must end in one of {', '.join(_FORMATS)}, not {path.name!r}.")
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise ValueError(f"--output: cannot write to {str(path)!r}. Does its folder exist?")


def save(table: pd.DataFrame, path: Path) -> None:
    """The file is replaced only when the new one is whole."""
    suffix = path.suffix.lower()
    if suffix == ".json":
        records = [
            {
                name: None if isinstance(value, float) and not math.isfinite(value) else value
                for name, value in row.items()
            }
            for row in table.to_dict("records")
        ]
        text = json.dumps(records, ensure_ascii=False, indent=1) + "\n"
    else:
        text = table.map(_as_text_cell).to_csv(
            index=False, sep="," if suffix == ".csv" else "\t", lineterminator="\r\n"
        )
    with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as scratch:
        (new := Path(scratch, "new")).write_text(text, encoding="utf-8", newline="")
        new.replace(path)


def _as_text_cell(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA) else value
