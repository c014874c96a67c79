"""Adding one entry to a store's `uns`, so that a job killed midway leaves the store whole."""

from __future__ import annotations

import ctypes
import json
import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from .write_h5ad import to_h5ad

_LOCK_SECONDS = 30


def check_writable(path: Path) -> None:
    if not path.exists() or path.suffix == ".zip" or not os.access(path, os.W_OK):
        raise ValueError(f"--write needs an .h5ad file or a Zarr folder that can be written, not {str(path)!r}.")
    if path.is_dir() and not os.access(path.resolve().parent, os.W_OK):
        raise ValueError(f"--write prepares the result beside {str(path)!r}, and cannot write there.")


def write_back(path: Path, key: str, entry: dict[str, Any]) -> None:
    with _locked(path):
        (_to_zarr if path.is_dir() else to_h5ad)(path.resolve(), key, entry)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Keep out other jobs that write, and programs that have the HDF5 file open, where locks are to be had."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(path, os.O_RDONLY)
    deadline = time.monotonic() + _LOCK_SECONDS
    try:
        while True:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise ValueError(f"--write: another program is using {str(path)!r}; nothing was written.") from None
                time.sleep(0.1)
                continue
            except OSError:
                break  # a file system without locks
            if os.path.samestat(os.fstat(descriptor), os.stat(path)):
                break
            stale, descriptor = descriptor, os.open(path, os.O_RDONLY)  # the job before replaced the file
            os.close(stale)
        yield
    finally:
        os.close(descriptor)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C, and the SIGTERM with which a job scheduler warns, until a few writes are done."""
    caught: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: signal.signal(number, lambda number, _: caught.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for waiting in caught:
            signal.raise_signal(waiting)


def writing_zarr(version: int) -> AbstractContextManager[Any]:
    """anndata 0.12.0 encodes text for the Zarr format in its settings, whichever the group has."""
    from anndata import settings

    behind = getattr(settings, "zarr_write_format", version) < version
    return settings.override(zarr_write_format=version) if behind else nullcontext()


def _to_zarr(path: Path, key: str, entry: dict[str, Any]) -> None:
    """The entry is written beside the store, and moved into it in one step."""
    import zarr
    from anndata.io import write_elem

    root = zarr.open_group(path, mode="r")
    version = root.metadata.zarr_format
    consolidated = root.metadata.consolidated_metadata is not None
    with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as scratch:
        staged = Path(scratch, "store")
        with writing_zarr(version):
            write_elem(zarr.open_group(staged, mode="w", zarr_format=version), "uns", {key: entry})
        moved = Path("uns", key) if (path / "uns").is_dir() else Path("uns")
        with _uninterrupted():
            # Until it is made again, consolidated metadata would describe the entry that is being replaced.
            if consolidated and version == 2:
                (path / ".zmetadata").unlink()
            elif consolidated:
                metadata = json.loads((path / "zarr.json").read_bytes())
                del metadata["consolidated_metadata"]
                Path(scratch, "zarr.json").write_text(json.dumps(metadata))
                os.replace(Path(scratch, "zarr.json"), path / "zarr.json")
            _swap(staged / moved, path / moved)
            if consolidated:
                zarr.consolidate_metadata(path)


def _swap(new: Path, target: Path) -> None:
    if target.exists():
        with suppress(AttributeError, OSError, TypeError):  # only Linux can exchange two folders in one step
            current_folder = -100
            exchange = 2
            if ctypes.CDLL(None).renameat2(current_folder, bytes(new), current_folder, bytes(target), exchange) == 0:
                return
        os.rename(target, new.with_name(new.name + ".replaced"))
    os.rename(new, target)
