"""A real LocalCluster, with worker processes on this machine."""

import logging
import os
import signal
from contextlib import contextmanager

import anndata as ad
import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
import zarr
from distributed import Client, LocalCluster, get_task_stream
from scipy import sparse

import scanpy_hdtest as hd
from scanpy_hdtest._cli import main
from scanpy_hdtest._summaries.many_cells import plans
from tests.helpers import (
    ROOT,
    assert_same,
    labels,
    make_adata,
    on_disk,
    quietly,
    read_lazy,
    skewed,
    through_graph,
    with_x,
    write_h5ad,
    write_zarr,
)

SMALL = {"memory_limit": "12MB", "out": True}
CALLS = {
    "scatter": {"reference": "rest"},
    "aggregate": {"sample_key": "donor", "aggregate": "lognorm"},
    "gram": {"mask_obs": np.arange(6000) % 40 == 0},
}


@pytest.fixture(scope="module")
def cluster():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    path = {"PYTHONPATH": str(ROOT)}  # so that workers find FatalStore
    with LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=logging.CRITICAL, env=path, **local) as started:
        yield started


@pytest.fixture(scope="module")
def adata():
    x = sparse.csr_matrix(skewed(6000, 120, density=0.2))
    return make_adata(x, group=labels(6000, 3), donor=np.random.default_rng(1).integers(8, size=6000))


@pytest.fixture(scope="module")
def store(adata, tmp_path_factory):
    return write_zarr(adata, tmp_path_factory.mktemp("cluster") / "a.zarr", chunks=(10_000,))


@pytest.mark.parametrize("route", CALLS)
@pytest.mark.parametrize("opened", ["zarr", "graph", "backed", "lazy zarr", "lazy h5ad"])
def test_an_active_client_does_the_reading(cluster, adata, store, tmp_path, route, opened):
    expected = hd.tl.mean_test(adata, "group", out=True, **CALLS[route])
    lazy = {
        "zarr": lambda: on_disk(adata, store),
        "graph": lambda: through_graph(store),
        "lazy zarr": lambda: read_lazy(store),
        "lazy h5ad": lambda: read_lazy(write_h5ad(adata, tmp_path / "a.h5ad")),
        "backed": lambda: ad.read_h5ad(write_h5ad(adata, tmp_path / "a.h5ad"), backed="r"),
    }[opened]()
    with Client(cluster), get_task_stream() as stream:
        found = hd.tl.mean_test(lazy, "group", **SMALL, **CALLS[route])
    assert_same(found, expected)
    assert any(str(task["key"]).startswith(("_lane", "_summed")) for task in stream.data)
    assert len(stream.data) < 100


@pytest.mark.parametrize("opened", ["zarr", "graph"])
def test_a_screen_of_cells(cluster, adata, store, opened):
    small = np.where(np.arange(6000) < 90, adata.obs["group"], "control")
    obs = adata.obs.assign(target=small, donor=adata.obs["donor"].astype(str))
    options = {"reference": "control", "covariates": "donor", "n_resamples": 99}
    expected = hd.tl.compare_groups(ad.AnnData(adata.X, obs=obs, var=adata.var), "target", out=True, **options)
    lazy = ad.AnnData((on_disk(adata, store) if opened == "zarr" else through_graph(store)).X, obs=obs, var=adata.var)
    with Client(cluster), get_task_stream() as stream:
        found = hd.tl.compare_groups(lazy, "target", **SMALL, **options)
    assert_same(found, expected, rtol=1e-5)
    assert any(str(task["key"]).startswith(("_lane", "_summed")) for task in stream.data)


