"""`--write` adds a result to the store and nothing else, and the store is whole whenever the job is killed."""

import subprocess
import sys
from pathlib import Path

import anndata as ad
import h5py
import pytest
import zarr

import scanpy_hdtest as hd
from scanpy_hdtest._cli.write_zarr import writing_zarr

from ..helpers import assert_same, make_adata, quietly, write_h5ad
from ..tools import COVARIANCE, MEAN, flags, hdtest, study

EARLIER = {f"note {i}": f"text {i}" for i in range(9)} | {"nested": {"a": "b"}}
KINDS = ["h5ad", "h5ad-latest", "zarr2", "zarr3", "zarr2-consolidated", "zarr3-consolidated"]


def make_store(kind, folder, uns):
    adata = make_adata(study().X, group=study().obs["group"].to_numpy())
    adata.uns = dict(uns or {})
    path = folder / ("a.h5ad" if kind.startswith("h5ad") else "a.zarr")
    if kind == "h5ad" and uns is not None:
        return write_h5ad(adata, path)
    with quietly(), writing_zarr(3 if "3" in kind else 2):
        if kind.startswith("h5ad"):
            root = h5py.File(path, "w", libver="latest" if kind == "h5ad-latest" else None)
        else:
            root = zarr.open_group(path, mode="w", zarr_format=int(kind[4]))
        ad.io.write_elem(root, "/", adata)
        if uns is None:
            del root["uns"]
        if kind.startswith("h5ad"):
            root.close()
        elif kind.endswith("consolidated"):
            zarr.consolidate_metadata(path)
    return path


def read(path):
    with quietly():
        return (ad.read_zarr if path.is_dir() else ad.read_h5ad)(path)


def footprint(path):
    """What would change if X were written again."""
    if path.is_dir():
        return {file: (file.stat().st_ino, file.stat().st_mtime_ns) for file in (path / "X").rglob("*")}
    with h5py.File(path) as file:
        return path.stat().st_ino, file["X"].id.get_offset()


@pytest.mark.parametrize("kind", KINDS)
def test_a_result_is_added_and_then_replaced(kind, tmp_path):
    uns = EARLIER if kind.startswith("h5ad") else {"nested": {"a": "b"}}
    path = make_store(kind, tmp_path, uns)
    before = footprint(path)
    assert hdtest("mean", path, *flags(MEAN.arguments), "--key-added", "α 1", "--write")[0] == 0
    assert hdtest("covariance", path, "--groupby", "group", "--key-added", "α 1", "--write")[0] == 0
    adata = read(path)
    assert_same(hd.get.results(adata, "α 1"), COVARIANCE(study()))
    assert "contributions" not in adata.uns.pop("α 1")
    assert adata.uns == uns
    assert (adata.X == study().X).all()
    assert list(tmp_path.iterdir()) == [path]
    assert footprint(path) == before or kind == "h5ad-latest"  # that layout is changed in a copy
    if path.is_dir():
        assert (zarr.open_group(path, mode="r").metadata.consolidated_metadata is not None) == ("-" in kind)


@pytest.mark.parametrize("kind", ["h5ad", "zarr3-consolidated"])
def test_a_store_without_uns_gets_one(kind, tmp_path):
    path = make_store(kind, tmp_path, None)
    assert hdtest("covariance", path, "--groupby", "group", "--write")[0] == 0
    assert_same(hd.get.results(read(path), "covariance_test"), COVARIANCE(study()))


def test_hdf5_itself_can_go_on_changing_the_file(tmp_path):
    path = make_store("h5ad", tmp_path, EARLIER)
    for turn in range(3):
        assert hdtest("covariance", path, "--groupby", "group", "--key-added", turn, "--write")[0] == 0
        with h5py.File(path, "r+") as file:
            del file[f"uns/note {turn}"]
            ad.io.write_elem(file["uns"], f"later {turn}", "x" * 5000)
    adata = read(path)
    for turn in "012":
        assert_same(hd.get.results(adata, turn), COVARIANCE(study()))
        assert adata.uns[f"later {turn}"] == "x" * 5000
    assert {key: adata.uns[key] for key in list(EARLIER)[3:]} == dict(list(EARLIER.items())[3:])


def test_what_cannot_be_written_is_refused_before_the_work(tmp_path):
    hd.pp.to_tensor(study(), "group", sample_key="subject", store=tmp_path)
    for arguments in (["mean", "pbmc68k", "--groupby", "bulk_labels"], ["matrix", tmp_path]):
        status, output, (line,) = hdtest(*arguments, "--write")
        assert (status, output) == (1, "")
        assert "--write" in line


@pytest.mark.skipif(sys.platform == "win32", reason="needs flock")
def test_a_file_in_use_is_left_alone_and_the_table_is_still_printed(tmp_path, monkeypatch):
    monkeypatch.setattr("scanpy_hdtest._cli.write_back._LOCK_SECONDS", 0)
    before = (path := make_store("h5ad", tmp_path, EARLIER)).read_bytes()
    with h5py.File(path, "r"):
        status, output, (line,) = hdtest("covariance", path, "--groupby", "group", "--write")
    assert (status, path.read_bytes()) == (1, before)
    assert "another program is using" in line
    assert "schott" in output


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux exchanges two folders in one step")
@pytest.mark.parametrize(
    ("kind", "key"),
    [
        ("h5ad", "new"),
        ("h5ad", "nested"),
        ("h5ad-latest", "new"),
        ("zarr2-consolidated", "new"),
        ("zarr3-consolidated", "nested"),
    ],
)
def test_a_job_killed_at_any_step_leaves_the_earlier_uns_or_the_new_one(kind, key, tmp_path):
    earlier = EARLIER if kind.startswith("h5ad") else {"nested": {"a": "b"}, "note": "text"}
    path, arguments = make_store(kind, tmp_path, earlier), ["--groupby", "group", "--key-added", key]
    script = Path(__file__).with_name("kill_midway.py")
    subprocess.run([sys.executable, script, path, "covariance", *arguments], check=True, stdout=subprocess.DEVNULL)
    stores, states = sorted(tmp_path.glob(f"*/{path.name}"), key=lambda store: int(store.parent.name)), []
    for store in stores:
        adata = read(store)
        assert (adata.X == study().X).all()
        states.append("results" in adata.uns.get(key, ()))
        if states[-1]:
            assert_same(hd.get.results(adata, key), COVARIANCE(study()))
            assert adata.uns | {key: None} == earlier | {key: None}
        else:
            assert adata.uns == earlier
    assert len(stores) > 2
    assert (states[0], states[-1]) == (False, True)
    last_unchanged = stores[states.count(False) - 1]
    assert hdtest("covariance", last_unchanged, *arguments, "--write")[0] == 0
    assert_same(hd.get.results(read(last_unchanged), key), COVARIANCE(study()))
