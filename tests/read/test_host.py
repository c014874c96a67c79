"""A job keeps to the cores that it was given, and goes on without a cache."""

import errno
import os
import subprocess
import sys
import threading

import dask
import dask.array as da
import numba
import numpy as np
import pytest
import threadpoolctl
from numba.core.caching import IndexDataCacheFile

import scanpy_hdtest as hd
from scanpy_hdtest._read import cores, threads
from scanpy_hdtest._read.compiled import compiled
from scanpy_hdtest._statistics import Results
from tests.helpers import quietly, skewed
from tests.tools import TL, over, study


@pytest.fixture
def sixteen_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr(cores, "cgroup_quota", lambda: None)
    monkeypatch.setattr(cores, "_THREAD_LIMITS", [])


def blas_threads():
    return {library.num_threads for library in threads._blas_libraries()}


@pytest.mark.usefixtures("sixteen_cores")
def test_the_tightest_limit_holds_unless_dask_was_told_otherwise(monkeypatch):
    assert threads.available() == 16
    monkeypatch.setattr(cores, "_THREAD_LIMITS", ["many", "12"])
    assert threads.available() == 12
    monkeypatch.setattr(cores, "_THREAD_LIMITS", ["8,2", "12"])
    assert threads.available() == 8
    monkeypatch.setattr(cores, "cgroup_quota", lambda: 5)
    assert threads.available() == 5
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 4, 7})  # as a job does after its imports
    assert threads.available() == 3
    with dask.config.set(num_workers=4):
        assert threads.available() == 4


@pytest.mark.parametrize("name", ["OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "SLURM_CPUS_PER_TASK", "DASK_NUM_WORKERS"])
def test_a_limit_in_the_environment_is_found(name):
    code = "import runpy, sys; print(runpy.run_path(sys.argv[1])['allowed_cores']())"
    environment = {key: value for key, value in os.environ.items() if key != "OMP_NUM_THREADS"} | {name: "1"}
    assert subprocess.check_output([sys.executable, "-c", code, cores.__file__], env=environment).strip() == b"1"


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/job/step", {"job/step/cpu.max": "max 100000", "job/cpu.max": "250000 100000"}, 3),
        ("0::/job/step", {"job/step/cpu.max": "50000 100000", "cpu.max": "400000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, None),
        (
            "5:memory:/a\n4:cpu,cpuacct:/docker/a",
            {"cpu,cpuacct/cpu.cfs_quota_us": "200000\n", "cpu,cpuacct/cpu.cfs_period_us": "100000\n"},
            2,
        ),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, None),
    ],
    ids=["on a parent", "half a core", "none", "version 1 in a container", "none in version 1"],
)
def test_cgroup_quotas(tmp_path, groups, files, expected):
    for name, text in {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{k}": v for k, v in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cores.cgroup_quota(tmp_path) == expected


@pytest.mark.usefixtures("sixteen_cores")
@pytest.mark.parametrize(("users_limit", "quota"), [(1, None), (2, 1)])
def test_blas_keeps_to_the_users_limit_and_to_the_quota(monkeypatch, users_limit, quota):
    monkeypatch.setattr(cores, "cgroup_quota", lambda: quota)
    seen = set()

    def spy(block):
        seen.update(blas_threads())
        return block

    tensor = da.from_array(skewed(10, 200).reshape(10, 50, 4), chunks=-1).map_blocks(spy, meta=np.empty((0, 0, 0)))
    with threadpoolctl.threadpool_limits(users_limit):
        hd.stats.mean_matrix_test(tensor)
        assert blas_threads() == {users_limit}
    assert seen == {1}


@over(TL)
def test_blas_keeps_to_the_quota_after_the_data_is_read(tool, monkeypatch):
    seen = set()
    make_results = Results.__init__

    def spy(*args, **kwargs):
        seen.update(blas_threads())
        make_results(*args, **kwargs)

    monkeypatch.setattr(cores, "cgroup_quota", lambda: 1)
    monkeypatch.setattr(Results, "__init__", spy)
    with threadpoolctl.threadpool_limits(2), quietly():
        tool(study())
        assert blas_threads() == {2}
    assert seen == {1}


def test_blas_gets_its_threads_back_in_whatever_order_calls_end():
    with threadpoolctl.threadpool_limits(2):
        calls = [threads.serial_blas(), threads.serial_blas()]
        for call in calls:
            call.__enter__()
        for call, expected in zip(calls, (1, 2), strict=True):
            call.__exit__(None, None, None)
            assert blas_threads() == {expected}


@pytest.mark.usefixtures("sixteen_cores")
def test_threads_keep_order_and_an_error_does_not_wait_for_the_others():
    assert threads.parallel(lambda i: (i, threads.available()), range(40)) == [(i, 1) for i in range(40)]
    released = threading.Event()
    finished = []
    with pytest.raises(ZeroDivisionError):
        threads.parallel(lambda i: 1 / 0 if i else finished.append(released.wait(20)), range(2))
    assert not finished
    released.set()


def doubled(x):
    return 2 * x


def test_a_full_or_damaged_cache_is_only_a_miss(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    with monkeypatch.context() as patched:
        patched.setattr(IndexDataCacheFile, "_save_data", full)
        assert compiled(doubled)(2) == 4
    assert not list(tmp_path.rglob("*.nb?"))  # no index is left to name code that was not saved
    assert compiled(doubled)(2) == 4
    for suffix in ("nbi", "nbc"):
        (file,) = tmp_path.rglob(f"*.{suffix}")
        file.write_bytes(file.read_bytes()[:40])
        assert compiled(doubled)(2) == 4
    assert (loop := compiled(doubled))(2) == 4
    assert loop.stats.cache_hits
