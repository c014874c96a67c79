"""Opening the command's input, with its matrix left on disk."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._errors import not_found
from ..datasets import pbmc68k

if TYPE_CHECKING:
    from anndata import AnnData


@contextmanager
def open_input(name: str, use: str, obsm_key: str | None) -> Iterator[AnnData | None]:
    """An AnnData with the annotations and the matrix that `use` names, or None for a store of another kind."""
    import h5py
    import zarr

    path = Path(name)
    if not path.exists():
        if name != "pbmc68k":
            raise ValueError(f"{name!r} does not exist. The input is an .h5ad file, a Zarr store, or pbmc68k.")
        yield pbmc68k()
        return
    with ExitStack() as stack:
        try:
            if path.is_dir():
                root = zarr.open(path, mode="r")
            elif path.suffix == ".zip":
                root = zarr.open(stack.enter_context(zarr.storage.ZipStore(path, mode="r")), mode="r")
            else:
                root = stack.enter_context(h5py.File(path, "r"))
        except Exception as error:
            raise ValueError(f"Cannot open {name!r} as an .h5ad file or a Zarr store: {error}") from error
        is_anndata = hasattr(root, "keys") and "obs" in root and "var" in root
        yield _anndata(root, use, obsm_key) if is_anndata else None


def _on_disk(node: Any) -> Any:
    from anndata.io import read_elem, sparse_dataset

    if hasattr(node, "dtype"):
        return node
    return sparse_dataset(node) if "indptr" in node else read_elem(node)


def _anndata(root: Any, use: str, obsm_key: str | None) -> AnnData:
    from anndata import AnnData
    from anndata.io import read_elem

    slots: dict[str, Any] = {"obs": read_elem(root["obs"]), "var": read_elem(root["var"])}
    if not hasattr(slots["obs"], "columns"):
        raise ValueError("The file's format is older than anndata 0.7; read it with anndata and write it again.")
    slot, _, key = use.partition(".")
    if obsm_key is not None:
        slot, key = "obsm", obsm_key
    if key:
        names = list(root[slot]) if slot in root else []
        if key in names:
            slots[slot] = {key: _on_disk(root[slot][key])}
        elif obsm_key is None:
            raise KeyError(not_found("use", key, f"in adata.{slot}", names))
    elif slot == "raw" and "raw/X" in root:
        slots["raw"] = {"X": _on_disk(root["raw/X"]), "var": read_elem(root["raw/var"])}
    elif slot == "X" and "X" in root and root["X"].attrs.get("encoding-type") != "null":
        slots["X"] = _on_disk(root["X"])
    return AnnData(**slots)
