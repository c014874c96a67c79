"""Opening the command's input, with its matrix left on disk."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import not_found
from .._read import let_writers_in, open_hdf5
from .._types import Array
from ..datasets import pbmc68k, simulate_cohort

if TYPE_CHECKING:
    from anndata import AnnData

_WAIT_SECONDS = 30

#: Data to try the command on. A file of the same name comes first.
_BUILT_IN = {"pbmc68k": pbmc68k, "simulated_cohort": simulate_cohort}
INPUTS = f"an .h5ad file, a Zarr store, or the built-in {' or '.join(_BUILT_IN)}"


class _Unusable(ValueError):
    """The store is sound, but does not hold what the command needs."""


@contextmanager
def open_input(name: str, use: str, obsm_key: str | None, groupby: str | None) -> Iterator[AnnData | None]:
    """An AnnData with the annotations and the matrix that `use` names, or None for a store of another kind."""
    path = Path(name).absolute()
    if not path.exists():
        if name not in _BUILT_IN:
            raise ValueError(f"{name!r} does not exist. The input is {INPUTS}.")
        yield _BUILT_IN[name]()
        return
    with ExitStack() as stack:
        try:
            root = _open_root(path, stack)
        except BlockingIOError as error:
            raise ValueError(f"Cannot open {name!r}: {error}.") from error
        except Exception as error:
            raise ValueError(f"Cannot open {name!r} as an .h5ad file or a Zarr store: {error}") from error
        try:
            is_anndata = hasattr(root, "keys") and "obs" in root and "var" in root
            adata = _anndata(root, use, obsm_key, groupby) if is_anndata else None
        except _Unusable:
            raise
        except Exception as error:
            raise ValueError(f"Cannot read {name!r}, which is damaged or incomplete: {error}") from error
        if hasattr(root, "driver"):
            let_writers_in(root)
        yield adata


def _open_root(path: Path, stack: ExitStack) -> Any:
    if not path.is_dir() and path.suffix != ".zip":
        return stack.enter_context(open_hdf5(path, _WAIT_SECONDS))
    import zarr

    return zarr.open(path if path.is_dir() else stack.enter_context(zarr.storage.ZipStore(path, mode="r")), mode="r")


def load_array(path: str, argument: str) -> Array:
    try:
        with open(path, "rb") as file:
            return np.lib.format.read_array(file, allow_pickle=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"--{argument}: cannot read {path!r} as a .npy file of numbers: {error}") from error


def _on_disk(node: Any) -> Any:
    from anndata.io import read_elem, sparse_dataset

    if hasattr(node, "dtype"):
        return node
    return sparse_dataset(node) if "indptr" in node else read_elem(node)


def _anndata(root: Any, use: str, obsm_key: str | None, groupby: str | None) -> AnnData:
    from anndata import AnnData
    from anndata.io import read_elem

    slots: dict[str, Any] = {"obs": read_elem(root["obs"]), "var": read_elem(root["var"])}
    if not hasattr(slots["obs"], "columns"):
        raise _Unusable("The file's format is older than anndata 0.7; read it with anndata and write it again.")
    slot, _, key = use.partition(".")
    if obsm_key is not None:
        slot = "obsm"
        key = obsm_key.removeprefix("obsm.")
    if key:
        names = list(root[slot]) if slot in root else []
        if key in names:
            slots[slot] = {key: _on_disk(root[slot][key])}
        elif obsm_key is None:
            raise _Unusable(not_found("use", key, f"in adata.{slot}", names))
    elif slot == "raw" and "raw/X" in root:
        slots["raw"] = {"X": _on_disk(root["raw/X"]), "var": read_elem(root["raw/var"])}
    elif slot == "X" and "X" in root and root["X"].attrs.get("encoding-type") != "null":
        slots["X"] = _on_disk(root["X"])
    uns: dict[str | None, Any] = {}
    if "uns/log1p" in root:
        uns["log1p"] = read_elem(root["uns/log1p"])  # which has the base of the logarithms
    if groupby in slots["obs"].columns and (settings := f"uns/{groupby}/params") in root:
        uns[groupby] = {"params": read_elem(root[settings])}  # which tell whether it is a clustering
    return AnnData(**slots, uns=uns)
