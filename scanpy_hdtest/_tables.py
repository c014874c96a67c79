"""Tables that both file formats keep unchanged."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def frame(columns: Mapping[str, Any]) -> pd.DataFrame:
    """A table with text as plain objects, which every supported anndata writes."""
    arrays = {}
    for name, values in columns.items():
        is_text = isinstance(next(iter(values), None), str)
        arrays[name] = pd.Series(list(values), dtype=object) if is_text else np.asarray(values)
    return pd.DataFrame(arrays)
