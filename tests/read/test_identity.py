"""What is read is the store that the call was given, or the call fails: on this machine, and from a stand-in."""

import pickle
import shutil

import anndata as ad
import cloudpickle
import dask
import dask.array as da
import h5py
import numpy as np
import pytest
import zarr
from dask.blockwise import optimize_blockwise
from scipy import sparse

import scanpy_hdtest as hd
from scanpy_hdtest._read import as_source, dense, graphs, stand_ins
from scanpy_hdtest._study.data import Data
from tests.helpers import make_adata, on_disk, quietly, read_lazy, skewed, through_graph, write_h5ad, write_zarr
from tests.tools import TO_TENSOR, study

X = skewed(60, 20, density=0.5)
KINDS = [(suffix, layout) for suffix in ("zarr", "h5ad") for layout in ("dense", "csr")]


def write(suffix, layout, x=X):
    """In the working folder, under a relative path."""
    adata = make_adata(x if layout == "dense" else sparse.csr_matrix(x))
    if suffix == "h5ad":
        return write_h5ad(adata, "a.h5ad")
    return write_zarr(adata, "a.zarr", chunks=(10, 20) if layout == "dense" else (100,))


def values(source):
    return dense(source.view().fetch().run())


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other").mkdir()


def sent(path, through):
    """The pickle of a function that reads X, as a worker would be sent it."""
    if through == "graph":
        return cloudpickle.dumps(graphs.for_workers(through_graph(path).X).compute)
    if path.endswith("h5ad"):
        with h5py.File(path) as file:
            node = file["X"]
            source = as_source(node if isinstance(node, h5py.Dataset) else ad.io.sparse_dataset(node), "X")
            return pickle.dumps(source.view().fetch().run)
    return pickle.dumps(as_source(on_disk(make_adata(X), path).X, "X").view().fetch().run)


@pytest.mark.parametrize("through", ["store", "graph"])
@pytest.mark.parametrize(("suffix", "layout"), KINDS)
def test_a_stand_in_reads_a_faithful_copy_and_nothing_else(tmp_path, monkeypatch, suffix, layout, through):
    message = sent(write(suffix, layout), through)
    path = (tmp_path / f"a.{suffix}").rename(tmp_path / f"kept.{suffix}").with_stem("a")
    monkeypatch.chdir("other")
    read = pickle.loads(message)  # which must not fail, or the worker would die
    with pytest.raises(ValueError, match=f"Cannot read .*{path}"):
        read()
    (shutil.copytree if suffix == "zarr" else shutil.copy)(path.with_stem("kept"), path)
    np.testing.assert_array_equal(dense(read()), X)
    monkeypatch.chdir(tmp_path)
    write(suffix, layout, X * 2)
    with pytest.raises(ValueError, match="not what the call was given"):
        read()


@pytest.mark.parametrize("through", ["store", "graph"])
@pytest.mark.parametrize(("layout", "chunk"), [("dense", "X/c/3/0"), ("csr", "X/data/c/3")])
def test_a_copy_that_lacks_a_chunk_is_refused(tmp_path, layout, chunk, through):
    message = sent(write("zarr", layout), through)
    (tmp_path / "a.zarr" / chunk).unlink()
    with pytest.raises(ValueError, match="not what the call was given"):
        pickle.loads(message)()


def test_a_zipped_store_is_opened_late_and_only_for_reading(tmp_path, monkeypatch):
    with quietly(), zarr.storage.ZipStore("a.zip", mode="w") as store:
        message = pickle.dumps(stand_ins.StandIn(zarr.create_array(store, data=X)))
    monkeypatch.chdir("other")
    stand_in = pickle.loads(message)
    np.testing.assert_array_equal(stand_in[:], X)
    stand_in.store.close()
    (tmp_path / "a.zip").unlink()
    stand_in = pickle.loads(message)
    with pytest.raises(ValueError, match=r"Cannot read .*a\.zip"):
        stand_in[:]


