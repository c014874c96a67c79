"""Adding one entry to the `uns` of an .h5ad file, which is whole at every moment.

HDF5 has no transactions: linking an object changes a heap, a tree and a table, and the file is unreadable between
those writes. So a new `uns` group, which shares the old one's members, is built past the end of the file, and one
small write then points the root group at it. The offsets are those of the HDF5 File Format Specification for a
version 0 superblock and symbol table nodes, which is what anndata writes. Any other file is changed in a copy.
"""

from __future__ import annotations

import io
import os
import struct
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from .access import share_like

Write = tuple[int, bytes]

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
#: Where the superblock holds the address of the end of the file.
_END = 40
_NODE_HEADER_BYTES = 8
_ENTRY_BYTES = 40
_COPY_BYTES = 2**24


def to_h5ad(file: io.FileIO, key: str, entry: dict[str, Any]) -> None:
    """`file` is open for writing and locked. It is never opened a second time, which could end the lock."""
    import h5py
    from anndata.io import write_elem

    with h5py.File(io.BytesIO(), "w") as staged:
        write_elem(staged, "uns", {key: entry})
        if writes := _plan(file, staged["uns"], key):
            for offset, data in writes:
                _write_durably(file, offset, data)
        else:
            _change_a_copy(file, staged["uns"], key)


def _change_a_copy(file: io.FileIO, staged: Any, key: str) -> None:
    import h5py

    path = Path(file.name)
    with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as scratch:
        copy = Path(scratch, path.name)
        with copy.open("w+b") as written:
            file.seek(0)
            while piece := file.read(_COPY_BYTES):
                written.write(piece)
                with suppress(OSError):
                    os.utime(path)  # jobs that wait for the lock stay as long as they see progress
            with h5py.File(written, "r+") as root:
                _replace_uns(root, staged, key)
            written.flush()
            os.fsync(written.fileno())
        share_like(copy, path)
        os.replace(copy, path)


def _replace_uns(root: Any, staged: Any, key: str) -> None:
    import h5py

    new = root.create_group(None)
    new.attrs.update(staged.attrs)
    staged.copy(key, new, name=key)
    for name in root.get("uns", ()):
        if name != key:
            link = root["uns"].get(name, getlink=True)
            new[name] = root["uns"][name] if isinstance(link, h5py.HardLink) else link
    # Only now is anything freed, so no part of the new group lies in space that the old one uses.
    root.flush()
    root.pop("uns", None)
    root["uns"] = new


def _plan(file: io.FileIO, staged: Any, key: str) -> list[Write] | None:
    """The writes that make the change, in an order that is safe to stop; None if the file's layout has none."""
    import h5py
    from anndata.io import read_elem

    original = _Overlay(file)
    changed = _Overlay(file)
    superblock = original.at(0, _END + 8)
    if superblock[:9] != _SIGNATURE + b"\0" or superblock[13:15] != b"\x08\x08":  # the sizes of addresses and lengths
        return None
    with h5py.File(changed, "r+") as root:
        if "uns" not in root:
            return None
        names = {*root["uns"], key}
        old = h5py.h5o.get_info(root["uns"].id).addr
        _replace_uns(root, staged, key)
        new = h5py.h5o.get_info(root["uns"].id).addr
    links = set(_links_to(old, original, changed.writes))
    if len(links) != 1:
        return None
    (end,) = struct.unpack_from("<Q", superblock, _END)
    writes = [
        (end, changed.at(end, changed.size - end)),
        (_END, changed.at(_END, 8)),
        (links.pop(), struct.pack("<Q24x", new)),  # the zeros say that nothing about the group is cached here
    ]
    try:
        with h5py.File(_Overlay(file, writes), "r") as root:
            read_elem(root["uns"][key])
            return writes if set(root["uns"]) == names else None
    except (OSError, KeyError, RuntimeError):
        return None


def _links_to(address: int, original: _Overlay, writes: Sequence[Write]) -> Iterator[int]:
    """Where the symbol table nodes that were rewritten hold this object's address."""
    for node, _ in writes:
        signature, n_entries = struct.unpack("<4s2xH", original.at(node, _NODE_HEADER_BYTES))
        for i in range(n_entries if signature == b"SNOD" else 0):
            field = node + _NODE_HEADER_BYTES + i * _ENTRY_BYTES + 8
            if original.at(field, 8) == struct.pack("<Q", address):
                yield field


def _write_durably(file: io.FileIO, offset: int, data: bytes) -> None:
    file.seek(offset)
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]
    os.fsync(file.fileno())


class _Overlay(io.RawIOBase):
    """A file whose changes stay in memory."""

    def __init__(self, file: io.FileIO, writes: Sequence[Write] = ()) -> None:
        self.file = file
        self.position = 0
        self.writes = list(writes)
        self.size = max([file.seek(0, os.SEEK_END), *(offset + len(data) for offset, data in writes)])

    def at(self, offset: int, length: int) -> bytes:
        self.seek(offset)
        return self.read(length) or b""

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        start = self.position
        self.file.seek(start)
        target[:] = self.file.read(len(target)).ljust(len(target), b"\0")
        for offset, data in self.writes:
            first = max(offset, start)
            last = min(offset + len(data), start + len(target))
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
