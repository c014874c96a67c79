"""Errors, warnings and argument checks shared by every layer."""

from __future__ import annotations

import difflib
import inspect
import numbers
import re
import warnings
from collections.abc import Callable, Collection, Iterable
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


class Untestable(ValueError):
    """One test cannot be made. Among several it becomes a NaN row with this message as its note."""


class NotExpressed(Untestable):
    """No gene of a set can be tested. Any large screen has such sets, so their NaN rows come without a warning."""


class TooLarge(ValueError):
    """The work is past `memory_limit` or a stated limit."""


class NotFinite(ValueError):
    """The data holds NaN or infinity at `position`: row, gene and, in a tensor, column."""

    def __init__(self, position: tuple[int, ...]) -> None:
        super().__init__(position)
        self.position = position

    def __str__(self) -> str:
        return self.describe(*(str(index) for index in self.position))

    @staticmethod
    def describe(row: str, gene: str, column: str | None = None) -> str:
        where = f"row {row}, gene {gene}" + ("" if column is None else f", column {column}")
        return f"The data holds NaN or infinity, first at {where}. Fill such values in, or mask them out."


def attempt(test: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T | Untestable:
    """The result of a test, or the reason why it cannot be made."""
    try:
        return test(*args, **kwargs)
    except Untestable as reason:
        return reason.with_traceback(None)


def require(result: T | Untestable) -> T:
    """Undo `attempt`."""
    if isinstance(result, Untestable):
        raise result
    return result


def preview(items: Iterable[object], most: int = 5) -> str:
    """The first few items, quoted."""
    listed = [repr(str(item)) for item in items]
    return ", ".join(listed[:most]) + (f" and {len(listed) - most} more" if len(listed) > most else "")


def not_found(argument: str, value: object, where: str, choices: Iterable[object]) -> str:
    """A message for a misspelt name, with the close matches."""
    names = {str(choice).lower(): str(choice) for choice in choices}
    close = [names[match] for match in difflib.get_close_matches(str(value).lower(), list(names))]
    if close:
        hint = f"Did you mean {preview(close)}?"
    else:
        hint = f"Choose from {preview(names.values(), 12)}." if names else "There are none."
    return f"{argument}: {value!r} is not {where}. {hint}"


def check_choice(argument: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(not_found(argument, value, "an option here", choices))


def check_count(argument: str, value: Any, least: int, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{argument} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{argument} must be at least {least}, not {value}.")
    if most is not None and int(value) > most:
        raise TooLarge(f"{argument}={value} is past the limit of {most:,}. Ask for fewer.")
    return int(value)


def check_alpha(alpha: Any) -> float:
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise ValueError(f"alpha must lie between 0 and 1, not {alpha!r}.")
    return float(alpha)


def warn(message: str) -> None:
    """Warn at the caller's line, however deep in the package the cause was found."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and re.match(r"scanpy_hdtest\.(?!_cli)", frame.f_globals.get("__name__", "")):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