def test_two_stores_of_one_name_share_no_task(monkeypatch):
    first = graphs.for_workers(read_lazy(write("zarr", "dense")).X)
    monkeypatch.chdir("other")
    second = graphs.for_workers(read_lazy(write("zarr", "dense", 2 * X)).X)
    np.testing.assert_array_equal(dask.compute(first, second), [X, 2 * X])


@pytest.mark.parametrize("opened", [read_lazy, through_graph, lambda path: on_disk(make_adata(X), path)])
@pytest.mark.parametrize("layout", ["dense", "csr"])
def test_a_change_of_folder_does_not_give_zeros(monkeypatch, layout, opened):
    matrix = opened(write("zarr", layout)).X
    monkeypatch.chdir("other")
    with pytest.raises(ValueError, match=r"no Zarr data at .*other.a\.zarr"):
        as_source(matrix, "X")


def test_a_tensor_store_is_still_found_after_a_change_of_folder(monkeypatch):
    tensor = hd.pp.to_tensor(study(), **TO_TENSOR.arguments, store="t.zarr")
    expected = hd.stats.mean_matrix_test("t.zarr").statistic
    monkeypatch.chdir("other")
    assert hd.stats.mean_matrix_test(tensor).statistic == pytest.approx(expected)


def test_a_store_that_is_changed_during_a_call_is_refused(tmp_path):
    source = as_source(zarr.open(write("zarr", "dense"), mode="r")["X"], "X")
    shutil.rmtree("a.zarr")
    with pytest.raises(ValueError, match="changed or removed"):
        values(source)
    with h5py.File("a.h5", "w") as file:
        file["X"] = skewed(600, 200)
    with h5py.File("a.h5") as file:
        source = as_source(file["X"], "X")
        with open("a.h5", "ab") as raw:
            raw.write(b"another job's result")
            raw.flush()
            np.testing.assert_array_equal(values(source), skewed(600, 200))
            raw.truncate(4096)
        with pytest.raises(ValueError, match="changed or removed"):
            values(source)


@pytest.mark.parametrize("suffix", ["zarr", "h5ad"])
@pytest.mark.parametrize("named_alike", [False, True])
def test_a_fused_graph_is_not_taken_for_its_store(suffix, named_alike):
    lazy = read_lazy(write(suffix, "csr")).X
    name = "make_dask_chunk-0" if named_alike else None
    cubed = lazy.map_blocks(lambda chunk: chunk.power(3), meta=lazy._meta, name=name)
    graph = optimize_blockwise(cubed.dask, keys=list(dask.core.flatten(cubed.__dask_keys__())))
    assert len(graph.layers) == 1
    assert as_source(da.Array(graph, cubed.name, cubed.chunks, meta=lazy._meta), "X").graph
    assert not as_source(lazy, "X").graph


@pytest.mark.parametrize("use", ["X", "raw"])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize(
    ("rows", "stays_on_disk"),
    [(np.arange(60) >= 10, True), (slice(3, 50, 2), True), (np.arange(59, 5, -1), False)],
    ids=["mask", "slice", "reversed"],
)
def test_a_backed_view_reads_its_own_rows_and_genes_whatever_they_are_called(use, layout, rows, stays_on_disk):
    adata = make_adata(layout(X))
    adata.raw = make_adata(layout(2 * X))
    backed = ad.read_h5ad(write_h5ad(adata, "a.h5ad"), backed="r")
    backed.obs_names = np.roll(backed.obs_names, 1)
    backed.var_names = np.roll(backed.var_names, 1)
    data = Data(backed[rows, 2:9], use, None, None, None)
    view = data.view(data.rows)
    assert view.source.lazy == stays_on_disk
    np.testing.assert_array_equal(dense(view.fetch().run()), X[rows, 2:9] if use == "X" else 2 * X[rows])
