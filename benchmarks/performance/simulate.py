"""Seeded, simulated data for the benchmarks, written block by block."""

import warnings

import anndata as ad
import numba
import numpy as np
import pandas as pd
import zarr
from scipy import sparse

# The fastest common codec, which makes the bare read, and so the ratios to it, the hardest to match.
CODEC = zarr.codecs.BloscCodec(cname="lz4", shuffle="shuffle")
CHUNK_ENTRIES = 2**20


@numba.njit(nogil=True)
def _counts(edges, activity, rng):
    """At most one count in each stratum of genes. A cell's active programmes get more and larger counts."""
    n_rows, n_strata = len(activity), len(edges) - 1
    data, indices = np.empty(n_rows * n_strata, np.float32), np.empty(n_rows * n_strata, np.int32)
    indptr, at = np.zeros(n_rows + 1, np.int32), 0
    for row in range(n_rows):
        for stratum in range(n_strata):
            level = activity[row, stratum % activity.shape[1]]
            if rng.random() < 0.6 + 0.4 * level:
                indices[at] = edges[stratum] + int(rng.random() * (edges[stratum + 1] - edges[stratum]))
                data[at] = 1 + int(2 * level * rng.standard_exponential())
                at += 1
        indptr[row + 1] = at
    return data[:at], indices[:at], indptr


def counts(groups, n_genes, density, rng):
    """Sparse counts for cells in these groups, with common and rare genes, and correlated programmes."""
    n_strata = round(n_genes * density / 0.8)
    spare = np.linspace(0, 1, n_strata + 1) ** 3 * (n_genes - n_strata)
    edges = np.arange(n_strata + 1) + spare.round().astype(int)
    by_group = np.random.default_rng(0).random((groups.max() + 1, 25))
    activity = 0.9 * rng.random((len(groups), 25)) + 0.1 * by_group[groups]
    return sparse.csr_matrix(_counts(edges, activity, rng), shape=(len(groups), n_genes))


def in_memory(n_cells, n_genes, density, n_groups):
    rng = np.random.default_rng(0)
    groups = rng.integers(n_groups, size=n_cells)
    x = counts(groups, n_genes, density, rng).log1p().astype(np.float64)
    return ad.AnnData(x, obs=_obs(group=groups))


def _obs(**codes):
    frame = pd.DataFrame({name: pd.Categorical(values).rename_categories(str) for name, values in codes.items()})
    return frame.set_axis(pd.Index([f"cell{i}" for i in range(len(frame))], dtype=object))


def _write_cells(path, obs, groups, n_genes, density, transform):
    rng = np.random.default_rng(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        root = zarr.open_group(path, mode="w", zarr_format=3)
        var = pd.DataFrame(index=pd.Index([f"gene{j}" for j in range(n_genes)], dtype=object))
        ad.io.write_elem(root, "/", ad.AnnData(obs=obs, var=var))
        attributes = {"encoding-type": "csr_matrix", "encoding-version": "0.1.0", "shape": [len(obs), n_genes]}
        x = root.create_group("X", attributes=attributes, overwrite=True)
        data, indices = (
            x.create_array(name, shape=(0,), dtype=dtype, chunks=(CHUNK_ENTRIES,), compressors=CODEC)
            for name, dtype in (("data", "float32"), ("indices", "int32"))
        )
        lengths = [[0]]
        for first in range(0, len(obs), 20_000):
            block = counts(groups[first : first + 20_000], n_genes, density, rng)
            data.append(transform(block.data))
            indices.append(block.indices)
            lengths.append(np.diff(block.indptr))
        x.create_array("indptr", data=np.cumsum(np.concatenate(lengths), dtype=np.int64))
        zarr.consolidate_metadata(path)


def write_atlas(path, n_cells):
    """Counts of 100 donors, one after another as in a concatenated atlas, with 10 cell types mixed in each."""
    types = np.random.default_rng(1).integers(10, size=n_cells)
    donors = np.arange(n_cells) * 100 // n_cells
    _write_cells(path, _obs(donor=donors, condition=donors % 2, cell_type=types), types, 20_000, 0.05, np.asarray)


def write_screen(path, n_perturbations):
    """Log counts of 10,000 controls (label 0) and 100 cells for each perturbation, all shuffled."""
    labels = np.concatenate([np.zeros(10_000, dtype=int), np.repeat(np.arange(1, n_perturbations + 1), 100)])
    labels = np.random.default_rng(1).permutation(labels)
    _write_cells(path, _obs(perturbation=labels), labels, 2_000, 0.1, np.log1p)


def write_tensor(path, n_genes):
    rng, width = np.random.default_rng(0), 50
    array = zarr.create_array(
        path, shape=(200, n_genes, 500), chunks=(200, width, 500), dtype="float32", compressors=CODEC
    )
    for first in range(0, n_genes, width):
        array[:, first : first + width] = rng.standard_normal((200, width, 500), dtype=np.float32)
