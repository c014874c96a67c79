"""The locks by which jobs that write to one store take turns.

They are the system's own, so a job that is killed leaves none behind. flock(2) has two rules for NFS, which emulates
it with byte-range locks: the file must be open for writing, and it is safest not to close any other descriptor of that
file while the lock is held, which ends a byte-range lock.
"""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .._read import attempts

_MOUNTS = Path("/proc/self/mountinfo")
# With these options of NFS and Lustre a lock is granted, but a job on another machine does not see it.
_LOCAL_ONLY = {"nolock", "local_lock=all", "local_lock=flock", "localflock"}


class Busy(ValueError):
    """Another program holds the lock."""


@contextmanager
def locked_file(path: Path, seconds: float) -> Iterator[io.FileIO]:
    """The file, open for writing, under the lock that HDF5 uses too. Do all reading and writing through it."""
    with _locked(path, path, seconds, lambda: io.FileIO(path, "r+")) as file:
        yield file


@contextmanager
def locked_folder(path: Path, seconds: float) -> Iterator[None]:
    """A folder cannot be opened for writing, so the lock is on a file beside it. Inside, Zarr would warn of it."""
    lock = path.with_name(f".{path.name}.lock")
    with _locked(lock, path, seconds, lambda: _open_lock(lock)):
        try:
            yield
        finally:
            with suppress(OSError):  # one that stays does no harm
                lock.unlink()


def _open_lock(lock: Path) -> io.FileIO:
    try:
        file = io.FileIO(lock, "x+")
    except FileExistsError:
        return io.FileIO(lock, "r+")
    with suppress(OSError):
        lock.chmod(0o666)  # colleagues' jobs must open it too, and it holds nothing
    return file


@contextmanager
def _locked(path: Path, store: Path, seconds: float, open_file: Callable[[], io.FileIO]) -> Iterator[io.FileIO]:
    if option := _local_only(path.parent):
        raise _no_lock(store, f"it is mounted with {option}, so other machines would not see the lock")
    for _ in attempts(path, seconds):
        with ExitStack() as stack:
            try:
                file = stack.enter_context(open_file())
                if not _try_lock(file, store):
                    continue
                # The job before may have replaced or removed the file. Opening asks the server, where stat need not.
                current = stack.enter_context(io.FileIO(path))
            except (FileNotFoundError, PermissionError):
                if path == store:
                    raise
                continue  # a lock file that another job is just making or removing
            if os.path.sameopenfile(file.fileno(), current.fileno()):
                yield file
                return
    raise Busy(f"--write: another program is using {str(store)!r}; nothing was written.")


def _try_lock(file: io.FileIO, store: Path) -> bool:
    from filelock import lock_descriptor

    try:
        return lock_descriptor(file.fileno(), blocking=False)
    except OSError as error:
        raise _no_lock(store, error.strerror or str(error)) from error


def _no_lock(store: Path, reason: str) -> ValueError:
    return ValueError(
        f"--write: the file system cannot lock {str(store)!r} ({reason}); nothing was written. "
        "Use --output, or move the store."
    )


def _local_only(folder: Path) -> str | None:
    """The option, if any, with which the folder's file system was mounted to keep its locks to one machine."""
    if not _MOUNTS.exists():
        return None
    device = folder.stat().st_dev
    for line in _MOUNTS.read_text(errors="replace").splitlines():
        fields = line.split()
        if fields[2] == f"{os.major(device)}:{os.minor(device)}":
            return min(_LOCAL_ONLY.intersection(fields[-1].split(",")), default=None)
    return None
