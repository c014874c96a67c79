"""Adding one entry to a store's `uns`, so that other jobs, and a kill midway, leave the store whole."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from .locks import Busy, locked_file, locked_folder
from .write_h5ad import to_h5ad
from .write_zarr import outermost, staged_entry, to_zarr

_LOCK_SECONDS = 30


def check_writable(path: Path) -> None:
    """Before the work, so that none is done for a result that cannot be written."""
    if not path.exists() or path.suffix == ".zip" or not os.access(path, os.W_OK):
        raise ValueError(f"--write needs an .h5ad file or a Zarr folder that can be written, not {str(path)!r}.")
    if path.is_dir() and not os.access((store := outermost(path)).parent, os.W_OK):
        raise ValueError(f"--write prepares the result beside {str(store)!r}, and cannot write there.")
    with suppress(Busy), locked_folder(outermost(path), 0) if path.is_dir() else locked_file(path.resolve(), 0):
        pass


def write_back(path: Path, key: str, entry: dict[str, Any]) -> None:
    entry = _without_none(entry)
    if path.is_dir():
        with staged_entry(path, key, entry) as staged, locked_folder(outermost(path), _LOCK_SECONDS):
            to_zarr(path.resolve(), key, staged)
    else:
        with locked_file(path.resolve(), _LOCK_SECONDS) as file:
            to_h5ad(file, key, entry)


def _without_none(entry: Mapping[str, Any]) -> dict[str, Any]:
    """anndata before 0.12 cannot open a file that holds a None anywhere. It leaves such keys out, and so do we."""
    return {
        name: _without_none(value) if isinstance(value, Mapping) else value
        for name, value in entry.items()
        if value is not None
    }
