"""How many columns a formula makes, found before they are made."""

from __future__ import annotations

import inspect
import math
import numbers
import warnings
from collections.abc import Callable, Sized
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd

from .._errors import TooLarge
from .._read import Run
from .design import check_width

_WIDE_TRANSFORMS = ("bs", "cc", "cr", "cs", "poly", "C", "hashed")
#: The arguments by which those can be asked for any number of columns.
_SIZE_ARGUMENTS = ("df", "knots", "degree", "levels")


def formula_width(parsed: Any, frame: pd.DataFrame, run: Run) -> int:
    """The columns of all terms, counting every level of a factor. A transform that alone is too wide is refused."""
    from formulaic.materializers import PandasMaterializer
    from formulaic.transforms import TRANSFORMS

    guarded = {name: _guarded(TRANSFORMS[name], len(frame), run) for name in _WIDE_TRANSFORMS}
    names = PandasMaterializer(frame, context=guarded).layered_context
    factors = {factor for term in parsed for factor in term.factors}
    widths = {factor: _factor_width(factor, names) for factor in factors}
    return sum(math.prod(widths[factor] for factor in term.factors) for term in parsed)


def _guarded(transform: Callable[..., Any], n_rows: int, run: Run) -> Callable[..., Any]:
    @wraps(transform)
    def guarded(*args: Any, **kwargs: Any) -> Any:
        given = dict(zip(inspect.signature(transform).parameters, args, strict=False)) | kwargs
        sizes = [_size(given.get(name)) for name in _SIZE_ARGUMENTS]
        check_width(n_rows, max(sizes), run)
        if given.get("levels") is not None:
            # Each level gets a column, whether it occurs or not.
            return np.broadcast_to(0.0, (n_rows, _size(given["levels"])))
        return transform(*args, **kwargs)

    return guarded


def _size(argument: Any) -> int:
    if isinstance(argument, numbers.Real):
        return int(float(argument))
    return len(argument) if isinstance(argument, Sized) else 0


def _factor_width(factor: Any, names: Any) -> int:
    """Evaluating a factor is cheap: it is coding its levels, and multiplying it with others, that takes memory."""
    from formulaic.utils.stateful_transforms import stateful_eval

    if factor.eval_method.value == "literal":
        return 1
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            looked_up = factor.eval_method.value == "lookup"
            values = names[factor.expr] if looked_up else stateful_eval(factor.expr, names, None, {}, None)
        return _values_width(values)
    except TooLarge:
        raise
    except Exception:  # building the design will meet the same fault, and report it
        return 1


def _values_width(values: Any) -> int:
    stated = getattr(getattr(values, "__formulaic_metadata__", None), "kind", None)
    values = getattr(values, "__wrapped__", values)
    if isinstance(values, dict):
        return sum(_values_width(part) for name, part in values.items() if not str(name).startswith("__"))
    if np.ndim(values) == 2:
        return np.shape(values)[1]
    series = pd.Series(values)
    is_factor = getattr(stated, "value", None) == "categorical" or not pd.api.types.is_numeric_dtype(series)
    return series.nunique() if is_factor else 1
