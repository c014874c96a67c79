"""Adding one entry to a store's `uns`, so that a job killed midway leaves the store whole."""

from __future__ import annotations

import ctypes
import io
import json
import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_LOCK_SECONDS = 30


def check_writable(path: Path) -> None:
    if not path.exists() or path.suffix == ".zip" or not os.access(path, os.W_OK):
        raise ValueError(f"--write needs an .h5ad file or a Zarr folder that can be written, not {str(path)!r}.")
    if path.is_dir() and not os.access(path.resolve().parent, os.W_OK):
        raise ValueError(f"--write prepares the result beside {str(path)!r}, and cannot write there.")


def write_back(path: Path, key: str, entry: dict[str, Any]) -> None:
    with _locked(path):
        (_to_zarr if path.is_dir() else _to_h5ad)(path.resolve(), key, entry)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Keep out other jobs that write, and programs that have the HDF5 file open, where locks are to be had."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor, deadline = os.open(path, os.O_RDONLY), time.monotonic() + _LOCK_SECONDS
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
                pass  # a file system without locks
            break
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


def _to_zarr(path: Path, key: str, entry: dict[str, Any]) -> None:
    """The entry is written beside the store, and moved into it in one step."""
    import zarr
    from anndata.io import write_elem

    root = zarr.open_group(path, mode="r")
    version, consolidated = root.metadata.zarr_format, root.metadata.consolidated_metadata is not None
    with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as scratch:
        staged = Path(scratch, "store")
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
            current_folder, exchange = -100, 2
            if ctypes.CDLL(None).renameat2(current_folder, bytes(new), current_folder, bytes(target), exchange) == 0:
                return
        os.rename(target, new.with_name(new.name + ".replaced"))
    os.rename(new, target)


class _Overlay(io.RawIOBase):
    """A file whose changes stay in memory until `commit`."""

    def __init__(self, file: io.FileIO) -> None:
        self.file, self.position = file, 0
        self.size = self.original_size = file.seek(0, os.SEEK_END)
        self.writes: list[tuple[int, bytes]] = []

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def readinto(self, buffer: Any) -> int:
        target, start = memoryview(buffer).cast("B"), self.position
        self.file.seek(start)
        target[:] = self.file.read(len(target)).ljust(len(target), b"\0")
        for offset, data in self.writes:
            first, last = max(offset, start), min(offset + len(data), start + len(target))
            if first < last:
                target[first - start : last - start] = data[first - offset : last - offset]
        self.position += len(target)
        return len(target)

    def write(self, buffer: Any) -> int:
        data = bytes(buffer)
        self.writes.append((self.position, data))
        self.position += len(data)
        self.size = max(self.size, self.position)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self.size = max(self.size, size or 0)
        return self.size

    def commit(self) -> None:
        """First what lies past the old end, which nothing refers to yet; then the few bytes that link it in."""
        spans = {(offset, min(len(data), self.original_size - offset)) for offset, data in self.writes}
        inside = sorted(span for span in spans if span[1] > 0)
        patches = [(offset, self._final(offset, length)) for offset, length in inside]
        self._put(self.original_size, self._final(self.original_size, self.size - self.original_size))
        os.fsync(self.file.fileno())
        with _uninterrupted():
            for offset, data in patches:
                self._put(offset, data)
        os.fsync(self.file.fileno())

    def _final(self, offset: int, length: int) -> bytes:
        self.seek(offset)
        return self.read(length) or b""

    def _put(self, offset: int, data: bytes) -> None:
        self.file.seek(offset)
        rest = memoryview(data)
        while rest:
            rest = rest[self.file.write(rest) :]


def _to_h5ad(path: Path, key: str, entry: dict[str, Any]) -> None:
    """HDF5 has no transactions, so all its changes are gathered first and then made at once."""
    import h5py
    from anndata.io import write_elem

    with io.FileIO(path, "r+") as file:
        overlay = _Overlay(file)
        with h5py.File(overlay, "r+") as root:
            # Written before the old entry is unlinked, so that it cannot take that entry's space.
            write_elem(root, "hdtest-staged", {key: entry})
            if "uns" in root:
                root["uns"].pop(key, None)
                root.move(f"hdtest-staged/{key}", f"uns/{key}")
                del root["hdtest-staged"]
            else:
                root.move("hdtest-staged", "uns")
        overlay.commit()
