"""Telling whether an array in a store is still the one that was opened, here or on another machine.

Neither format would say so itself: Zarr reads a chunk that it cannot find as zeros, and HDF5 does the same past the end
of a file that was cut short after it was opened.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .hdf5 import stamp

_SAMPLES = 8
_SAMPLE_SIZE = 2**16


class WrongStore(ValueError):
    """What is at a store's path is not what the call was given."""


def is_hdf5(node: Any) -> bool:
    return hasattr(node, "file")


def place_of(node: Any) -> str:
    """Where an array or group is, for a message."""
    if is_hdf5(node):
        return f"{node.name.lstrip('/')} in {os.path.abspath(node.file.filename)}"
    return str(_folder(node) or node.store_path)


def stamp_of(node: Any) -> tuple[int, ...] | None:
    """A cheap sign of change: that of the HDF5 file, or of the Zarr node's metadata. Empty if there is no such file."""
    if is_hdf5(node):
        file = node.file
        return stamp(file.id.get_vfd_handle()) if file.driver == "sec2" else ()
    if (folder := _folder(node)) is None:
        return ()
    return stamp(folder / "zarr.json") or stamp(folder / ".zarray") or stamp(folder / ".zgroup")


def check_present(node: Any) -> None:
    if stamp_of(node) is None:
        raise WrongStore(
            f"There is no Zarr data at {place_of(node)}. Was the store moved, or opened by a relative path in "
            "another working folder?"
        )


def fingerprint(node: Any) -> str:
    """A digest of an array, or of a sparse matrix's group, that is the same for a faithful copy.

    It covers a sample of the values and, in a Zarr folder, the name and size of every file. It leaves out the rest
    of the store, to which other jobs may add results.
    """
    digest = hashlib.sha256()
    if not is_hdf5(node) and (folder := _folder(node)) is not None:
        check_present(node)
        parts = _from_files(folder)
    else:
        arrays = [node] if hasattr(node, "dtype") else [node[name] for name in ("data", "indices", "indptr")]
        parts = (part for array in arrays for part in _from_values(array))
    for part in parts:
        digest.update(part)
    return digest.hexdigest()


def _folder(node: Any) -> Path | None:
    from zarr.storage import LocalStore

    return (node.store.root / node.path).absolute() if isinstance(node.store, LocalStore) else None


def _from_files(folder: Path) -> Iterator[bytes]:
    files = sorted(Path(parent, name) for parent, _, names in os.walk(folder, followlinks=True) for name in names)
    for file in files:
        yield os.fsencode(f"{file.relative_to(folder).as_posix()} {file.stat().st_size}\n")
    for file in files[:: max(len(files) // _SAMPLES, 1)]:
        with file.open("rb") as opened:
            yield opened.read(_SAMPLE_SIZE)


def _from_values(array: Any) -> Iterator[bytes]:
    """The start of a few chunks along the array's diagonal."""
    yield f"{array.shape} {array.dtype} {array.id.get_storage_size() if is_hdf5(array) else ''}".encode()
    if 0 in array.shape:
        return
    extents: list[int] = []
    room = _SAMPLE_SIZE
    for length in reversed(array.chunks or array.shape):
        extents.insert(0, min(length, room))
        room = max(room // length, 1)
    steps = np.array(array.chunks or extents, dtype=np.int64)
    last = (np.array(array.shape, dtype=np.int64) - 1) // steps
    corners = {tuple((last * i // (_SAMPLES - 1) * steps).tolist()) for i in range(_SAMPLES)}
    for corner in sorted(corners):
        index = tuple(slice(start, start + extent) for start, extent in zip(corner, extents, strict=True))
        values = np.asarray(array[index])
        yield repr(values.tolist()).encode() if values.dtype.hasobject else values.tobytes()


class Watch:
    """Notices when an array is written anew, or taken away, while it is being read."""

    def __init__(self, array: Any) -> None:
        check_present(array)
        self._array = array
        self._stamp = stamp_of(array)
        # An HDF5 file also changes when another job adds a result, so there the values must decide.
        self._fingerprint = fingerprint(array) if is_hdf5(array) and self._stamp else None

    def check(self) -> None:
        if (now := stamp_of(self._array)) == self._stamp:
            return
        if self._fingerprint is None or fingerprint(self._array) != self._fingerprint:
            raise WrongStore(f"{place_of(self._array)} was changed or removed while it was being read.")
        self._stamp = now
