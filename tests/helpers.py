"""What many test files share: public data, small simulated data, and every kind of container."""

import json
import os
import warnings
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import zarr
from scipy import sparse

from scanpy_hdtest._cli.write_zarr import writing_zarr

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("HDTEST_DATA", ROOT.parent / "shared" / "data"))
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public data is absent; set HDTEST_DATA")


@contextmanager
def quietly():
    """For anndata's and zarr's own notices about file formats, which are not under test."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def public(name):
    with quietly():
        return ad.read_h5ad(DATA / f"{name.removesuffix('.h5ad')}.h5ad")


def reference_values():
    return json.loads((DATA / "reference_values.json").read_text()) if DATA.is_dir() else []


def make_adata(x, **obs):
    n, p = x.shape
    frame = pd.DataFrame(obs, index=pd.Index([f"cell{i}" for i in range(n)], dtype=object))
    return ad.AnnData(x, obs=frame, var=pd.DataFrame(index=pd.Index([f"g{j}" for j in range(p)], dtype=object)))


def skewed(n, p, seed=0, density=1.0):
    """Correlated, skewed values, of which only `density` are not zero."""
    rng = np.random.default_rng(seed)
    values = rng.gamma(2, size=(n, p)) * rng.uniform(0.5, 2, p) + rng.gamma(2, size=(n, 1)) * rng.random(p)
    return values * (rng.random((n, p)) < density)


def labels(n, k, seed=0):
    """Groups of unequal size, in no order."""
    share = np.arange(2, k + 2) / np.arange(2, k + 2).sum()
    codes = np.searchsorted(np.cumsum(share), (np.arange(n) + 0.5) / n)
    return np.random.default_rng(seed).permutation([f"t{code}" for code in codes])


def write_zarr(adata, path, version=3, chunks=None):
    """As `AnnData.write_zarr` does, but in the format asked for whichever anndata is installed."""
    with quietly(), writing_zarr(version):
        root = zarr.open_group(path, mode="w", zarr_format=version)
        ad.io.write_elem(root, "/", adata)
        if chunks is not None:
            names = ["X/data", "X/indices"] if sparse.issparse(adata.X) else ["X"]
            for name in names:
                values, attrs = root[name][...], dict(root[name].attrs)
                root.create_array(name, data=values, chunks=chunks, attributes=attrs, overwrite=True)
        zarr.consolidate_metadata(root.store)
    return path


def write_h5ad(adata, path):
    with quietly():
        adata.copy().write_h5ad(path)
    return path


def read_lazy(path):
    with quietly():
        return ad.experimental.read_lazy(path)


def through_graph(path):
    """As `read_lazy`, with a step added to X, so that the engine cannot go round Dask to the store."""
    lazy = read_lazy(path)
    return with_x(lazy, lazy.X.map_blocks(lambda chunk: chunk, meta=lazy.X._meta))


def with_x(adata, x):
    return ad.AnnData(x, obs=adata.obs, var=adata.var)


def on_disk(adata, store):
    """X as a Zarr array or a sparse dataset, which the engine reads without Dask."""
    node = zarr.open_group(store, mode="r")["X"]
    return with_x(adata, node if isinstance(node, zarr.Array) else ad.io.sparse_dataset(node))


def _padded(adata):
    """With a row before and a gene after, for views to leave out."""
    padded = make_adata(np.pad(adata.X, ((1, 0), (0, 1)), constant_values=7))
    padded.obs = pd.concat([adata.obs.iloc[:1].set_axis(["extra"]), adata.obs])
    padded.var = pd.concat([adata.var, adata.var.iloc[:1].set_axis(["extra"])])
    return padded


def _layout(adata, layout):
    return adata if layout == "dense" else with_x(adata, sparse.csr_matrix(adata.X).asformat(layout))


def _dask(adata, layout, cuts):
    chunks = tuple(-(-size // pieces) for size, pieces in zip(adata.shape, cuts, strict=True))
    array = da.from_array(adata.X, chunks=chunks)
    if layout != "dense":
        kind = getattr(sparse, f"{layout}_matrix")
        array = array.map_blocks(kind, meta=kind((0, 0), dtype=array.dtype))
    return with_x(adata, array)


def _zarr(adata, layout, tmp, version):
    return write_zarr(_layout(adata, layout), tmp / "a.zarr", version, (17, 11) if layout == "dense" else (997,))


def _backed(adata, layout, tmp):
    return ad.read_h5ad(write_h5ad(_layout(adata, layout), tmp / "a.h5ad"), backed="r")


#: Each turns a dense AnnData and a temporary folder into the same data in another container.
CONTAINERS = {
    "csr": lambda a, tmp: _layout(a, "csr"),
    "csc": lambda a, tmp: _layout(a, "csc"),
    "csr-array": lambda a, tmp: with_x(a, sparse.csr_array(a.X)),
    "fortran": lambda a, tmp: with_x(a, np.asfortranarray(a.X)),
    "view": lambda a, tmp: _padded(a)[1:, :-1],
    "backed-view": lambda a, tmp: _backed(_padded(a), "csr", tmp)[1:, :-1],
    "dask-rows": lambda a, tmp: _dask(a, "dense", (4, 1)),
    "dask-genes": lambda a, tmp: _dask(a, "dense", (1, 3)),
    "dask-both": lambda a, tmp: _dask(a, "dense", (3, 4)),
    "dask-csr-both": lambda a, tmp: _dask(a, "csr", (3, 2)),
    "dask-csc-genes": lambda a, tmp: _dask(a, "csc", (1, 3)),
}
for _name in ("dense", "csr", "csc"):
    CONTAINERS |= {
        f"backed-{_name}": lambda a, tmp, n=_name: _backed(a, n, tmp),
        f"lazy-h5ad-{_name}": lambda a, tmp, n=_name: read_lazy(write_h5ad(_layout(a, n), tmp / "a.h5ad")),
        f"lazy-zarr2-{_name}": lambda a, tmp, n=_name: read_lazy(_zarr(a, n, tmp, 2)),
        f"lazy-zarr3-{_name}": lambda a, tmp, n=_name: read_lazy(_zarr(a, n, tmp, 3)),
        f"graph-{_name}": lambda a, tmp, n=_name: through_graph(_zarr(a, n, tmp, 3)),
        f"zarr-{_name}": lambda a, tmp, n=_name: on_disk(a, _zarr(a, n, tmp, 3)),
    }


def assert_same(found, expected, rtol=1e-9):
    """Two result tables agree: text exactly, numbers to `rtol` (z near zero, to that much of one)."""
    pd.testing.assert_frame_equal(found, expected, check_exact=False, rtol=rtol, atol=rtol / 100)


class CountingStore(zarr.storage.WrapperStore):
    """Counts how often each chunk is read."""

    def __init__(self, store, counts=None):
        super().__init__(store)
        self.counts = Counter() if counts is None else counts

    def _with_store(self, store):
        return CountingStore(store, self.counts)

    async def get(self, key, prototype, byte_range=None):
        if "/c/" in f"/{key}":
            self.counts[key] += 1
        return await super().get(key, prototype, byte_range)

    def passes(self, array):
        """The set of how often each of the array's chunks was read."""
        return {count for key, count in self.counts.items() if key.startswith(f"{array}/c/".lstrip("/"))}


def counting(path):
    return CountingStore(zarr.storage.LocalStore(path, read_only=True))
