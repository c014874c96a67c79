"""Every container and chunking gives the answer of the dense array in memory."""

from functools import cache

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr

import scanpy_hdtest as hd
from tests.helpers import CONTAINERS, assert_same, labels, make_adata, quietly, skewed

SETS = {"low": [f"g{j}" for j in range(12)], "odd": [f"g{j}" for j in range(1, 30, 2)]}
ASYMPTOTIC = {"null": "asymptotic"}
# A small limit cuts even these data into many blocks.
SMALL = {"memory_limit": "200kB"}
CALLS = {
    "wide": [
        (hd.tl.mean_test, ("group",), SMALL),
        (hd.tl.mean_test, ("group",), {"pairwise": True, "gene_sets": SETS, "covariates": "age"}),
        (hd.tl.mean_test, ("group",), {"reference": "t0", "method": "srivastava_du"}),
        (
            hd.tl.mean_test,
            ("group",),
            {"groups": ["t1", "t2"], "method": "block_hotelling", "blocks": "correlation"},
        ),
        (hd.tl.linear_test, ("~ group + age",), {"term": "group", "within": "profile", **SMALL}),
        (hd.tl.bayes_manova, ("group",), {"n_projections": 16, "n_resamples": 49}),
        (
            hd.tl.bayes_manova,
            ("group",),
            {"n_projections": 16, "projection": "sparse", "covariance": "pooled"},
        ),
        (hd.tl.independence_test, (SETS["odd"],), {"groupby": "group", "scale": True, **SMALL}),
        (hd.tl.intraclass_test, (), {}),
        (hd.tl.covariance_test, ("group",), {}),
    ],
    "tall": [
        (hd.tl.mean_test, ("group",), {"reference": "rest", "null": "cumulant", **SMALL}),
        (hd.tl.mean_test, ("group",), {"split_by": "time", "covariates": "age", **ASYMPTOTIC}),
        (hd.tl.mean_test, ("time",), {"method": "hotelling", **ASYMPTOTIC, **SMALL}),
        (hd.tl.mean_test, ("time",), {"sample_key": "donor", "aggregate": "lognorm", **SMALL}),
        (hd.tl.mean_matrix_test, ("time",), {"sample_key": "donor", "gene_sets": SETS}),
        (hd.tl.linear_test, ("~ group * time",), {"term": "group:time", "within": "profile", **ASYMPTOTIC}),
        (hd.tl.independence_test, (SETS["odd"],), ASYMPTOTIC),
    ],
}


@cache
def data(shape):
    n, p = {"wide": (36, 90), "tall": (600, 30)}[shape]
    rng = np.random.default_rng(0)
    obs = {
        "group": labels(n, 3),
        "age": rng.normal(size=n),
        "donor": rng.integers(6, size=n),
        "time": labels(n, 2, 1),
    }
    return make_adata(skewed(n, p, density=0.22), **obs)


def run(adata, shape):
    return [tool(adata, *args, out=True, **options) for tool, args, options in CALLS[shape]]


@cache
def expected(shape):
    return run(data(shape), shape)


@pytest.mark.parametrize("shape", CALLS)
@pytest.mark.parametrize("container", CONTAINERS)
def test_matrices(container, shape, tmp_path):
    with quietly():
        adata = CONTAINERS[container](data(shape).copy(), tmp_path)
    for found, wanted in zip(run(adata, shape), expected(shape), strict=True):
        assert_same(found, wanted)


@pytest.mark.parametrize("chunks", [(9, 40, 5), (2, 40, 5), (9, 7, 5), (9, 40, 1), (4, 11, 2)])
@pytest.mark.parametrize("container", ["dask", "zarr2", "zarr3", "path", "xarray"])
def test_tensors(container, chunks, tmp_path):
    values = skewed(9, 200).reshape(9, 40, 5)
    if container in ("dask", "xarray"):
        tensor = da.from_array(values, chunks=chunks)
        tensor = tensor if container == "dask" else xr.DataArray(tensor, dims=("subject", "gene", "column")).T
    else:
        tensor = zarr.create_array(
            tmp_path / "t.zarr", data=values, chunks=chunks, zarr_format=2 + (container != "zarr2")
        )
        tensor = tmp_path / "t.zarr" if container == "path" else tensor
    for options in (
        {"column_groups": [[0, 3], [1, 2]]},
        {"gene_groups": [range(5), range(20, 40)]},
        {"mean": values[0]},
    ):
        found = hd.stats.mean_matrix_test(tensor, memory_limit="30kB", **options)
        assert found.statistic == pytest.approx(hd.stats.mean_matrix_test(values, **options).statistic, rel=1e-9)


def test_samples_in_different_containers():
    from scipy import sparse

    x, y, z = np.split(skewed(450, 20, density=0.2), 3)
    found = hd.stats.chen_qin(sparse.csc_array(x), da.from_array(y, chunks=(40, 7)), zarr.array(z, chunks=(64, 8)))
    assert found.statistic == pytest.approx(hd.stats.chen_qin(x, y, z).statistic, rel=1e-9)
