"""The short cut to a vector's chunks reads what Zarr reads, and leaves to Zarr whatever it does not know."""

import anndata as ad
import numcodecs
import numpy as np
import pytest
import zarr
from scipy import sparse
from zarr import codecs

from scanpy_hdtest._read import stores
from scanpy_hdtest._read.chunk_files import ChunkFiles
from tests.helpers import counting, quietly

V2 = {"zarr_format": 2}
BLOSC, ZSTD = codecs.BloscCodec(cname="lz4"), codecs.ZstdCodec(checksum=True)
KNOWN = {
    "blosc": {"compressors": BLOSC},
    "zstd": {"compressors": ZSTD},
    "blosc shards": {"compressors": BLOSC, "shards": (256,)},
    "zstd shards": {"compressors": ZSTD, "shards": (256,)},
    "one chunk a shard": {"compressors": ZSTD, "shards": (64,)},
    "dotted keys": {"compressors": ZSTD, "chunk_key_encoding": {"name": "default", "separator": "."}},
    "v2 blosc": V2 | {"compressors": numcodecs.Blosc("zstd", shuffle=2)},
    "v2 zstd": V2 | {"compressors": numcodecs.Zstd(3)},
}
UNKNOWN = {
    "plain": {"compressors": None},
    "gzip": {"compressors": codecs.GzipCodec()},
    "twice": {"compressors": [ZSTD, BLOSC]},
    "big-endian": {"compressors": ZSTD, "serializer": codecs.BytesCodec(endian="big")},
    "filter": {"compressors": ZSTD, "filters": [codecs.TransposeCodec(order=(0,))]},
    "index first": {"compressors": ZSTD, "shards": {"shape": (256,), "index_location": "start"}},
    "v2 plain": V2 | {"compressors": None},
    "v2 filter": V2 | {"compressors": numcodecs.Zstd(), "filters": [numcodecs.Delta("<i4")]},
    "v2 big-endian": V2 | {"compressors": numcodecs.Zstd(), "dtype": ">i4"},
}


def stored(folder, layout, values):
    options = {"dtype": values.dtype, "fill_value": 7} | (KNOWN | UNKNOWN)[layout]
    zarr.create_array(folder, name="X/data", shape=values.shape, chunks=(64,), **options)[:] = values
    return zarr.open_group(folder, mode="r")["X/data"]


def noise(dtype=np.int32):
    return np.random.default_rng(0).integers(2**31, size=1000).astype(dtype)


@pytest.mark.parametrize("layout", KNOWN | UNKNOWN)
def test_every_layout_is_read_right_one_way_or_the_other(tmp_path, layout):
    values, rng = noise(), np.random.default_rng(1)
    values[192:512] = 7  # a chunk and a shard that are never written
    array = stored(tmp_path, layout, values)
    assert (ChunkFiles.of(array) is not None) == (layout in KNOWN)
    entries = stores._Entries(array)
    for start, stop in [(0, 1000), (0, 192), (512, 1000), *np.sort(rng.integers(1001, size=(30, 2))).tolist()]:
        np.testing.assert_array_equal(entries.read(start, stop), values[start:stop])


@pytest.mark.parametrize("dtype", [np.uint16, np.int64, np.float32, np.float64])
@pytest.mark.parametrize("layout", KNOWN)
def test_chunks_that_are_there_need_no_help_from_zarr(tmp_path, layout, dtype):
    values, out = noise(dtype), np.empty(899, dtype)
    assert ChunkFiles.of(stored(tmp_path, layout, values)).fill(out, 100)
    np.testing.assert_array_equal(out, values[100:999])


def test_what_anndata_writes_is_known_and_a_wrapped_store_is_not(tmp_path):
    with quietly():
        ad.AnnData(sparse.random(200, 100, 0.5, "csr", random_state=0)).write_zarr(tmp_path / "a.zarr")
    assert ChunkFiles.of(zarr.open_group(tmp_path / "a.zarr", mode="r")["X/data"]) is not None
    assert ChunkFiles.of(zarr.open_group(counting(tmp_path / "a.zarr"), mode="r")["X/data"]) is None


@pytest.mark.parametrize("kept", [0, 10, -1, -30])
@pytest.mark.parametrize("layout", ["blosc", "zstd", "blosc shards", "zstd shards"])
def test_a_file_that_was_cut_short_is_refused(tmp_path, layout, kept):
    array, file = stored(tmp_path, layout, noise()), tmp_path / "X/data/c/1"
    file.write_bytes(file.read_bytes()[:kept])
    with pytest.raises(ValueError, match="The store is damaged"):
        stores._Entries(array).read(0, 1000)


def test_a_chunk_of_another_length_is_refused(tmp_path):
    array = stored(tmp_path, "zstd", noise())
    (tmp_path / "X/data/c/1").write_bytes(numcodecs.Zstd().encode(noise()[:60]))
    with pytest.raises(ValueError, match="a chunk holds 60 entries, not 64"):
        stores._Entries(array).read(0, 1000)
