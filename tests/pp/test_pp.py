"""Aggregating and reshaping, against pandas."""

import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import zarr
from scipy import sparse

import scanpy_hdtest as hd

from ..helpers import assert_same, make_adata, with_x, write_h5ad


@pytest.fixture
def cells():
    rng = np.random.default_rng(0)
    donor, tissue = rng.integers(6, size=600), rng.choice(["lung", "gut", "skin"], 600)
    x = rng.poisson(rng.gamma(2, size=20) * rng.uniform(0.2, 2, (600, 1))).astype(np.float32)
    x[0] = 0
    adata = make_adata(x, donor=[f"d{i}" for i in donor], tissue=tissue, age=30 + donor, depth=x.sum(axis=1))
    adata.var["kept"] = np.arange(20) % 3 > 0
    return adata


def by_pandas(adata, how):
    x = adata.to_df().astype(np.float64)
    keys = [adata.obs["donor"], adata.obs["tissue"]]
    if how in ("auto", "lognorm"):
        return np.log1p(x.div(x.sum(axis=1), axis=0).fillna(0) * 1e4).groupby(keys).mean()
    sums = x.groupby(keys).sum()
    return {"mean": x.groupby(keys).mean(), "sum": sums, "logcpm": np.log1p(sums.div(sums.sum(axis=1), axis=0) * 1e6)}[
        how
    ]


@pytest.mark.parametrize("how", ["auto", "lognorm", "mean", "sum", "logcpm"])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_pseudobulk_scales_by_all_genes_and_keeps_the_masked_ones(cells, how, layout):
    bulk = hd.pp.pseudobulk(with_x(cells, layout(cells.X)), "donor", "tissue", aggregate=how, mask_var="kept")
    expected = by_pandas(cells, how).loc[:, cells.var["kept"]]
    assert bulk.obs_names.tolist() == ["_".join(key) for key in expected.index]
    assert bulk.var_names.tolist() == expected.columns.tolist()
    np.testing.assert_allclose(bulk.X, expected, rtol=1e-12)
    assert bulk.uns["pseudobulk"]["aggregate"] == how.replace("auto", "lognorm")


def test_pseudobulk_keeps_what_describes_a_unit_and_drops_small_ones(cells, tmp_path):
    sizes = cells.obs.groupby(["donor", "tissue"]).size()
    bulk = ad.read_h5ad(write_h5ad(hd.pp.pseudobulk(cells, "donor", ["tissue"], min_cells=33), tmp_path / "a.h5ad"))
    assert bulk.obs.columns.tolist() == ["donor", "tissue", "age", "n_cells"]
    assert bulk.obs["n_cells"].tolist() == sizes[sizes >= 33].tolist()
    assert bulk.obs["age"].tolist() == [30 + int(donor[1]) for donor in bulk.obs["donor"]]
    assert bulk.uns["pseudobulk"]["n_dropped"] == (sizes < 33).sum() > 0


def test_units_whose_names_collide_stay_apart():
    adata = make_adata(np.eye(2) / 2, donor=["a_b", "a"], tissue=["c", "b_c"])
    assert hd.pp.pseudobulk(adata, "donor", "tissue").obs_names.tolist() == ["a_b_c", "a_b_c-1"]


def test_a_test_of_the_pseudobulk_is_the_test_with_sample_key(cells):
    bulk = hd.pp.pseudobulk(cells, "donor", "tissue")
    assert_same(*(hd.tl.mean_test(each, "tissue", sample_key="donor", out=True) for each in (bulk, cells)))


def assert_tensor(tensor, expected):
    assert tensor.dims == ("subject", "gene", "column")
    found = tensor.to_series().unstack("gene")[expected.columns]
    assert found.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_a_tensor_in_memory(cells):
    assert_tensor(hd.pp.to_tensor(cells, "tissue", sample_key="donor"), by_pandas(cells, "lognorm"))


@pytest.mark.filterwarnings("ignore:The rows are not all on one scale")
@pytest.mark.parametrize("counts", [True, False])
def test_a_store_is_written_in_strips_where_the_whole_does_not_fit(cells, counts, tmp_path):
    if not counts:  # which only the last strip can tell
        cells.X[(cells.obs["donor"] == "d5").to_numpy()] += 0.5
    arguments = {"sample_key": "donor", "memory_limit": "8kB"}
    with pytest.raises(ValueError, match=r"write them to a store with hd.pp.to_tensor"):
        hd.pp.to_tensor(cells, "tissue", **arguments)
    tensor = hd.pp.to_tensor(cells, "tissue", store=tmp_path / "new" / "t.zarr", **arguments)
    assert isinstance(tensor.data, da.Array)
    assert tensor.data.numblocks[0] == 3
    assert_tensor(tensor, by_pandas(cells, "lognorm" if counts else "mean"))
    pair = [["gut", "skin"]]
    long_form = hd.tl.mean_matrix_test(cells, "tissue", sample_key="donor", column_groups=pair, out=True)
    stored = hd.stats.mean_matrix_test(tmp_path / "new" / "t.zarr", pair)
    assert stored.statistic == pytest.approx(long_form["statistic"].item(), rel=1e-9)


def test_only_a_tensor_store_is_replaced_and_only_by_a_whole_one(cells, tmp_path):
    def write(path, **more):
        return hd.pp.to_tensor(cells, "tissue", sample_key="donor", store=path, **more)

    before = write(store := tmp_path / "t.zarr").to_numpy()
    with pytest.raises(ValueError, match="pass overwrite=True"):
        write(store)
    with pytest.raises(ValueError, match="exists and is not a tensor store"):
        write(tmp_path, overwrite=True)
    cells.X[5, 0] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        write(store, overwrite=True)
    assert list(tmp_path.iterdir()) == [store]
    np.testing.assert_array_equal(zarr.open_array(store)[...], before)
    write(store, overwrite=True, aggregate="mean", mask_var="kept")
    assert zarr.open_array(store).shape == (6, 13, 3)


def test_a_store_of_a_later_schema_is_refused(cells, tmp_path):
    hd.pp.to_tensor(cells, "tissue", sample_key="donor", store=tmp_path)
    attrs = zarr.open_array(tmp_path).attrs
    attrs["scanpy_hdtest"] = attrs["scanpy_hdtest"] | {"schema": 2}
    with pytest.raises(ValueError, match="schema 2; upgrade"):
        hd.stats.mean_matrix_test(tmp_path)


def test_an_embedding_keeps_its_column_names(cells):
    cells.obsm["scores"] = pd.DataFrame(cells.X[:, :2] / 3, cells.obs_names, ["u", "v"])
    bulk = hd.pp.pseudobulk(cells, "donor", "tissue", use="obsm.scores")
    assert bulk.var_names.tolist() == ["u", "v"]
    np.testing.assert_allclose(bulk.X, by_pandas(with_x(cells, cells.X / 3), "mean").iloc[:, :2], rtol=1e-12)
