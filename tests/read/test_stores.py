"""How sparse stores are read: each chunk once, ahead of the work, and without Dask where that changes nothing."""

import threading
import tracemalloc

import dask.array as da
import h5py
import numpy as np
import pytest
import zarr
from scipy import sparse

import scanpy_hdtest as hd
from scanpy_hdtest._read import as_source, holding, memory, stores, threads
from scanpy_hdtest._read.run import Run
from tests.helpers import (
    assert_same,
    counting,
    make_adata,
    on_disk,
    quietly,
    read_lazy,
    skewed,
    with_x,
    write_h5ad,
    write_zarr,
)


def cells(n=3000, layout="csr"):
    x = sparse.csr_matrix(skewed(n, 80, density=0.5)).asformat(layout)
    return make_adata(x, group=np.arange(n) % 2, donor=np.arange(n) % 11)


@pytest.mark.parametrize("layout", [{"chunks": (64,)}, {"chunks": (16,), "shards": (128,)}], ids=["chunks", "shards"])
@pytest.mark.parametrize("most_left", [10, 1000])
def test_any_run_of_spans_is_read_right(monkeypatch, layout, most_left):
    monkeypatch.setattr(stores, "_MOST_LEFT", most_left)
    rng = np.random.default_rng(0)
    values = rng.random(1000)
    values[256:512] = 0  # chunks that are never written
    entries, start = stores._Entries(zarr.create_array({}, data=values, **layout)), 0
    for _ in range(300):
        start = start if start < 1000 and rng.random() < 0.8 else int(rng.integers(1000))
        stop = min(start + int(rng.choice([0, 1, 5, 64, 200])), 1000)
        found = entries.read(start, stop)
        np.testing.assert_array_equal(found, values[start:stop])
        found[:], start = -1, stop


def test_blocks_that_share_a_chunk_read_it_once(tmp_path):
    adata = cells()
    store = counting(write_zarr(adata, tmp_path / "a.zarr", chunks=(5000,)))
    options = {"sample_key": "donor", "out": True}
    assert_same(
        hd.tl.mean_test(on_disk(adata, store), "group", memory_limit="4MB", **options),
        hd.tl.mean_test(adata, "group", **options),
    )
    reads = [count for key, count in store.counts.items() if key.startswith("X/data/")]
    assert len(reads) <= sum(reads) < len(reads) + threads.available()  # where one thread ends and the next begins


@pytest.mark.parametrize("layout", ["csr", "csc"])
@pytest.mark.parametrize("write", [write_zarr, write_h5ad])
def test_a_lazy_matrix_is_read_from_its_store_unless_it_was_changed(tmp_path, write, layout):
    adata = cells(300, layout)
    adata.layers["doubled"] = 2 * adata.X
    lazy = read_lazy(write(adata, tmp_path / ("a.zarr" if write is write_zarr else "a.h5ad")))
    for matrix, expected in ((lazy.X, adata.X), (lazy.layers["doubled"], adata.layers["doubled"])):
        assert not (source := as_source(matrix, "X")).graph
        assert (source.view().fetch().run() != expected).nnz == 0
    doubled = lazy.X.map_blocks(lambda chunk: 2 * chunk, meta=lazy.X._meta)
    for changed, expected in (
        (doubled, 2 * adata.X),
        (doubled.persist(), 2 * adata.X),
        (lazy.X[::-1], adata.X[::-1]),
        (lazy.X[:, ::-1], adata.X[:, ::-1]),
    ):
        assert as_source(changed, "X").graph
        assert_same(*(hd.tl.mean_test(with_x(adata, x), "group", out=True) for x in (changed, expected)))


