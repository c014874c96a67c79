"""Compiling a loop with numba. Importing this loads numba, so a module of loops is imported only where it is used."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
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
        loop = numba.njit(cache=True, **_OPTIONS)(function)
    except (RuntimeError, OSError):
        return numba.njit(**_OPTIONS)(function)
    # numba has no public way to survive a cache that fails later. With its compiler switched off there is no cache.
    if hasattr(loop, "_cache"):
        loop._cache = _OptionalCache(loop._cache)
    return loop


class _OptionalCache:
    """numba's cache of one loop, to which a full disk or a damaged file is only a miss."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._cache.load_overload(*arguments)
        except Exception:  # unpickling a damaged file can raise anything
            self._drop_index()
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            self._cache.save_overload(*arguments)
        except Exception:
            # The index is saved first, and may now name a file that holds an earlier version's code.
            self._drop_index()

    def _drop_index(self) -> None:
        with suppress(OSError, AttributeError):
            os.unlink(self._cache._cache_file._index_path)
