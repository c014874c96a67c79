"""Opening an HDF5 file that other jobs add results to.

HDF5 locks a file for as long as it is open, so one job's long read would keep out every other job's `--write`. Such a
write leaves the matrix alone. So a reader waits for a writer, finds what it needs, and then gives up its lock.
"""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

_POLL_SECONDS = 0.05


def stamp(file: Path | int) -> tuple[int, ...] | None:
    """What changes whenever a file is written or replaced. None if it is not there."""
    try:
        status = os.stat(file)
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def attempts(path: Path, seconds: float) -> Iterator[None]:
    """Yield again and again, until the file has not changed for this long. A queue that moves is worth waiting in."""
    seen = stamp(path)
    deadline = time.monotonic() + seconds
    while True:
        yield
        if (now := stamp(path)) != seen:
            seen = now
            deadline = time.monotonic() + seconds
        if time.monotonic() >= deadline:
            return
        time.sleep(_POLL_SECONDS)


def open_hdf5(path: Path, seconds: float) -> Any:
    """The file, open for reading, once no other program is writing to it."""
    import h5py

    for _ in attempts(path, seconds):
        before = stamp(path)
        try:
            return h5py.File(path, "r")
        except BlockingIOError:
            continue
        except OSError:
            # Where HDF5's own locks are switched off, a file that is growing looks cut short.
            if stamp(path) == before:
                raise
    raise BlockingIOError("another program has it open for writing")


def let_writers_in(file: Any) -> None:
    """Give up HDF5's lock on an open file, unless the file is also open elsewhere in this process, which shares it."""
    from filelock import unlock_descriptor
    from h5py import h5f

    if file.driver == "sec2" and h5f.get_obj_count(file.id, h5f.OBJ_FILE) == 1:
        with suppress(OSError):  # the file system has no locks
            unlock_descriptor(file.id.get_vfd_handle())
