"""The stores behind a Dask array."""

from __future__ import annotations

import io
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .hdf5 import open_hdf5
from .identity import WrongStore, check_present
from .stand_ins import ProvenCall, StandIn

_WAIT_SECONDS = 30


def behind_lazy(array: Any) -> Any:
    """The sparse group from which anndata's `read_lazy` made this Dask array, or None.

    Its tasks take a thousand rows each and decompress every chunk several times, so reading the group is much faster.
    Nothing public leads back to the group. So the graph must be exactly what anndata builds, with each task one bare
    call of its reader, and anything else is read through Dask.
    """
    try:
        ((name, layer),) = array.dask.layers.items()
        (reader, _), (keywords, _), _ = layer.indices
        # Fusing a later step into this one leaves a single layer too, but its task is then a graph of its own.
        bare = layer.task.func.__name__ == "_pass_extra_kwargs" and len(layer.task.args) == 3 and not layer.task.kwargs
        if not (bare and name == array.name and keywords == ("block_info",) and _is_anndata_reader(reader)):
            return None
        stored, element = reader.args
    except (AttributeError, TypeError, ValueError):
        return None
    group = _open(stored)[element] if isinstance(stored, Path) else getattr(stored, "group", None)
    return group if group is not None and tuple(group.attrs.get("shape", ())) == array.shape else None


def _is_anndata_reader(part: Any) -> bool:
    if type(part) is not partial or part.keywords or len(part.args) != 2:
        return False
    return _package(part.func) == "anndata" and getattr(part.func, "__name__", "") == "make_dask_chunk"


def _package(definition: Any) -> str:
    return str(getattr(definition, "__module__", "")).partition(".")[0]


def _open(path: Path) -> Any:
    try:
        return open_hdf5(path, _WAIT_SECONDS)
    except OSError as error:
        raise WrongStore(f"Cannot open {path.absolute()}: {error}") from error


def _is_a(part: Any, module: str, name: str) -> bool:
    """Without importing the module: if it is not loaded, nothing is of its classes."""
    return isinstance(part, getattr(sys.modules.get(module), name, ()))


def _is_zarr_matrix(part: Any) -> bool:
    if _package(type(part)) == "anndata" and getattr(type(part), "format", None) in ("csr", "csc"):
        return _is_a(part.group, "zarr", "Group")
    return _is_a(part, "zarr", "Array")


def check_stores(array: Any) -> None:
    """Refuse a graph that would read zeros from a Zarr store that is no longer at its path."""
    found = []

    def note(part: Any) -> Any:
        if _is_zarr_matrix(part):
            found.append(getattr(part, "group", part))
            return part
        return part if _is_a(part, "h5py", "HLObject") else None

    with suppress(Exception):  # threads can run a graph that cannot be pickled
        _take_apart(array, note)
    for node in found:
        check_present(node)


def for_workers(array: Any) -> Any:
    """The array with a stand-in for each store that its graph holds."""
    from dask.graph_manipulation import clone

    replaced = []

    def replace(part: Any) -> Any:
        if (replacement := _replacement(part)) is not None:
            replaced.append(replacement)
        return replacement

    pickled, parts = _take_apart(array, replace)
    if not replaced:
        return array

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, key: int) -> Any:
            return parts[key]

    # Tasks are named after the path as it was given, so two jobs with an "atlas.zarr" each would share them.
    return clone(Unpickler(io.BytesIO(pickled)).load(), seed=uuid.uuid4().hex)


def _replacement(part: Any) -> Any:
    if _is_zarr_matrix(part) or _is_a(part, "h5py", "Dataset"):
        return StandIn(part)
    if _is_anndata_reader(part) and isinstance(part.args[0], Path):
        path, element = part.args
        with _open(path) as file:
            return ProvenCall(StandIn(file[element]), partial(part.func, path.absolute(), element))
    if _is_a(part, "zarr.storage", "LocalStore") and _package(type(part)) == "zarr":
        # Which arrays a task will take from it is unknown. Opened afresh, it at least fails where there is no folder.
        return type(part)(part.root.absolute(), read_only=part.read_only)
    return None


def _take_apart(array: Any, replace: Callable[[Any], Any]) -> tuple[bytes, dict[int, Any]]:
    """Pickle an array, leaving out each part for which `replace` gives something, and return those by their keys.

    Pickling visits all that a worker would be sent, in whatever layers, wrappers or closures it lies.
    """
    import cloudpickle

    parts: dict[int, Any] = {}
    originals = []  # kept alive, so that no other object takes an id

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, part: Any) -> int | None:
            if type(part) in (int, str, tuple, list, dict):
                return None
            if id(part) not in parts:
                as_it_is = isinstance(part, np.ndarray) or _is_a(part, "distributed", "Future")
                if (kept := part if as_it_is else replace(part)) is None:
                    return None
                parts[id(part)] = kept
                originals.append(part)
            return id(part)

    Pickler(buffer := io.BytesIO()).dump(array)
    return buffer.getvalue(), parts
