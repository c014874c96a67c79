"""Handing freed memory back to the system."""

from __future__ import annotations

import ctypes
import sys


def release() -> None:
    """glibc keeps what each thread has freed, which a job's memory limit still counts.

    Pages that are given back must be faulted in again, so this is for between long stretches of work.
    """
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
