"""Getting memory from the system, using it again, and handing it back."""

from __future__ import annotations

import ctypes
import math
import mmap
import sys
import weakref
from collections import deque

import numpy as np

from .._types import Array

_LINUX = sys.platform == "linux"
# The allocator serves anything smaller well by itself.
_LEAST_BYTES = 2**22


def _pages(nbytes: int, at_once: bool = False) -> memoryview:
    """Zeros in ordinary pages, supplied at once or as they are written.

    On Linux, NumPy would ask for huge pages. A virtual machine that returns idle memory to its host can take ten times
    as long to supply those.
    """
    if not _LINUX:
        return np.zeros(nbytes, np.uint8).data
    return memoryview(mmap.mmap(-1, nbytes, flags=mmap.MAP_PRIVATE | mmap.MAP_POPULATE * at_once))


def paged_zeros(shape: tuple[int, ...]) -> Array:
    """For large sums of which only a few rows are in use at a time."""
    nbytes = 8 * math.prod(shape)
    # Adding reads a page before it writes, which would fault twice and interrupt every other thread.
    return np.zeros(shape) if nbytes < _LEAST_BYTES else np.frombuffer(_pages(nbytes, at_once=True)).reshape(shape)


def aligned_zeros(shape: tuple[int, ...]) -> Array:
    """Zeros that begin on a cache line, so that no vector of a kernel straddles two."""
    spare = np.zeros((size := math.prod(shape)) + 8)
    first = -spare.ctypes.data % 64 // 8
    return spare[first : first + size].reshape(shape)


class Buffers:
    """One thread's arrays for block after block. Memory is used again once its array and all views of it are gone."""

    def __init__(self) -> None:
        self._free: deque[memoryview] = deque(maxlen=2)

    def empty(self, length: int, dtype: np.dtype) -> Array:
        nbytes = length * dtype.itemsize
        if nbytes < _LEAST_BYTES:
            return np.empty(length, dtype)
        pages = self._free.pop() if self._free else None
        if pages is None or len(pages) < nbytes:
            pages = _pages(2 * nbytes)
        # The pages are no array, so NumPy makes this one the base of every view, and it outlives them all.
        array = np.frombuffer(pages, dtype, length)
        weakref.finalize(array, self._free.append, pages)
        return array


def release() -> None:
    """glibc keeps what each thread has freed, which a job's memory limit still counts.

    Pages that are given back must be faulted in again, so this is for between long stretches of work.
    """
    if _LINUX and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
