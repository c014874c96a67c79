"""Access to a stored result, whichever way anndata has read it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import not_found, preview
from .._labels import as_text
from .._read import frame_in_memory, on_this_machine
from .._results import SCHEMA
from .._study import check_adata, symbols
from .._tables import frame
from .._types import Array

if TYPE_CHECKING:
    from anndata import AnnData


def _is_result(entry: object) -> bool:
    params = entry.get("params") if isinstance(entry, Mapping) and "results" in entry else None
    return isinstance(params, Mapping) and "schema" in params


class Stored:
    def __init__(self, adata: AnnData, key: str | None) -> None:
        check_adata(adata)
        keys = [name for name, entry in adata.uns.items() if _is_result(entry)]
        if key is None and len(keys) != 1:
            found = f"holds several results; choose one of {preview(keys, 12)}" if keys else "holds no result yet"
            raise KeyError(f"key: adata.uns {found}.")
        self.key = keys[0] if key is None else key
        if self.key not in keys:
            raise KeyError(not_found("key", key, "a result in adata.uns", keys))
        self.adata = adata
        self.entry = adata.uns[self.key]
        if (schema := int(self.param("schema"))) > SCHEMA:
            raise ValueError(f"The result {self.key!r} has schema {schema}; upgrade scanpy_hdtest to read it.")

    def param(self, name: str) -> Any:
        """None if it is absent: `hdtest --write` leaves out what is None."""
        with on_this_machine():
            return np.asarray(self.entry["params"].get(name)).tolist()

    def array(self, *path: str) -> Array:
        node = self.entry
        for name in path:
            node = node[name]
        with on_this_machine():
            return np.asarray(node)

    def gene_names(self, *path: str, gene_symbols: str | None) -> Array:
        """Stored names, with those that are `var_names` replaced by their symbols if a column of them is named."""
        names = self.array(*path).astype(object)
        if gene_symbols is None:
            return names
        raw = self.adata.raw
        var = raw.var if self.param("use") == "raw" and raw is not None else self.adata.var
        by_name = dict(zip(map(as_text, var.index), symbols(var, gene_symbols).names, strict=True))
        return np.array([by_name.get(name, name) for name in names], dtype=object)

    def table(self, name: str = "results") -> pd.DataFrame:
        """A copy, with the same types whichever file format it has been through."""
        tables = [key for key, value in self.entry.items() if hasattr(value, "columns")]
        if name not in tables:
            raise KeyError(not_found("table", name, f"a table of {self.key!r}", tables))
        stored = self.entry[name]
        stored = stored if isinstance(stored, pd.DataFrame) else frame_in_memory(stored)
        return frame({column: stored[column].to_numpy() for column in stored.columns})


def select(table: pd.DataFrame, **labels: Any) -> pd.DataFrame:
    """The rows with the labels that are given."""
    for name, label in labels.items():
        if label is not None:
            chosen = table[name] == as_text(label)
            if not chosen.any():
                raise KeyError(not_found(name, label, "in the results", table[name].unique()))
            table = table[chosen]
    return table
