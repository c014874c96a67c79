"""Memory that is used again is never that of a block which is still in use."""

import numpy as np
import pytest
from scipy import sparse

import scanpy_hdtest as hd
from scanpy_hdtest._read import memory
from tests.helpers import assert_same, make_adata, on_disk, skewed, write_zarr

FLOAT = np.dtype(np.float32)


@pytest.fixture(autouse=True)
def _even_small_arrays(monkeypatch):
    monkeypatch.setattr(memory, "_LEAST_BYTES", 1)


@pytest.mark.parametrize("other_platform", [False, True])
@pytest.mark.parametrize(
    "keep",
    [
        lambda array: array,
        lambda array: array[10:][::2].view(np.uint32),
        lambda array: array[10:].data,
        lambda array: sparse.csr_array((array[:900], np.arange(900), [0, 900])),
    ],
    ids=["itself", "view", "memoryview", "sparse"],
)
def test_memory_is_used_again_only_when_nothing_refers_to_it(keep, other_platform, monkeypatch):
    if other_platform:
        monkeypatch.setattr(memory, "_LINUX", False)
    buffers = memory.Buffers()
    first = buffers.empty(1000, FLOAT)
    address, kept = first.ctypes.data, keep(first)
    del first
    second = buffers.empty(1000, FLOAT)
    assert second.ctypes.data != address
    del kept
    assert buffers.empty(1100, FLOAT).ctypes.data == address
    assert buffers.empty(5000, FLOAT).shape == (5000,)


@pytest.mark.parametrize("layout", ["csr", "csc"])
@pytest.mark.parametrize(
    "options",
    [{"sample_key": "donor"}, {"reference": "rest", "null": "asymptotic"}, {"split_by": "donor", "null": "asymptotic"}],
    ids=["summed", "streamed", "held"],
)
def test_a_store_read_in_many_blocks_gives_the_answer_in_memory(tmp_path, options, layout):
    x = sparse.csr_matrix(skewed(3000, 80, density=0.5)).asformat(layout)
    adata = make_adata(x, group=np.arange(3000) % 2, donor=np.arange(3000) % 11)
    stored = on_disk(adata, write_zarr(adata, tmp_path / "a.zarr", chunks=(5000,)))
    assert_same(*(hd.tl.mean_test(a, "group", memory_limit="6MB", out=True, **options) for a in (stored, adata)))