def test_a_thin_selection_is_read_within_the_memory_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_LEAST_BYTES", np.inf)  # tracemalloc cannot see mapped pages
    adata = cells(40_000)
    lazy = read_lazy(write_zarr(adata, tmp_path / "a.zarr", chunks=(20_000,)))
    options = {"mask_obs": np.arange(40_000) % 97 < 2, "sample_key": "donor", "memory_limit": "4MB", "out": True}
    hd.tl.mean_test(lazy, "group", null="asymptotic", **options)  # so that imports are not counted
    tracemalloc.start()
    hd.tl.mean_test(lazy, "group", null="asymptotic", **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < adata.X.data.nbytes / 2


@pytest.mark.parametrize("damage", ["missing", "cut short"])
def test_an_incomplete_copy_is_refused(tmp_path, damage):
    adata = make_adata(sparse.csr_matrix(skewed(60, 400, density=0.5)), group=np.arange(60) % 2)
    path = write_zarr(adata, tmp_path / "a.zarr", chunks=(1000,))
    if damage == "missing":
        (path / "X/indices/c/3").unlink()
    else:
        zarr.open_array(path / "X/data").resize((5000,))
        with quietly():
            zarr.consolidate_metadata(path)
    with pytest.raises(ValueError, match=f"The store is damaged: .* {damage}"):
        hd.tl.mean_test(on_disk(adata, path), "group")


def test_lines_are_found_in_order_exactly_when_scipy_finds_them_so():
    rng = np.random.default_rng(0)
    for _ in range(400):
        lines = [rng.integers(6, size=rng.integers(3)) for _ in range(4)]
        indices, indptr = np.concatenate(lines), np.cumsum([0, *map(len, lines)])
        matrix = sparse.csr_array((np.ones(len(indices)), indices, indptr), shape=(4, 6))
        assert stores._ascend(indices, indptr) == matrix.has_canonical_format


def test_unsorted_and_repeated_entries_of_a_store_are_added_up(tmp_path):
    adata = cells(300)
    adata.X = adata.X.ceil()
    path = write_zarr(adata, tmp_path / "a.zarr", chunks=(1000,))
    indices = zarr.open_array(path / "X/indices")
    indices[2000:2003] = indices[2001:2004][[2, 0, 0]]
    x = sparse.csr_matrix((adata.X.data, indices[:], adata.X.indptr), shape=adata.shape).toarray()
    options = {"sample_key": "donor", "aggregate": "lognorm", "out": True}
    assert_same(*(hd.tl.mean_test(a, "group", **options) for a in (on_disk(adata, path), with_x(adata, x))))


@pytest.mark.parametrize("wild", [-1, 80])
@pytest.mark.parametrize("place", [0, 5, -1], ids=["first", "inside", "last"])
def test_an_index_outside_the_matrix_is_refused_wherever_it_is(tmp_path, place, wild):
    adata = cells(300)
    path = write_zarr(adata, tmp_path / "a.zarr", chunks=(1000,))
    zarr.open_array(path / "X/indices")[int(adata.X.indptr[7]) + place] = wild
    with pytest.raises(ValueError, match="indices lie outside the matrix"):
        hd.tl.mean_test(on_disk(adata, path), "group")


def test_reading_ahead_keeps_order_raises_and_leaves_no_thread():
    def read(i):
        return lambda: 10 // (3 - i)

    before, found = threading.active_count(), []
    with pytest.raises(ZeroDivisionError):
        found.extend(threads.ahead([read(i) for i in range(6)]))
    assert found == [3, 5, 10]
    assert threading.active_count() <= before


@pytest.mark.parametrize("memory_limit", ["2GB", "2MB"], ids=["one block", "many"])
@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: da.from_array(x, (20, 100, 4))], ids=["h5py", "dask"])
def test_a_loop_over_an_hdf5_file_does_not_hang(tmp_path, monkeypatch, wrap, memory_limit):
    tensor, read, caller = (
        np.random.default_rng(0).normal(size=(20, 500, 4)),
        h5py.Dataset.__getitem__,
        threading.get_ident(),
    )

    def on_the_callers_thread(*args):
        assert threading.get_ident() == caller, "this read would wait for ever"
        return read(*args)

    monkeypatch.setattr(h5py.Dataset, "__getitem__", on_the_callers_thread)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["tensor"] = tensor
        found = [hd.stats.mean_matrix_test(wrap(x), memory_limit=memory_limit).pvalue for _, x in file.items()]
    assert found == pytest.approx([hd.stats.mean_matrix_test(tensor).pvalue], rel=1e-9)


def test_many_small_groups_are_held_a_share_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(holding, "_LITTLE_BYTES", 1000)
    adata = cells()
    store = counting(write_zarr(adata, tmp_path / "a.zarr", chunks=(200_000,)))
    groups = [np.arange(first, 3000, 100) for first in range(100)]
    views = holding.hold(as_source(on_disk(adata, store).X, "X").view(), 0, groups, Run.of(), reads=4)
    for rows, view in zip(groups, views, strict=True):
        assert view.source.shape[0] == len(rows)  # it keeps no batch alive
        assert (view.fetch().run() != adata.X[rows]).nnz == 0
    assert store.passes("X/data") == {4}
