"""Columns of `obs` and `var` as labels, numbers and masks, however they are stored."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import TooLarge, not_found, preview, warn
from .._labels import as_list, as_text
from .._limits import MAX_LEVELS
from .._read import frame_in_memory
from .._types import Array

#: A tested number with up to this many values, such as a dose, may differ among the cells of one sample.
MOST_DOSES = 20
#: R marks a missing integer by the least one, and converters pass that on as a number.
R_INTEGER_NA = -(2**31)
_MISSING_INTEGERS = (R_INTEGER_NA, -(2**63))
#: What becomes of a missing value when R or pandas turns a column into text.
MISSING_LABELS = ("NA", "<NA>", "N/A", "n/a", "#N/A", "NA_character_", "NA_integer_", "NA_real_", "NaN", "nan")


def column(frame: Any, name: object, argument: str, where: str = "obs") -> pd.Series:
    """A column of `obs` or `var`, in memory."""
    if not isinstance(name, str):
        raise TypeError(f"{argument} must be the name of a column of adata.{where}, not {type(name).__name__}.")
    if name not in frame.columns:
        raise KeyError(not_found(argument, name, f"a column of adata.{where}", frame.columns))
    values = frame[name] if isinstance(frame, pd.DataFrame) else frame_in_memory(frame[[name]])[name]
    if isinstance(values, pd.DataFrame):
        raise ValueError(f"{argument}: adata.{where} has several columns named {name!r}.")
    return _with_gaps(values)


def _with_gaps(values: pd.Series) -> pd.Series:
    """With R's missing integers made missing."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        marks = [level for level in (*_MISSING_INTEGERS, str(R_INTEGER_NA)) if level in values.cat.categories]
        return values.cat.remove_categories(marks) if marks else values
    if values.dtype.kind not in "if" or not (values <= R_INTEGER_NA).any():
        return values
    missing = (values == _MISSING_INTEGERS[0]) | (values.astype("Float64") == _MISSING_INTEGERS[1])
    return (values.astype("Int64") if values.dtype.kind == "i" else values).mask(missing.fillna(False))


def variable(obs: Any, name: object, argument: str) -> pd.Series:
    """A column of a design. As in a formula, `C(name)` takes its values for labels, and `I(name)` for numbers."""
    stated = re.fullmatch(r"([CI])\((.+)\)", name) if isinstance(name, str) and name not in obs.columns else None
    if stated is None:
        return column(obs, name, argument)
    values = column(obs, stated[2].strip("` "), argument)
    if stated[1] == "C":
        return values.astype("category")
    text = values.astype(object).mask(values.isin(MISSING_LABELS))
    try:
        return pd.to_numeric(text).astype(np.float64).rename(name)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{argument}: {values.name!r} does not hold numbers ({error}).") from None


def covariate_columns(obs: Any, covariates: Any) -> list[pd.Series]:
    return [variable(obs, name, "covariates") for name in as_list([] if covariates is None else covariates)]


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

    @classmethod
    def crossed(cls, factors: Sequence[Factor]) -> Factor:
        """A level for each combination that occurs, such as a study and a donor's number within it."""
        if len(factors) == 1:
            return factors[0]
        known = np.logical_and.reduce([factor.codes >= 0 for factor in factors])
        codes = np.full(len(known), -1, dtype=np.int32)
        codes[known] = cross([factor.codes[known] for factor in factors])
        examples = np.flatnonzero(known)[np.unique(codes[known], return_index=True)[1]]
        combinations = [tuple(factor.levels[factor.codes[row]] for factor in factors) for row in examples]
        levels = ["_".join(parts) for parts in combinations]
        if len(set(levels)) < len(levels):
            levels = [str(parts) for parts in combinations]
        return cls(" × ".join(factor.name for factor in factors), codes, levels)

    def present(self, rows: Array) -> list[int]:
        """The codes that occur in these rows, in order."""
        return np.flatnonzero(np.bincount(self.codes[rows] + 1)[1:]).tolist()


def cross(codes: Sequence[Array]) -> Array:
    """A code for each combination that occurs, counted from 0 in their order."""
    crossed = np.zeros(len(codes[0]), dtype=np.int64)
    for each in codes:
        crossed = pd.factorize(crossed * (int(each.max(initial=0)) + 2) + each, sort=True)[0]
    return crossed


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


def complete_rows(rows: Array, known: Mapping[str, Array]) -> Array:
    """The rows that have a value in every column; `known` marks those values. The others are counted."""
    gaps = {name: ~present[rows] for name, present in known.items() if not present[rows].all()}
    if not gaps:
        return rows
    lost = np.logical_or.reduce(list(gaps.values()))
    if lost.all():
        raise ValueError(f"No row has a value in all of {preview(gaps)}.")
    warn(f"Left out {lost.sum():,} of {len(rows):,} rows with missing values in {preview(gaps)}.")
    return rows[~lost]


def check_levels(factor: Factor, rows: Array, argument: str) -> None:
    n_levels = len(factor.present(rows))
    n_rows = int((factor.codes[rows] >= 0).sum())
    if n_levels > MAX_LEVELS or (n_levels == n_rows and n_levels > 3):
        raise TooLarge(
            f"{argument}: {factor.name!r} has {n_levels:,} levels in {n_rows:,} rows, and the limit is "
            f"{MAX_LEVELS:,} levels of several rows each. Choose a column of groups, or bin a continuous one."
        )


def is_numeric(series: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(series.dtype) and not pd.api.types.is_bool_dtype(series.dtype)


def finite_values(series: pd.Series) -> Array:
    values = series.to_numpy(dtype=np.float64)
    if not np.isfinite(values).all():
        raise ValueError(f"The covariate {series.name!r} holds infinity.")
    return values
