"""Containers, and files that are odd, old or broken."""

import anndata as ad
import dask.array as da
import h5py
import numpy as np
import pytest
import zarr
from scipy import sparse

from ..helpers import CONTAINERS, DATA, assert_same, needs_data, quietly, skewed, write_h5ad, write_zarr
from ..tools import EVERY, INTRACLASS, MATRIX_STATS, MEAN, PSEUDOBULK, STATS, TL, TO_TENSOR, hdtest, over, stat, study


@pytest.mark.parametrize(
    "container",
    [
        *("view", "csc", "backed-view", "backed-dense", "backed-csc", "dask-both", "dask-csr-both"),
        *("lazy-h5ad-csr", "lazy-zarr2-csc", "lazy-zarr3-dense", "zarr-csr"),
    ],
)
def test_every_tool_gives_the_in_memory_answer(container, tmp_path):
    adata = study(x=skewed(30, 12, density=0.8))
    contained = CONTAINERS[container](adata, tmp_path)
    for tool in [*TL, PSEUDOBULK, TO_TENSOR]:
        assert_same(tool(contained), tool(adata))


@pytest.mark.parametrize("name", STATS)
def test_every_array_function_gives_the_in_memory_answer(name):
    x = skewed(30, 12, density=0.8)
    wraps = [
        lambda x: da.from_array(x, chunks=7),
        lambda x: zarr.create_array({}, data=np.ascontiguousarray(x), chunks=(7,) * x.ndim, zarr_format=2),
        *[sparse.csc_array, sparse.coo_matrix] * (name in MATRIX_STATS),
    ]
    for wrap in wraps:
        assert_same(stat(name, x, wrap), stat(name, x))


@pytest.mark.parametrize("container", ["view", "backed-view", "backed-csr", "lazy-zarr3-csr"])
@pytest.mark.parametrize("use", ["raw", "layers.other", "obsm.other"])
def test_use_finds_its_matrix_in_any_container(container, use, tmp_path):
    adata, other = study(), skewed(30, 12, seed=1)
    adata.layers["other"] = adata.obsm["other"] = other
    adata.raw = study(x=other)
    rows = slice(3, None) if container.endswith("view") else slice(None)
    with quietly():
        if container.startswith("backed"):
            adata = ad.read_h5ad(write_h5ad(adata, tmp_path / "a.h5ad"), backed="r")
        elif container.startswith("lazy"):
            adata = ad.experimental.read_lazy(write_zarr(adata, tmp_path / "a.zarr"))
    assert_same(MEAN(adata[rows] if container.endswith("view") else adata, use=use), MEAN(study(x=other)[rows]))


@over(EVERY)
def test_no_x_is_a_one_line_error(tool):
    with pytest.raises(ValueError, match=r"\A[^\n]*adata has no X; choose a matrix with use=[^\n]*\Z"):
        tool(ad.AnnData(obs=study().obs, var=study().var))


@over([*TL, PSEUDOBULK, TO_TENSOR])
def test_what_is_no_anndata_is_refused(tool):
    with pytest.raises(TypeError, match="adata must be an AnnData, not ndarray"):
        tool(study().X)


def broken(kind, tmp_path):
    adata, path = study(x=sparse.csr_matrix(study().X)), tmp_path / "broken"
    if kind == "truncated h5ad":
        path.write_bytes(write_h5ad(adata, path).read_bytes()[:9000])
    elif kind == "text":
        path.write_text("gene,cell\n")
    elif kind == "empty folder":
        path.mkdir()
    elif kind == "other hdf5":
        h5py.File(path, "w").close()
    elif kind == "wild indices":
        with h5py.File(write_h5ad(adata, path), "r+") as file:
            file["X/indices"][5] = 10**6
    elif kind.startswith("truncated"):
        chunk = write_zarr(adata, path) / ("X/data/c/0" if kind == "truncated values" else "obs/age/c/0")
        chunk.write_bytes(chunk.read_bytes()[:20])
    return path


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("absent", "does not exist"),
        ("truncated h5ad", "truncated file"),
        ("text", "Cannot open"),
        ("empty folder", "Cannot open"),
        ("other hdf5", "holds no AnnData"),
        ("wild indices", "The store is damaged"),
        ("truncated values", "The store is damaged"),
        ("truncated labels", "damaged or incomplete"),
    ],
)
def test_a_broken_input_is_a_one_line_error(kind, cause, tmp_path):
    status, output, (line,) = hdtest("mean", broken(kind, tmp_path), "--groupby", "group")
    assert (status, output) == (1, "")
    assert cause in line


@pytest.mark.parametrize("kind", ["absent", "text", "empty folder"])
def test_a_path_that_is_no_tensor_store_is_named(kind, tmp_path):
    path = broken(kind, tmp_path)
    for name in STATS.keys() - MATRIX_STATS.keys():
        with pytest.raises(ValueError, match=r"broken' is not a Zarr store"):
            stat(name, study().X, lambda _: path)


#: For each file, the command's error, if it gives one.
FOREIGN = {
    "anndataR_example.h5ad": None,
    "anndata_v0.11.4.h5ad": "adata has no X",
    "anndata_v0.11.4.zarr.zip": "adata has no X",
    "anndata_v0.7.0.h5ad": None,
    "anndata_v0.7.0.zarr.zip": None,
    "anndata_v0.7.8.h5ad": None,
    "anndata_v0.7.8.zarr.zip": None,
    "cellxgene_nan.h5ad": "older than anndata 0.7",
    "zellkonverter_krumsiek11_augmented_v0-8.h5ad": None,
}


@needs_data
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", FOREIGN)
def test_files_of_other_programs_give_a_result_or_a_clear_error(name):
    path = DATA / "foreign" / name
    with quietly():
        if path.suffix == ".zip":
            with zarr.storage.ZipStore(path, mode="r") as store:
                opened = [ad.read_zarr(store)]
        else:
            opened = [ad.read_h5ad(path), ad.read_h5ad(path, backed="r")]
    status, output, lines = hdtest("intraclass", path)
    if FOREIGN[name] is not None:
        assert (status, len(lines)) == (1, 1)
        assert FOREIGN[name] in lines[0]
        for adata in opened:
            with pytest.raises(ValueError, match=r"adata has no X|NaN or infinity, first at row"):
                INTRACLASS(adata, groupby=None)
        return
    for adata in opened:
        assert f" {INTRACLASS(adata, groupby=None)['statistic'].item():.4f} " in output
    for column in opened[0].obs:
        status, output, lines = hdtest("mean", path, "--groupby", column, "--null", "asymptotic")
        assert "statistic" in output if status == 0 else "level" in lines[0] or "the test needs" in lines[0]
