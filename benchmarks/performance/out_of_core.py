"""Tests on Zarr stores, against one bare read of the store, at full size and at a tenth of it."""

import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import anndata as ad
import dask.array
import numcodecs
import numpy as np
import zarr

import scanpy_hdtest as hd

from .measure import in_turns, report

CALLS = {
    "donors": ("condition", {"sample_key": "donor", "split_by": "cell_type"}),
    "cells": ("cell_type", {"reference": "rest"}),
    "screen": ("perturbation", {"reference": 0}),
}


def stored(folder, kind, size):
    """The store's path. It is made if the folder does not have it yet."""
    from . import simulate  # not at the top, so that the measured processes do not load it

    path = folder / f"{kind}-{size}.zarr"
    if not path.exists():
        getattr(simulate, f"write_{kind}")(unfinished := path.with_suffix(".partial"), size)
        unfinished.rename(path)
    return path


def read_arrays(arrays, axis, step):
    """Decompress everything once with all cores, and keep nothing."""

    def read(start):
        for array in arrays:
            array[(slice(None),) * axis + (slice(start, start + step),)]

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(read, range(0, arrays[0].shape[axis], step)))


def read_sparse(path, chunks_at_once):
    x = zarr.open_group(path, mode="r")["X"]
    arrays = x["data"], x["indices"]
    return partial(read_arrays, arrays, 0, chunks_at_once * arrays[0].chunks[0])


def decompress(path):
    """The same chunks without Zarr: about the least that any reader of this store can take."""
    files, codec = [*path.glob("X/data/c/*"), *path.glob("X/indices/c/*")], numcodecs.Blosc()
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(lambda file: len(codec.decode(file.read_bytes())), files))


def cells_case(path, call, lazily, tool="mean_test"):
    warnings.simplefilter("ignore")
    if lazily:
        adata = ad.experimental.read_lazy(path)
    else:
        root = zarr.open_group(path, mode="r")
        x, obs, var = ad.io.sparse_dataset(root["X"]), ad.io.read_elem(root["obs"]), ad.io.read_elem(root["var"])
        adata = ad.AnnData(x, obs=obs, var=var)
    groupby, options = CALLS[call]
    return lambda: getattr(hd.tl, tool)(adata, groupby, **options)


def _tensor_case(path, lazily):
    tensor = dask.array.from_zarr(path) if lazily else path
    return lambda: hd.tl.mean_matrix_test(ad.AnnData(), tensor=tensor)


def _scaling(work, full, tenth, most_bytes):
    yield report(work, "peak memory", full[1] / 1e9, most_bytes / 1e9, "GB")
    yield report(work, f"time against a tenth of the size ({tenth[0]:.2f} s)", full[0] / tenth[0], 12)
    yield report(work, f"memory against a tenth of the size ({tenth[1] / 1e9:.2f} GB)", full[1] / tenth[1], 1.5)


def _atlas(folder, call, work, target):
    path, small = (stored(folder, "atlas", size) for size in (1_000_000, 100_000))
    for lazily in (False, True):
        cases = [partial(cells_case, each, call, lazily) for each in (small, path)]
        tenth, full, *reads, least = in_turns(
            cases, read_sparse(path, 1), read_sparse(path, 4), partial(decompress, path)
        )
        name, bare = work + ", `read_lazy`" * lazily, min(reads)
        measured = f"{full[0]:.1f} s; one bare read {bare:.1f} s (decompression alone {least:.1f} s)"
        yield report(name, measured, full[0] / bare, target)
        yield from _scaling(name, full, tenth, 2e9)


def donors(folder):
    return _atlas(folder, "donors", "Atlas by donor", 2)


def compare(folder):
    path = stored(folder, "atlas", 1_000_000)
    ours, papers = in_turns(
        [partial(cells_case, path, "donors", False, tool) for tool in ("compare_groups", "mean_test")]
    )
    work = "Atlas by donor, `compare_groups`"
    yield report(work, f"{ours[0]:.1f} s; `mean_test` {papers[0]:.1f} s", ours[0] / papers[0], 1.5)
    yield report(work, "peak memory", ours[1] / 1e9, 2, "GB")


def cells(folder):
    return _atlas(folder, "cells", "Atlas by cell", 10)


def screen(folder):
    paths = [stored(folder, "screen", size) for size in (1000, 2000, 200)]
    half, full, tenth = in_turns([partial(cells_case, path, "screen", False) for path in paths])
    yield report("2,000 perturbations", f"{full[0]:.1f} s; 1,000 of them {half[0]:.1f} s", full[0] / half[0], 2.2)
    yield from _scaling("2,000 perturbations", full, tenth, 2e9)


def tensor(folder):
    path, small = (stored(folder, "tensor", size) for size in (20_000, 2_000))
    array = zarr.open_array(path, mode="r")
    block = array[:, :200].reshape(200, -1).astype(np.float64)
    for lazily in (False, True):
        tenth, full, product, read = in_turns(
            [partial(_tensor_case, each, lazily) for each in (small, path)],
            lambda: sum(block @ block.T for _ in range(100)),
            lambda: read_arrays([array], 1, array.chunks[1]),
        )
        name = "8 GB tensor" + ", as a Dask array" * lazily
        measured = f"{full[0]:.1f} s; one bare read {read:.1f} s, the Gram product {product:.1f} s"
        yield report(name, measured, full[0] / (read + product), 1.5)
        yield from _scaling(name, full, tenth, 1e9)
