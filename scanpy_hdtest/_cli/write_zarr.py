"""Adding one entry to the `uns` of a Zarr folder: it is written beside the store, and moved into it in one step."""

from __future__ import annotations

import ctypes
import json
import os
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from .access import share_like

#: The files that describe a group or an array, in each version of the format.
_METADATA = {2: (".zgroup", ".zarray", ".zattrs"), 3: ("zarr.json",)}


def outermost(path: Path) -> Path:
    """The top of the store, which for a table inside a larger one, such as SpatialData's, is not the table."""
    top = _groups_around(path.resolve())[-1]
    for group in _groups_around(Path(os.path.abspath(path))):
        if not group.resolve().is_relative_to(top) and _Listing.of(group) is not None:
            raise ValueError(
                f"--write: {str(path)!r} is linked into the consolidated store {str(group)!r}, which would then "
                "describe it wrongly. Use --output."
            )
    return top


def _groups_around(folder: Path) -> list[Path]:
    """The folder, and the groups that hold it, from the inside out."""
    groups = [folder]
    for parent in folder.parents:
        if not ((parent / "zarr.json").is_file() or (parent / ".zgroup").is_file()):
            break
        groups.append(parent)
    return groups


def _version(group: Path) -> int:
    return 3 if (group / "zarr.json").is_file() else 2


def writing_zarr(version: int) -> AbstractContextManager[Any]:
    """anndata 0.12.0 encodes text for the Zarr format in its settings, whichever the group has."""
    from anndata import settings

    behind = getattr(settings, "zarr_write_format", version) < version
    return settings.override(zarr_write_format=version) if behind else nullcontext()


@contextmanager
def staged_entry(path: Path, key: str, entry: dict[str, Any]) -> Iterator[Path]:
    """A scratch group beside the store, whose `uns` holds the entry, with the store's own access rights."""
    import zarr
    from anndata.io import write_elem

    store = outermost(path)
    version = _version(path)
    with tempfile.TemporaryDirectory(prefix=f".{store.name}.", dir=store.parent) as scratch:
        staged = Path(scratch)
        with writing_zarr(version):
            write_elem(zarr.open_group(staged, mode="a", zarr_format=version), "uns", {key: entry})
        for new in [*(staged / "uns").rglob("*"), staged / "uns"]:
            share_like(new, path if new.is_dir() else path / _METADATA[version][0])
        yield staged


def to_zarr(path: Path, key: str, staged: Path) -> None:
    """Move a staged entry in, and correct all consolidated metadata that covers it. The store must be locked."""
    moved = Path("uns", key) if (path / "uns").is_dir() else Path("uns")
    target = path / moved
    listings = [
        listing
        for group in _groups_around(target.parent)
        if (listing := _Listing.of(group)) is not None and listing.covers(path)
    ]
    # Until it is corrected, a listing would describe an entry that is being replaced, so it is withdrawn meanwhile.
    withdrawn = [(listing.file, listing.withdrawn(staged)) for listing in listings if listing.lists(target)]
    corrected = [(listing.file, listing.corrected(target, staged / moved, staged)) for listing in listings]
    with _uninterrupted():
        for file, replacement in withdrawn:
            file.unlink() if replacement is None else replacement.replace(file)
        _swap(staged / moved, target)
        for file, replacement in corrected:
            replacement.replace(file)


class _Listing:
    """A group's consolidated metadata: a copy of the metadata of all that lies below it.

    Only the entry's part is changed. Consolidating afresh would read a whole parent store under the lock, and write
    the file with this job's access rights.
    """

    def __init__(self, file: Path, document: dict[str, Any]) -> None:
        self.file = file
        self.group = file.parent
        self.version = _version(self.group)
        self.document = document
        self.members = (document["consolidated_metadata"] if self.version == 3 else document)["metadata"]

    @classmethod
    def of(cls, group: Path) -> _Listing | None:
        version = _version(group)
        if not (file := group / ("zarr.json" if version == 3 else ".zmetadata")).is_file():
            return None
        document = json.loads(file.read_bytes())
        return cls(file, document) if version == 2 or document.get("consolidated_metadata") else None

    def lists(self, node: Path) -> bool:
        name = node.relative_to(self.group).as_posix()
        return any(found in self.members for found in (name, f"{name}/.zgroup", f"{name}/.zarray"))

    def covers(self, table: Path) -> bool:
        return self.group.is_relative_to(table) or self.lists(table)

    def withdrawn(self, scratch: Path) -> Path | None:
        """The file as it would be for a group that is not consolidated; in version 2 there is none."""
        return self._saved(self.document | {"consolidated_metadata": None}, scratch) if self.version == 3 else None

    def corrected(self, target: Path, new: Path, scratch: Path) -> Path:
        """The file as it will be once `new` has been moved to `target`."""
        members = dict(self.members)
        if target.parent != self.group and not self.lists(target.parent):  # the job that made `uns` was killed
            members |= self._describe(target.parent, target.parent)
        prefix = target.relative_to(self.group).as_posix() + "/"
        members = {name: value for name, value in members.items() if not f"{name}/".startswith(prefix)}
        members |= self._describe(new, target)
        # Zarr's reader needs the members of each group to be next to each other.
        members = {name: members[name] for name in sorted(members, key=lambda name: (name.count("/"), name.split("/")))}
        if self.version == 2:
            return self._saved(self.document | {"metadata": members}, scratch)
        consolidated = self.document["consolidated_metadata"] | {"metadata": members}
        return self._saved(self.document | {"consolidated_metadata": consolidated}, scratch)

    def _describe(self, folder: Path, place: Path) -> dict[str, Any]:
        """The members for a folder and all below it, named as if it were at `place`."""
        members = {}
        for file in folder.rglob("*"):
            if file.name in _METADATA[self.version]:
                name = place.relative_to(self.group) / file.relative_to(folder)
                members[(name.parent if self.version == 3 else name).as_posix()] = json.loads(file.read_bytes())
        return members

    def _saved(self, document: dict[str, Any], scratch: Path) -> Path:
        descriptor, name = tempfile.mkstemp(dir=scratch)
        with open(descriptor, "w", encoding="utf-8") as file:
            file.write(json.dumps(document))
            file.flush()
            os.fsync(descriptor)
        share_like(Path(name), self.file)
        return Path(name)


def _swap(new: Path, target: Path) -> None:
    if not target.exists():
        os.rename(new, target)
        return
    with suppress(AttributeError, OSError, TypeError):  # only Linux can exchange two folders in one step
        current_folder = -100
        exchange = 2
        if ctypes.CDLL(None).renameat2(current_folder, bytes(new), current_folder, bytes(target), exchange) == 0:
            return
    replaced = new.with_name(new.name + ".replaced")
    os.rename(target, replaced)
    try:
        os.rename(new, target)
    except OSError:
        os.rename(replaced, target)
        raise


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
