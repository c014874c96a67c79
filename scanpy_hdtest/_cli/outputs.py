"""Tables and figures in files."""

from __future__ import annotations

import json
import math
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from .. import get, pl
from .access import share_like

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

_TABLES = (".csv", ".tsv", ".json")
_FIGURES = (".png", ".pdf", ".svg")
# A spreadsheet runs a cell that begins with one of these.
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def check_outputs(paths: Mapping[str, Path]) -> None:
    """Each flag's path, before the work, so that none is lost to a misspelt one."""
    for flag, path in paths.items():
        formats = _FIGURES if flag == "--plot" else _TABLES
        if path.suffix.lower() not in formats:
            raise ValueError(f"{flag} must end in one of {', '.join(formats)}, not {path.name!r}.")
        if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
            raise ValueError(f"{flag}: cannot write to {str(path)!r}. Does its folder exist?")
    if len({path.resolve() for path in paths.values()}) < len(paths):
        raise ValueError("--output and --genes name the same file.")


def save(table: pd.DataFrame, path: Path) -> None:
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
    with _replacing(path) as new:
        new.write_text(text, encoding="utf-8", newline="")


def save_figure(adata: AnnData, key: str, path: Path) -> None:
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")  # a job has no screen
    _draw(adata, key)
    with _replacing(path) as new:
        plt.savefig(new, format=path.suffix.lower()[1:], dpi=200)
    plt.close()


def _draw(adata: AnnData, key: str) -> Axes:
    """The plot that says most about this kind of result."""
    function = adata.uns[key]["params"]["function"]
    table = get.results(adata, key)
    if function == "compare_groups" and "enrichment" in table:
        return pl.pathways(adata, key, show=False)
    if function == "compare_groups" and len(table) == 1:
        return pl.genes(adata, key, show=False)
    return pl.results(adata, key, show=False)


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """A scratch path to write to. The file is replaced only when the new one is whole."""
    with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as scratch:
        new = Path(scratch, "new")
        yield new
        if path.exists():
            share_like(new, path)
        new.replace(path)


def _as_text_cell(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA) else value
