"""Compiling a loop with numba. Importing this loads numba, so a module of loops is imported only where it is used."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered and fused, which lets them use vector instructions. NaN must still propagate.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


def compiled(function: F) -> F:
    """Compile on first use, and keep the code on disk if there is anywhere to write it.

    The loop must be serial. It releases the GIL, and `threads` runs several at once; nested thread pools crash.
    """
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)
