"""`--write` on a store that other jobs and other people use."""

import errno
import os
import subprocess
import sys
import threading
import time

import anndata as ad
import h5py
import numpy as np
import pytest
import zarr

import scanpy_hdtest as hd
from scanpy_hdtest._cli import locks, write_back
from scanpy_hdtest._cli.inputs import open_input
from scanpy_hdtest._cli.write_zarr import writing_zarr

from ..helpers import ROOT, assert_same, make_adata, quietly
from ..tools import COVARIANCE, hdtest, study
from .test_write import make_store, read

fcntl = pytest.importorskip("fcntl")
pytestmark = pytest.mark.filterwarnings("ignore:zarr v3 autosharding")  # the command silences it
JOB = ("--groupby", "group", "--write")


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_eight_jobs_at_once_under_the_lock_rules_of_nfs():
    command = [sys.executable, "-m", "benchmarks.writers", "--rounds", "2", "--locks", "nfs"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stdout.count("none lost")) == (0, 2), done.stdout + done.stderr


def is_locked_for_others(path):
    code = "import fcntl, sys; fcntl.lockf(open(sys.argv[1], 'r+'), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    return b"BlockingIOError" in subprocess.run([sys.executable, "-S", "-c", code, path], capture_output=True).stderr


@pytest.mark.parametrize("kind", ["h5ad", "h5ad-latest", "zarr3-consolidated"])
def test_a_byte_range_lock_holds_to_the_last_step(kind, tmp_path, monkeypatch):
    path = make_store(kind, tmp_path, {"note": "text"})
    lock = path if path.is_file() else tmp_path / ".a.zarr.lock"
    held = []
    monkeypatch.setattr(fcntl, "flock", fcntl.lockf)
    monkeypatch.setattr(os, "fsync", lambda _: held.append(is_locked_for_others(lock)))
    write_back.write_back(path, "key", {"a": 1})
    assert set(held) == {True}
    assert not is_locked_for_others(lock)