def test_sketch_and_tensor(cluster, adata, store, tmp_path, monkeypatch):
    monkeypatch.setattr(plans, "MOST_SCATTER_GENES", 100)
    monkeypatch.setattr("scanpy_hdtest._summaries.routes._gram_is_cheaper", lambda *_: False)
    values = skewed(10, 3000).reshape(10, 600, 5)
    tensor = zarr.create_array(tmp_path / "t.zarr", data=values, chunks=(4, 100, 2))
    expected = hd.tl.mean_test(adata, "group", out=True)
    assert "sketched" in expected["note"].item()
    with Client(cluster):
        assert_same(hd.tl.mean_test(on_disk(adata, store), "group", out=True), expected)
        for lazy in (tensor, da.from_zarr(tensor), da.from_zarr(tensor).persist()):
            found = hd.stats.mean_matrix_test(lazy, memory_limit="1MB")
            assert found.statistic == pytest.approx(hd.stats.mean_matrix_test(values).statistic, rel=1e-9)


def test_the_graph_does_not_grow_with_the_store(cluster, tmp_path):
    tensor = zarr.create_array(tmp_path / "t.zarr", data=skewed(10, 10_000).reshape(10, 2000, 5), chunks=(10, 10, 5))
    with Client(cluster), get_task_stream() as stream:
        hd.stats.mean_matrix_test(tensor, memory_limit="128kB")
    assert 0 < len(stream.data) <= 10  # for 200 blocks
    assert max(task["nbytes"] for task in stream.data) < tensor.nbytes / 50


@pytest.mark.parametrize("flag", ["--scheduler", "--workers"])
def test_the_command_on_a_cluster(cluster, adata, store, tmp_path, flag):
    value = cluster.scheduler_address if flag == "--scheduler" else "2"
    path, before = tmp_path / "result.csv", cluster.scheduler.n_tasks
    options = ["--groupby", "group", "--reference", "rest", "--memory-limit", "12MB", "--output", str(path)]
    assert main(["mean", str(store), flag, value, *options]) == 0
    expected = hd.tl.mean_test(adata, "group", reference="rest", out=True)
    np.testing.assert_allclose(pd.read_csv(path)["statistic"], expected["statistic"], rtol=1e-9)
    assert (cluster.scheduler.n_tasks > before) == (flag == "--scheduler")


@contextmanager
def one_worker_in(client, folder):
    first = sorted(client.nthreads())[:1]
    client.run(os.chdir, folder, workers=first)
    try:
        yield
    finally:
        client.run(os.chdir, ROOT, workers=first)


@pytest.mark.parametrize("opened", [read_lazy, through_graph])
@pytest.mark.parametrize("name", ["a.zarr", "a.h5ad"])
def test_a_worker_in_another_folder_reads_the_same_store(cluster, adata, tmp_path, monkeypatch, name, opened):
    write = write_zarr if name.endswith("zarr") else write_h5ad
    (tmp_path / "other").mkdir()
    write(with_x(adata, adata.X[::-1].toarray()), tmp_path / "other" / name)
    monkeypatch.chdir(tmp_path)
    lazy = opened(write(with_x(adata, adata.X.toarray()), name))
    with Client(cluster) as client, one_worker_in(client, tmp_path / "other"):
        found = hd.tl.mean_test(lazy, "group", **SMALL, **CALLS["aggregate"])
    assert_same(found, hd.tl.mean_test(adata, "group", out=True, **CALLS["aggregate"]))


def test_a_graph_may_mix_a_store_with_what_the_cluster_holds(cluster, tmp_path):
    values = skewed(10, 300).reshape(10, 60, 5)
    tensor = da.from_zarr(zarr.create_array(tmp_path / "t.zarr", data=values, chunks=(5, 30, 5)))
    with Client(cluster):
        found = hd.stats.mean_matrix_test(tensor + (tensor**2).persist())
    assert found.statistic == pytest.approx(hd.stats.mean_matrix_test(values + values**2).statistic, rel=1e-9)


