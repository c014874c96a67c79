"""The matrix of an AnnData that a call works on, and its annotations, however they are stored."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import NotFinite, not_found
from .._labels import Labels, as_text
from .._read import View, as_source
from .._types import Array, Matrix

if TYPE_CHECKING:
    from anndata import AnnData


def check_adata(adata: object) -> None:
    from anndata import AnnData

    if not isinstance(adata, AnnData):
        raise TypeError(f"adata must be an AnnData, not {type(adata).__name__}. For arrays, use hd.stats.")


def column(frame: Any, name: object, argument: str, where: str = "obs") -> pd.Series:
    """A column of `obs` or `var`, in memory."""
    if not isinstance(name, str):
        raise TypeError(f"{argument} must be the name of a column of adata.{where}, not {type(name).__name__}.")
    if name not in frame.columns:
        raise KeyError(not_found(argument, name, f"a column of adata.{where}", frame.columns))
    values = frame[name] if isinstance(frame, pd.DataFrame) else frame[[name]].to_memory()[name]
    if isinstance(values, pd.DataFrame):
        raise ValueError(f"{argument}: adata.{where} has several columns named {name!r}.")
    return values


@dataclass(frozen=True, eq=False)
class Factor:
    """A column of labels as codes into `levels`, which are text; −1 is missing."""

    name: str
    codes: Array
    levels: list[str]

    @classmethod
    def of(cls, values: pd.Series) -> Factor:
        categorical = isinstance(values.dtype, pd.CategoricalDtype)
        try:
            codes, found = (values.array.codes, values.array.categories) if categorical else pd.factorize(values)
        except TypeError as error:
            raise TypeError(f"The column {values.name!r} must hold one label in each row ({error}).") from error
        texts = [as_text(level) for level in found]
        levels = list(dict.fromkeys(texts if categorical else sorted(texts, key=natural)))
        number = {level: i for i, level in enumerate(level for level in levels if level.strip())}
        renumbered = np.array([*(number.get(text, -1) for text in texts), -1], dtype=np.int32)
        return cls(str(values.name), renumbered[codes], list(number))

    @classmethod
    def constant(cls, n_rows: int) -> Factor:
        return cls("", np.zeros(n_rows, dtype=np.int32), [""])

    def present(self, rows: Array) -> list[int]:
        """The codes that occur in these rows, in order."""
        return np.flatnonzero(np.bincount(self.codes[rows] + 1)[1:]).tolist()


def natural(text: str) -> tuple[list[Any], str]:
    """A sorting key that puts "2" before "10"."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", text))], text


def as_mask(mask: Any, frame: Any, length: int, argument: str, where: str) -> Array:
    """The positions that a mask keeps."""
    if mask is None:
        return np.arange(length)
    if isinstance(mask, str):
        if frame is None:
            raise ValueError(
                f"{argument} must be a boolean array here, as adata.{where} does not describe this matrix."
            )
        mask = column(frame, mask, argument, where)
    elif isinstance(mask, pd.Series) and frame is not None and len(mask) == length:
        names = pd.Index(frame.index)
        if not mask.index.equals(names) and mask.index.is_unique and names.isin(mask.index).all():
            mask = mask.reindex(names)
    values = np.asarray(mask)
    if values.dtype == object and all(isinstance(value, bool | np.bool_) for value in values.ravel()):
        values = values.astype(bool)
    if values.dtype != bool:
        raise TypeError(f"{argument} must be boolean with nothing missing, not {values.dtype}.")
    if values.shape != (length,):
        raise ValueError(f"{argument} must have {length} entries, not the shape {values.shape}.")
    if not values.any():
        raise ValueError(f"{argument} keeps nothing.")
    return np.flatnonzero(values)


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


class Data:
    """`rows` and `genes` are the positions that the masks keep."""

    def __init__(self, adata: AnnData, use: str, layer: str | None, mask_obs: Any, mask_var: Any) -> None:
        check_adata(adata)
        self.adata = adata
        self.use = resolve_use(use, layer)
        #: The frame that describes the matrix's columns, if any does.
        self.var: Any = adata.var
        self._view, self.labels = self._open()
        self.rows = as_mask(mask_obs, adata.obs, adata.n_obs, "mask_obs", "obs")
        self.genes = as_mask(mask_var, self.var, len(self.labels), "mask_var", "var")

    def _open(self) -> tuple[View, Labels]:
        adata = self.adata
        (slot, _, key) = self.use.partition(".")
        if slot == "obsm":
            matrix = entry(adata, slot, key, "use")
            self.var = None
            matrix = matrix.to_memory() if hasattr(matrix, "columns") and hasattr(matrix, "to_memory") else matrix
            view = as_source(matrix, f"adata.{self.use}").view()
            return view, Labels(getattr(matrix, "columns", view.n_genes), f"columns of adata.{self.use}")
        if slot == "raw":
            if adata.raw is None:
                raise ValueError("use='raw', but adata.raw is None.")
            self.var = adata.raw.var
        labels = Labels(self.var.index, "genes")
        if slot != "layers" and adata.isbacked and adata.is_view and (on_file := self._behind_view()):
            return on_file, labels
        if slot == "layers":
            matrix = entry(adata, slot, key, "use")
        elif (matrix := _matrix_or_none(adata.raw if slot == "raw" else adata)) is None:
            raise ValueError("adata has no X; choose a matrix with use='layers.NAME' or use='obsm.NAME'.")
        return as_source(matrix, f"adata.{self.use}").view(), labels

    def _behind_view(self) -> View | None:
        """A backed view's X loads when it is touched, so find the view's rows and genes in the file by name."""
        from anndata.io import read_elem, sparse_dataset

        file = self.adata.file
        prefix = "raw/" if self.use == "raw" else ""
        positions = []
        for path, names in (("obs", self.adata.obs_names), (prefix + "var", self.var.index)):
            stored = read_elem(file[path]).index
            found = stored.get_indexer(names) if stored.is_unique else np.array([-1])
            if len(found) == 0 or found.min() < 0 or (np.diff(found) <= 0).any():
                return None
            positions.append(found)
        node = file[prefix + "X"]
        return as_source(node if hasattr(node, "dtype") else sparse_dataset(node), "adata.X").view().take(*positions)

    def view(self, rows: Array, all_genes: bool = False) -> View:
        return self._view.take(rows, slice(None) if all_genes else self.genes)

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
