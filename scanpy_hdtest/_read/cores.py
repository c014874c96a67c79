"""How many cores this process may use, by what the host and the user allow."""

from __future__ import annotations

import math
import os
import sys
from functools import cache
from pathlib import Path

# Read once, as OpenMP does: starting a local cluster later sets OMP_NUM_THREADS to 1 here, for its workers' sake.
_THREAD_LIMITS = [os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "SLURM_CPUS_PER_TASK")]


def allowed_cores() -> int:
    """What the user told Dask, or else the least of CPU affinity, cgroup quotas and the environment's limits."""
    if chosen := _told_to_dask():
        return chosen
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [affinity, cgroup_quota(), *map(_as_count, _THREAD_LIMITS)]
    return min(filter(None, limits), default=1)


def _told_to_dask() -> int | None:
    # Importing Dask only to ask would take longer than testing small data.
    if "dask" not in sys.modules:
        return _as_count(os.environ.get("DASK_NUM_WORKERS", ""))
    from dask import config

    if config.get("scheduler", None) in ("sync", "synchronous", "single-threaded"):
        return 1
    return int(config.get("num_workers", None) or 0)


def _as_count(setting: str) -> int | None:
    outermost = setting.partition(",")[0].strip()  # OpenMP takes a number for each level of nesting
    return int(outermost) if outermost.isdecimal() else None


@cache
def cgroup_quota(root: Path = Path("/")) -> int | None:
    """The tightest CPU quota on this process's control group and those above it, rounded up to whole cores."""
    quotas = []
    for line in _text(root / "proc/self/cgroup").splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        # Version 1 has a tree for each set of controllers. Version 2 has one tree, and lists none.
        tree = root / "sys/fs/cgroup" / controllers
        inside = Path(group.lstrip("/"))
        quotas += [_quota_in(tree / folder) for folder in (inside, *inside.parents)]
    return min(filter(None, quotas), default=None)


def _quota_in(folder: Path) -> int | None:
    stated = _text(folder / "cpu.max") or f"{_text(folder / 'cpu.cfs_quota_us')} {_text(folder / 'cpu.cfs_period_us')}"
    try:
        quota, period = map(int, stated.split())
    except ValueError:  # "max", or no such files
        return None
    return math.ceil(quota / period) if quota > 0 else None


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
