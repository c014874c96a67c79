"""Small sparse data is aggregated without the compiler, to the same values as large data is with it."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

from scanpy_hdtest._read import Run, aggregate, as_source, blocks
from tests.helpers import make_adata, write_h5ad

UNITS = np.random.default_rng(1).integers(7, size=400)


def counts():
    values = np.random.default_rng(0).negative_binomial(0.3, 0.05, (400, 150)).astype(float)
    values[[0, 17, 399]] = 0
    values[5, 3] = 2**24  # a total in float32 would lose the row's other counts
    return values


def by_definition(values, how):
    if how == "lognorm":
        values = np.log1p(1e4 * values / np.maximum(values.sum(axis=1, keepdims=True), 1))
    sums = np.array([values[unit == UNITS].sum(axis=0) for unit in range(7)])
    if how == "logcpm":
        return np.log1p(1e6 * sums / sums.sum(axis=1, keepdims=True))
    return sums if how == "sum" else sums / np.bincount(UNITS)[:, None]


@pytest.mark.parametrize("small_bytes", [0, np.inf], ids=["compiled", "scipy"])
@pytest.mark.parametrize("layout", ["csr", "csc"])
@pytest.mark.parametrize(
    ("how", "step", "comes_to"),
    [("auto", 1, "lognorm"), ("auto", 0.5, "mean"), ("auto", -1, "mean"), ("sum", 1, "sum"), ("logcpm", 1, "logcpm")],
)
def test_both_ways_give_the_values_of_the_definition(monkeypatch, small_bytes, layout, how, step, comes_to):
    monkeypatch.setattr(blocks, "_SMALL_BYTES", small_bytes)
    matrix = sparse.csr_array(step * counts(), dtype=np.float32).asformat(layout)
    for limit in ("2GB", "200kB"):
        found, named = aggregate(as_source(matrix, "X").view(), UNITS, np.arange(150), how, Run.of(limit))
        assert named == comes_to
        np.testing.assert_allclose(found, by_definition(step * counts(), comes_to), rtol=1e-13)
    np.testing.assert_array_equal(matrix.toarray(), step * counts())


def test_small_data_loads_neither_numba_nor_dask_nor_zarr(tmp_path):
    path = write_h5ad(make_adata(sparse.csr_matrix(counts())), tmp_path / "a.h5ad")
    code = """
import sys, types, h5py, numpy as np
from scipy import sparse
from scanpy_hdtest._read import Run, aggregate, as_source

# anndata's sparse dataset, without anndata, which imports Dask and Zarr by itself.
on_disk = types.SimpleNamespace(group=h5py.File(sys.argv[1])["X"], format="csr")
for matrix in (on_disk, sparse.csr_array(np.ones((400, 150)))):
    aggregate(as_source(matrix, "X").view(), np.arange(400) % 7, np.arange(150), "auto", Run.of("1MB"))
print(*sys.modules)
"""
    loaded = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True, check=True).stdout
    assert "scanpy_hdtest._read.aggregation" in loaded.split()
    assert not {"numba", "dask", "zarr"} & set(loaded.split())
