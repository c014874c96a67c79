"""Keeping a store or a file open to the people who could use it before."""

from __future__ import annotations

import os
import shutil
import stat
from contextlib import suppress
from pathlib import Path


def share_like(new: Path, model: Path) -> None:
    """Give a new file or folder the model's group, mode and access list, whatever this job's umask and group are."""
    wanted = model.stat()
    if hasattr(os, "chown"):
        for owner in (-1, wanted.st_uid):  # only root may give a file away
            with suppress(OSError):
                os.chown(new, owner, wanted.st_gid)
    group_rights = (wanted.st_mode & stat.S_IRWXG) >> 3
    if new.stat().st_gid != wanted.st_gid and group_rights & ~wanted.st_mode & stat.S_IROTH:
        raise ValueError(
            f"Writing to {str(model)!r} would lock out its group, of which you are no member. It is left as it was."
        )
    with suppress(PermissionError):  # a file system without modes
        shutil.copystat(model, new)
    os.utime(new)  # backups go by the time of change
