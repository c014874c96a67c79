"""Choosing rows with `--mask-obs`."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._errors import not_found
from .._study import Factor, column
from .._types import Array


def add_mask(obs: pd.DataFrame, conditions: list[str]) -> str:
    """Add a column that marks the rows that meet every condition. Its name, which the result records, says how."""
    name = " & ".join(conditions)
    obs[name] = np.logical_and.reduce([_meets(obs, condition) for condition in conditions])
    return name


def _meets(obs: pd.DataFrame, condition: str) -> Array:
    if condition in obs.columns or "=" not in condition:
        values = column(obs, condition, "--mask-obs")
        if pd.api.types.infer_dtype(values.to_numpy(), skipna=False) != "boolean":
            example = f"{condition}={next(iter(Factor.of(values).levels), 'VALUE')}"
            raise ValueError(
                f"--mask-obs: {condition!r} is not true or false in every row. Name a value, such as {example}."
            )
        return values.to_numpy(dtype=bool)
    name, _, value = condition.partition("=")
    factor = Factor.of(column(obs, name, "--mask-obs"))
    # A label may itself hold a comma.
    wanted = [value] if value in factor.levels else [label.strip() for label in value.split(",")]
    for label in wanted:
        if label not in factor.levels:
            raise ValueError(not_found("--mask-obs", label, f"a value of {name!r}", factor.levels))
    return np.isin(factor.codes, [factor.levels.index(label) for label in wanted])