@pytest.mark.parametrize("kind", ["h5ad", "zarr2"])
@pytest.mark.parametrize("lack", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, "localflock", "local_lock=all"])
def test_nothing_is_written_without_a_lock_that_holds(kind, lack, tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(lack, os.strerror(lack))

    path = make_store(kind, tmp_path, {})
    if isinstance(lack, str):
        device = f"{os.major(path.stat().st_dev)}:{os.minor(path.stat().st_dev)}"
        (mounts := tmp_path / "mounts").write_text(f"36 25 {device} / /data rw - nfs4 server:/data rw,{lack},hard\n")
        monkeypatch.setattr(locks, "_MOUNTS", mounts)
    else:
        monkeypatch.setattr(fcntl, "flock", no_locks)
    status, output, (line,) = hdtest("covariance", path, *JOB)
    assert (status, output) == (1, "")  # before the work
    assert "cannot lock" in line
    with pytest.raises(ValueError, match="cannot lock"):
        write_back.write_back(path, "key", {"a": 1})
    assert not read(path).uns


def test_a_job_that_starts_during_a_write_waits(tmp_path):
    path = make_store("h5ad", tmp_path, {})
    held = os.open(path, os.O_RDWR)
    fcntl.flock(held, fcntl.LOCK_EX)
    threading.Timer(0.5, os.close, [held]).start()
    assert hdtest("covariance", path, *JOB)[0] == 0


def test_a_job_waits_for_as_long_as_the_queue_moves(tmp_path):
    (path := tmp_path / "file").touch()
    turns = 0
    for turns, _ in enumerate(locks.attempts(path, 0.01), 1):
        if turns < 5:
            path.write_bytes(bytes(turns))
            time.sleep(0.02)
    assert 5 <= turns <= 6


@pytest.mark.parametrize("kind", ["h5ad", "h5ad-latest"])
def test_a_job_that_is_still_reading_keeps_no_writer_out(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(write_back, "_LOCK_SECONDS", 0)
    path = make_store(kind, tmp_path, {})
    with open_input(str(path), "X", None, None) as adata:
        write_back.write_back(path, "other", {"a": 1})
        assert_same(COVARIANCE(adata), COVARIANCE(study()))
    assert read(path).uns == {"other": {"a": 1}}


def make_parent(folder, version):
    """Tables inside a larger store, with consolidated metadata at each level."""
    top = folder / "parent.zarr"
    with quietly(), writing_zarr(version):
        tables = zarr.open_group(top, mode="w", zarr_format=version).require_group("tables")
        ad.io.write_elem(tables, "t", make_adata(study().X, group=study().obs["group"].to_numpy()))
        tables.require_group("t2").attrs["note"] = "kept"
        for level in (top / "tables/t", top / "tables", top):
            zarr.consolidate_metadata(level)
    return top


@pytest.mark.parametrize("version", [2, 3])
def test_a_table_stays_readable_from_each_consolidated_group_around_it(version, tmp_path):
    top = make_parent(tmp_path, version)
    write_back.write_back(top / "tables/t", "a", {"old": {"only": 1}, "values": np.arange(3)})
    for key in ("A2", "a 2", "a"):
        write_back.write_back(top / "tables/t", key, {"values": np.arange(5), "name": key})
    for level, inside in ((top, "tables/t/uns"), (top / "tables", "t/uns"), (top / "tables/t", "uns")):
        uns = ad.io.read_elem(zarr.open_consolidated(level, mode="r")[inside])
        expected = {key: {"values": np.arange(5), "name": key} for key in ("A2", "a 2", "a")}
        np.testing.assert_equal(uns, expected)
    assert zarr.open_consolidated(top, mode="r")["tables/t2"].attrs["note"] == "kept"
    assert list(tmp_path.iterdir()) == [top]


def test_tables_of_one_store_share_its_lock(tmp_path, monkeypatch):
    monkeypatch.setattr(write_back, "_LOCK_SECONDS", 0)
    top = make_parent(tmp_path, 3)
    with locks.locked_folder(top, 0), pytest.raises(ValueError, match="another program is using"):
        write_back.write_back(top / "tables/t", "key", {"a": 1})


def test_a_table_that_is_linked_into_a_consolidated_store_is_refused(tmp_path):
    table = make_parent(tmp_path, 3) / "tables/t"
    table.symlink_to(table.rename(tmp_path / "elsewhere.zarr"))
    status, _, (line,) = hdtest("covariance", table, *JOB)
    assert status == 1
    assert "is linked into" in line


def another_group():
    return 4321 if os.getuid() == 0 else max(os.getgroups(), key=lambda group: group != os.getgid(), default=-1)


@pytest.mark.parametrize("kind", ["h5ad", "h5ad-latest", "zarr2-consolidated", "zarr3-consolidated"])
def test_group_and_mode_are_kept_whatever_the_umask(kind, tmp_path):
    path = make_store(kind, tmp_path, {})
    for part in [path, *path.rglob("*")]:
        os.chown(part, -1, another_group())
        part.chmod(0o770 if part.is_dir() else 0o660)
    before = path.stat()
    umask = os.umask(0o077)
    try:
        write_back.write_back(path, "key", {"a": np.arange(3)})
    finally:
        os.umask(umask)
    for part in [path, *path.rglob("*")]:
        assert (part.stat().st_gid, part.stat().st_mode & 0o777) == (before.st_gid, 0o770 if part.is_dir() else 0o660)
    assert list(read(path).uns) == ["key"]


def test_a_table_that_is_replaced_keeps_its_group_and_mode(tmp_path):
    (table := tmp_path / "result.csv").touch()
    os.chown(table, -1, another_group())
    table.chmod(0o660)
    before = table.stat()
    assert hdtest("covariance", make_store("h5ad", tmp_path, {}), "--groupby", "group", "--output", table)[0] == 0
    assert (table.stat().st_gid, table.stat().st_mode) == (before.st_gid, before.st_mode)
    assert "pval" in table.read_text()


def test_only_encodings_that_anndata_010_reads_are_written(tmp_path):
    path = make_store("h5ad", tmp_path, {})
    assert hdtest("mean", path, "--null", "asymptotic", *JOB)[0] == 0
    encodings = set()
    with h5py.File(path) as file:
        file["uns"].visititems(lambda _, node: encodings.add(node.attrs["encoding-type"]))
    assert encodings == {"dict", "dataframe", "array", "string-array", "string", "numeric-scalar"}
    stored = read(path)
    hd.tl.mean_test(stored, "group", null="asymptotic", key_added="in memory")
    in_memory = stored.uns["in memory"]["params"]
    assert in_memory["sample_key"] is None
    assert set(stored.uns["mean_test"]["params"]) == {name for name, value in in_memory.items() if value is not None}
    assert_same(hd.get.results(stored, "mean_test"), hd.get.results(stored, "in memory"))
