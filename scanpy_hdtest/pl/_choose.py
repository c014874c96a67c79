"""Which rows of a result a plot draws."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._errors import preview
from .._results import LABELS
from .._types import Array
from ..get._stored import Stored, select

#: The labels that name a comparison.
COMPARISON = ["split", "group", "reference"]
#: The columns that can say how large an effect is, best first, and their names on an axis.
MEASURES = {"distance": "Distance", "effect_size": "Effect size", "statistic": "Statistic"}


def measure_of(table: pd.DataFrame) -> str:
    return next(name for name in MEASURES if name in table)


def require_one(table: pd.DataFrame, labels: Sequence[str], what: str) -> None:
    """Refuse a table in which any of these labels varies."""
    varying = [f"{name}= ({preview(table[name].unique())})" for name in labels if table[name].nunique() > 1]
    if varying:
        raise ValueError(f"This plot shows one {what}, and there are several. Choose with {' and '.join(varying)}.")


def one_test(stored: Stored, **labels: Any) -> pd.DataFrame:
    """A table of one row, whose index is its position in the result."""
    test = select(stored.table(), **labels)
    require_one(test, LABELS, "test")
    if test["pval"].isna().all():
        raise ValueError(f"That test could not be made. {test['note'].iloc[0]}")
    return test


def tested(table: pd.DataFrame) -> pd.DataFrame:
    if table["pval"].isna().all():
        raise ValueError(f"None of those tests could be made. {table['note'].iloc[0]}")
    return table[table["pval"].notna()]


def top(values: Any, count: int) -> Array:
    """The positions of the largest values, with NaN last."""
    return np.argsort(-np.asarray(values, dtype=np.float64), kind="stable")[:count]
