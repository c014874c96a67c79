"""The result of a call as it is stored in `uns`: only values that both file formats keep unchanged."""

from __future__ import annotations

import math
import operator
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._errors import warn
from ._labels import as_text
from ._limits import MAX_STORED_GENES
from ._nulls import LEVELS
from ._statistics import Outcome, Row
from ._tables import frame
from ._types import Array

#: The layout of a stored result, which `docs/results.md` describes.
SCHEMA = 1
LABELS = ("split", "gene_set", "group", "reference")


def table(rows: Sequence[Row], adjusted: Array) -> pd.DataFrame:
    outcomes = [row.outcome if isinstance(row.outcome, Outcome) else None for row in rows]

    def each(value: Any, missing: Any = math.nan) -> list[Any]:
        return [missing if outcome is None else value(outcome) for outcome in outcomes]

    labels = [row.labels for row in rows]
    columns: dict[str, Any] = {name: [own[name] for own in labels] for name in LABELS}
    columns |= {
        "method": each(lambda o: o.method, ""),
        "null": each(lambda o: o.calibration.null, ""),
        "n_units": each(lambda o: o.n_units, 0),
        "n_genes": each(lambda o: o.n_genes, 0),
        "statistic": each(lambda o: o.statistic),
        "pval": each(lambda o: o.calibration.pval),
        "pval_adj": adjusted,
        "log10_pval": each(lambda o: o.calibration.log_pval / math.log(10)),
        "pval_asymptotic": each(lambda o: o.pval_asymptotic),
    }
    for name, example in next(outcome for outcome in outcomes if outcome is not None).extras.items():
        # A refused row has no text, a count of zero, and NaN for any other number.
        missing = type(example)() if isinstance(example, str | int) else math.nan
        columns[name] = each(lambda o, name=name: o.extras[name], missing)
    columns["n_resamples"] = each(lambda o: o.calibration.n_resamples, 0)
    columns |= {name: [row.text[name] for row in rows] for name in rows[0].text}
    columns["note"] = [row.note for row in rows]
    return frame(columns)


def nulls(rows: Sequence[Row]) -> dict[str, Array]:
    """Each row's calibrated null as quantiles, and its published one as degrees of freedom."""
    quantiles = np.full((len(rows), len(LEVELS)), np.nan, dtype=np.float32)
    dfs = np.full((len(rows), 2), np.nan)
    families = np.full(len(rows), "", dtype=object)
    for i, row in enumerate(rows):
        if isinstance(row.outcome, Outcome):
            if (found := row.outcome.calibration.quantiles) is not None:
                quantiles[i] = np.clip(found, -1e30, 1e30)
            if (published := row.outcome.published) is not None:
                families[i] = published.family
                dfs[i] = (published.df1, published.df2)
    return {"levels": LEVELS.copy(), "quantiles": quantiles, "family": families, "df": dfs}


def warn_of_cut_genes(n_tested: Array, n_stored: Array) -> None:
    """Given these numbers of genes for each comparison."""
    if (n_stored < n_tested).any():
        warn(
            f"Only the {n_stored.max():,} strongest genes of each comparison are stored, of up to {n_tested.max():,}, "
            f"as a result holds at most {MAX_STORED_GENES:,}. The tests and corrections used them all. For whole "
            "tables, repeat the call with fewer groups or splits."
        )


def storable(value: Any) -> Any:
    """An argument as one flat value that can be saved. What is bulky is described instead."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | float) or (isinstance(value, int) and abs(value) < 2**63):
        return value
    if isinstance(value, str | int | os.PathLike):
        return as_text(value)
    if hasattr(value, "shape"):
        return f"{type(value).__name__} of shape {tuple(value.shape)}"
    if (
        isinstance(value, list | tuple)
        and value
        and all(isinstance(item, str | int | float | np.generic) for item in value)
    ):
        return np.array([as_text(item) for item in value], dtype=object)
    text = repr(value)
    return text if len(text) <= 2000 else f"{type(value).__name__} of length {operator.length_hint(value)}"
