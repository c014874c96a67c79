"""The matrix of an AnnData that a call works on, and its annotations, however they are stored."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import NotFinite, not_found
from .._labels import Labels
from .._read import View, as_source, frame_in_memory
from .._types import Array, Matrix
from .columns import Factor, as_mask, column
from .features import feature_kinds

if TYPE_CHECKING:
    from anndata import AnnData


def check_adata(adata: object) -> None:
    from anndata import AnnData

    if not isinstance(adata, AnnData):
        raise TypeError(f"adata must be an AnnData, not {type(adata).__name__}. For arrays, use hd.stats.")


def resolve_use(use: str, layer: str | None) -> str:
    if layer is not None and use != "X":
        raise ValueError("Give use or layer, not both.")
    use = use if layer is None else f"layers.{layer}"
    if not isinstance(use, str) or not re.fullmatch(r"X|raw|(layers|obsm)\..+", use):
        raise ValueError(f"use must be 'X', 'raw', 'layers.NAME' or 'obsm.NAME', not {use!r}.")
    return use


def entry(adata: AnnData, slot: str, key: str, argument: str) -> Matrix:
    mapping = getattr(adata, slot)
    if key not in mapping:
        raise KeyError(not_found(argument, key, f"in adata.{slot}", (k for k in mapping if k is not None)))
    return mapping[key]


def symbols(var: Any, gene_symbols: str) -> Labels:
    """The genes under the names in a column of `var`. A gene that has none there keeps its own."""
    if var is None:
        raise ValueError("gene_symbols names a column of adata.var, which does not describe this matrix.")
    given = column(var, gene_symbols, "gene_symbols", "var").to_numpy(dtype=object)
    unnamed = pd.isna(given) | (pd.Series(given).astype(str).str.strip() == "").to_numpy()
    return Labels(np.where(unnamed, np.asarray(var.index, dtype=object), given), "genes", may_repeat=True, var=var)


class Data:
    """`rows` and `genes` are the positions that the masks keep, and `labels` names all the genes."""

    def __init__(
        self, adata: AnnData, use: str, layer: str | None, mask_obs: Any, mask_var: Any, gene_symbols: str | None = None
    ) -> None:
        check_adata(adata)
        self.adata = adata
        self.use = resolve_use(use, layer)
        self.params = {
            "use": self.use,
            "layer": layer,
            "mask_obs": mask_obs,
            "mask_var": mask_var,
            "gene_symbols": gene_symbols,
        }
        #: The frame that describes the matrix's columns, if any does.
        self.var: Any = adata.var
        self._view, self.labels = self._open()
        if gene_symbols is not None:
            self.labels = symbols(self.var, gene_symbols)
        self.rows = as_mask(mask_obs, adata.obs, adata.n_obs, "mask_obs", "obs")
        self.genes = as_mask(mask_var, self.var, len(self.labels), "mask_var", "var")

    def _open(self) -> tuple[View, Labels]:
        adata = self.adata
        slot, _, key = self.use.partition(".")
        if slot == "obsm":
            matrix = entry(adata, slot, key, "use")
            self.var = None
            matrix = frame_in_memory(matrix) if hasattr(matrix, "columns") and hasattr(matrix, "to_memory") else matrix
            view = as_source(matrix, f"adata.{self.use}").view()
            return view, Labels(getattr(matrix, "columns", view.n_genes), f"columns of adata.{self.use}")
        if slot == "raw":
            if adata.raw is None:
                raise ValueError("use='raw', but adata.raw is None.")
            self.var = adata.raw.var
        labels = Labels(self.var.index, "genes", var=self.var)
        if slot != "layers" and adata.isbacked and adata.is_view and (on_file := self._behind_view()):
            return on_file, labels
        if slot == "layers":
            matrix = entry(adata, slot, key, "use")
        elif (matrix := _matrix_or_none(adata.raw if slot == "raw" else adata)) is None:
            raise ValueError("adata has no X; choose a matrix with use='layers.NAME' or use='obsm.NAME'.")
        return as_source(matrix, f"adata.{self.use}").view(), labels

    def _behind_view(self) -> View | None:
        """A backed view's X loads when it is touched, so take the view's rows and genes from the file instead.

        Only anndata's private indices say which they are, since names may have been changed in memory. Where those
        are not to be had, or not in order, the answer is None and anndata does the reading.
        """
        from anndata.io import sparse_dataset

        file = self.adata.file
        path = "raw/X" if self.use == "raw" else "X"
        rows = getattr(self.adata, "_oidx", None)
        genes = slice(None) if self.use == "raw" else getattr(self.adata, "_vidx", None)
        if rows is None or genes is None or not file.is_open or path not in file:
            return None
        node = file[path]
        whole = as_source(node if hasattr(node, "dtype") else sparse_dataset(node), "adata.X").view()
        view = whole.take(rows, genes)
        in_order = all(axis.ndim == 1 and len(axis) and (np.diff(axis) > 0).all() for axis in (view.rows, view.cols))
        return view if in_order and (view.n_rows, view.n_genes) == (self.adata.n_obs, len(self.var.index)) else None

    def view(self, rows: Array, all_genes: bool = False) -> View:
        return self._view.take(rows, self.counted if all_genes else self.genes)

    @cached_property
    def kinds(self) -> Factor | None:
        """The kind of each feature, if some are not genes."""
        return None if self.var is None else feature_kinds(self.var, self.labels.names)

    @cached_property
    def counted(self) -> Array:
        """The features that enter a row's total: all that are of the same kinds as those kept."""
        if self.kinds is None:
            return np.arange(len(self.labels))
        return np.flatnonzero(np.isin(self.kinds.codes, self.kinds.codes[self.genes]))

    @property
    def genes_among_counted(self) -> Array:
        return np.searchsorted(self.counted, self.genes)

    def factor(self, name: object, argument: str) -> Factor:
        if name is None:
            return Factor.constant(self.adata.n_obs)
        return Factor.of(column(self.adata.obs, name, argument))

    @cached_property
    def obs_names(self) -> Array:
        return np.asarray(self.adata.obs_names, dtype=object)

    @contextmanager
    def naming_bad_values(self) -> Iterator[None]:
        try:
            yield
        except NotFinite as error:
            row, gene = (
                np.searchsorted(axis, i)
                for axis, i in zip((self._view.rows, self._view.cols), error.position, strict=False)
            )
            raise ValueError(error.describe(repr(self.obs_names[row]), repr(self.labels.names[gene]))) from None


def _matrix_or_none(holder: Any) -> Matrix | None:
    try:
        return holder.X
    except KeyError:  # a backed file without one
        return None