def test_a_worker_that_cannot_open_the_file_is_named_and_lives(cluster, adata, tmp_path):
    path = write_h5ad(adata, tmp_path / "a.h5ad")
    with h5py.File(path) as file, Client(cluster) as client:
        backed = with_x(adata, ad.io.sparse_dataset(file["X"]))
        path.unlink()  # the client still has it open
        before = client.run(os.getpid)
        with pytest.raises(ValueError, match=rf"On the worker tcp://127\.0\.0\.1:\d+ .*Cannot read X/\w+ in {path}"):
            hd.tl.mean_test(backed, "group", **SMALL)
        assert client.run(os.getpid) == before


def test_a_worker_with_another_version_is_named(cluster, store, monkeypatch):
    monkeypatch.setattr("scanpy_hdtest._read.workers.__version__", "99")
    with Client(cluster), pytest.raises(ValueError, match=r"The worker tcp://.* has scanpy_hdtest .* version 99"):
        hd.tl.mean_test(read_lazy(store), "group")


def test_the_cluster_does_not_keep_the_command_from_writing(cluster, adata, tmp_path, monkeypatch):
    monkeypatch.setattr("scanpy_hdtest._cli.write_back._LOCK_SECONDS", 0)
    path = write_h5ad(adata, tmp_path / "a.h5ad")
    for key in ("first", "second"):
        options = ["--groupby", "group", "--sample-key", "donor", "--key-added", key, "--write"]
        assert main(["mean", str(path), "--scheduler", cluster.scheduler_address, *options]) == 0
    with h5py.File(path, "r+") as file:
        assert set(file["uns"]) == {"first", "second"}


class FatalStore(zarr.storage.LocalStore):
    """Kills the first worker that reads a chunk from the middle of the data."""

    async def get(self, key, prototype=None, byte_range=None):
        marker = self.root.parent / "killed"
        if key == "X/data/c/7" and not marker.exists():
            marker.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return await super().get(key, prototype, byte_range)


@pytest.mark.parametrize("lazily", [False, True], ids=["zarr", "graph"])
@pytest.mark.parametrize("route", ["scatter", "aggregate"])
def test_a_worker_killed_midway_changes_nothing(cluster, adata, tmp_path, lazily, route):
    fatal = FatalStore(write_zarr(adata, tmp_path / "a.zarr", chunks=(10_000,)), read_only=True)
    lazy = through_graph(fatal) if lazily else on_disk(adata, fatal)
    with Client(cluster) as client:
        client.wait_for_workers(2)
        workers = client.run(os.getpid).values()
        found = hd.tl.mean_test(lazy, "group", **SMALL, **CALLS[route])
    assert int((tmp_path / "killed").read_text()) in workers
    assert_same(found, hd.tl.mean_test(adata, "group", out=True, **CALLS[route]))


@pytest.mark.parametrize("lazily", [False, True], ids=["zarr", "graph"])
@pytest.mark.parametrize("units", ["samples", "cells"])
def test_compare_groups_gives_the_same_tables_though_a_worker_is_killed(cluster, adata, tmp_path, lazily, units):
    counts = with_x(adata, sparse.csr_matrix(np.random.default_rng(2).poisson(0.3, adata.shape).astype(np.float32)))
    fatal = FatalStore(write_zarr(counts, tmp_path / "a.zarr", chunks=(10_000,)), read_only=True)
    lazy = through_graph(fatal) if lazily else on_disk(counts, fatal)
    design = {"sample_key": "donor"} if units == "samples" else {"units": "cells"}
    arguments = design | {"reference": adata.obs["group"].iloc[0], "n_resamples": 199}
    with quietly():
        hd.tl.compare_groups(counts, "group", **arguments)
        with Client(cluster) as client:
            client.wait_for_workers(2)
            workers = client.run(os.getpid).values()
            hd.tl.compare_groups(lazy, "group", memory_limit="12MB", **arguments)
    assert int((tmp_path / "killed").read_text()) in workers
    assert hd.get.results(lazy)["pval"].notna().all()
    assert_same(hd.get.results(lazy), hd.get.results(counts))
    assert_same(hd.get.genes(lazy), hd.get.genes(counts))
