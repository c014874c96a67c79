"""The mean-matrix tools: every form of input and of hypothesis, against the definition."""

import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from scipy import linalg, stats

import scanpy_hdtest as hd

from .. import literal
from ..helpers import assert_same, make_adata, quietly, skewed

GENES, TISSUES = [f"g{j}" for j in range(6)], ["lung", "gut", "skin", "bone"]
TENSOR = skewed(7, 24).reshape(7, 6, 4)
DIMS = ("subject", "gene", "column")


def long_form(tensor=TENSOR):
    n, _, c = tensor.shape
    tissue = pd.Categorical(np.tile(TISSUES, n), TISSUES)
    adata = make_adata(np.hstack(list(tensor)).T, mouse=np.repeat(np.arange(n), c), tissue=tissue)
    return adata[np.random.default_rng(0).permutation(n * c)].copy()


def run(**more):
    return hd.tl.mean_matrix_test(long_form(), "tissue", sample_key="mouse", null="asymptotic", out=True, **more)


def centring(*sizes):
    return linalg.block_diag(*(np.eye(size) - 1 / size for size in sizes))


def assert_literal(table, tensor, projector):
    z, distance = literal.mean_matrix(tensor, projector)
    np.testing.assert_allclose(
        table[["statistic", "distance_sq", "pval"]], [[z, distance, stats.norm.sf(z)]], rtol=1e-9
    )


@pytest.mark.parametrize(
    ("groups", "sizes"),
    [
        (None, [4]),
        ([["gut", "lung"], ["bone", "skin"]], [2, 2]),
        ({"inner": ["gut", "skin", "bone"]}, [1, 3]),
        (["skin", "gut"], [1, 2, 1]),
        ([["lung"], ["skin", "bone"]], [1, 1, 2]),
    ],
)
def test_column_groups(groups, sizes):
    assert_literal(run(column_groups=groups), TENSOR, centring(*sizes))


def test_gene_groups_give_the_transposed_test():
    groups = [GENES[:2], GENES[3:]]
    assert_literal(run(gene_groups=groups), TENSOR.transpose(0, 2, 1), centring(2, 1, 3))
    assert_literal(
        run(gene_groups=groups, mask_var=np.arange(6) < 5), TENSOR[:, :5].transpose(0, 2, 1), centring(2, 1, 2)
    )


def test_a_known_mean_by_position_or_by_label():
    mean = skewed(6, 4, seed=1)
    frame = pd.DataFrame(mean, GENES, TISSUES).iloc[::-1, ::-1]
    for given in (mean, frame, xr.DataArray(frame), dict(zip(TISSUES, mean.T, strict=True))):
        assert_literal(run(mean=given), TENSOR - mean, np.eye(4))
    assert_literal(run(mean=frame, gene_sets={"set": GENES[1:]}), (TENSOR - mean)[:, 1:], np.eye(4))


def test_an_offset_for_some_columns():
    offset = np.zeros((6, 4))
    offset[:, 2], offset[:, 3] = np.arange(6), 1.5
    given = {"bone": 1.5, "skin": pd.Series(np.arange(6), GENES)[::-1]}
    assert_literal(run(offset=given), TENSOR - offset, centring(4))
    assert_literal(run(offset=given, column_groups=[["gut", "skin"]]), TENSOR - offset, centring(1, 2, 1))


def labelled():
    return xr.DataArray(TENSOR, {"gene": GENES, "column": TISSUES}, DIMS)


def _xarray_store(path):
    with quietly():
        labelled().to_dataset(name="values").to_zarr(path, encoding={"values": {"chunks": (3, 4, 2)}})
    return path


def _plain_store(path):
    zarr.create_array(path, data=TENSOR, chunks=(3, 4, 3))
    return str(path)


FORMS = {
    "numpy": lambda path: TENSOR,
    "dask": lambda path: da.from_array(TENSOR, (3, 4, 3)),
    "zarr": lambda path: zarr.open_array(_plain_store(path)),
    "path": _plain_store,
    "xarray": lambda path: labelled().transpose("column", "subject", "gene"),
    "xarray store": _xarray_store,
    "xarray on disk": lambda path: xr.open_zarr(_xarray_store(path), chunks=None)["values"],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_tensor(form, tmp_path):
    groups = [["gut", "skin", "bone"]] if "xarray" in form else [[1, 2, 3]]
    tensor = FORMS[form](tmp_path / "t.zarr")
    table = hd.tl.mean_matrix_test(ad.AnnData(), tensor=tensor, column_groups=groups, null="asymptotic", out=True)
    assert_literal(table, TENSOR, centring(1, 3))


def test_adata_annotates_a_tensor_in_obsm():
    tensor = skewed(11, 24).reshape(11, 6, 4)
    adata = make_adata(np.zeros((11, 6)), sex=list("ffffmmmmmfm"), kept=np.arange(11) < 10)
    adata.obsm["organs"] = tensor
    hd.tl.mean_matrix_test(
        adata, tensor="organs", split_by="sex", mask_obs="kept", gene_sets={"set": GENES[1:]}, null="asymptotic"
    )
    table = hd.get.results(adata)
    assert_literal(table.query("split == 'f'"), tensor[[0, 1, 2, 3, 9], 1:], centring(4))
    assert_literal(table.query("split == 'm'"), tensor[4:9, 1:], centring(4))
    assert set(hd.get.contributions(adata)["gene"]) == set(GENES[1:])


def shifted(shift):
    """The noise is the same in every column but for the subjects' order, so only `shift` tells columns apart."""
    noise = skewed(12, 40)
    return np.stack([np.roll(noise, i, axis=0) for i in range(4)], axis=2) + shift


@pytest.mark.filterwarnings("ignore:.*have identical values")  # as `shifted` makes them
def test_groups_of_columns_are_found_and_each_row_is_the_test_that_it_names():
    tensor = shifted(np.array([0, 5, 0, 10]))
    hd.tl.mean_matrix_groups(
        adata := long_form(tensor), "tissue", sample_key="mouse", null="asymptotic", corr_method="bonferroni"
    )
    found = hd.get.results(adata, table="groups")
    assert dict(zip(found["column"], found["group"], strict=True)) == {"lung": 0, "skin": 0, "gut": 1, "bone": 2}
    table = hd.get.results(adata)
    assert table["step"].tolist() == ["overall", *["pair"] * 6, "groups"]
    assert table["group"].iloc[-1] == "lung, skin"
    for row in table.itertuples():
        names = {"overall": TISSUES, "pair": [row.group, row.reference], "groups": ["lung", "skin"]}[row.step]
        expected = hd.stats.mean_matrix_test(tensor, [[TISSUES.index(name) for name in names]])
        assert row.statistic == pytest.approx(expected.statistic, rel=1e-9)
        assert row.pval_adj == pytest.approx(min(row.pval * (6 if row.step == "pair" else 1), 1))


def test_columns_that_do_not_differ_stay_one_group():
    assert hd.stats.mean_matrix_groups(shifted(0)).groups == [[0, 1, 2, 3]]


def test_each_set_gets_the_first_hypothesis_that_it_does_not_reject():
    shift = np.zeros((40, 4))
    shift[10:20, 3], shift[20:] = 8, [0, 8, 16, 24]
    adata, genes = long_form(shifted(shift)), [f"g{j}" for j in range(40)]
    sets = {"flat": genes[:10], "bone": genes[10:20], "wild": genes[20:]}
    steps = {"constant": None, "bone apart": [TISSUES[:3]]}
    shared = {"sample_key": "mouse", "null": "asymptotic", "out": True}
    table = hd.tl.mean_matrix_classify(adata, "tissue", gene_sets=sets, hypotheses=steps, **shared)
    assert dict(zip(table["gene_set"], table["assigned"], strict=True)) == {
        "flat": "constant",
        "bone": "bone apart",
        "wild": "",
    }
    for step, reached in (("constant", sets), ("bone apart", {name: sets[name] for name in ("bone", "wild")})):
        expected = hd.tl.mean_matrix_test(adata, "tissue", gene_sets=reached, column_groups=steps[step], **shared)
        columns = ["gene_set", "statistic", "pval", "pval_adj"]
        assert_same(table[table["group"] == step][columns].reset_index(drop=True), expected[columns])


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"column_groups": [["gut", "lung"], ["gut", "skin"]]}, "puts 'gut' in two groups"),
        ({"column_groups": [["gut"], ["lung"]]}, "needs a group of 2 or more"),
        ({"column_groups": [TISSUES], "gene_groups": [GENES]}, "different hypotheses"),
        ({"mean": np.zeros((4, 6))}, r"shape \(6, 4\), genes first"),
        ({"mean": {"gut": 0}}, "must give all 4 columns"),
        ({"mean": 0, "offset": 0}, "offset has no meaning"),
        ({"offset": np.nan}, "must be finite"),
        ({"tensor": TENSOR}, "one of the two"),
    ],
)
def test_a_mistake_is_explained(more, cause):
    with pytest.raises(ValueError, match=cause):
        run(**more)


@pytest.mark.parametrize(
    ("tensor", "cause"),
    [(TENSOR[0], "subjects × genes × columns"), ("organ", "nor a key of adata.obsm"), (xr.Dataset(), "one array")],
)
def test_what_is_no_tensor_is_refused(tensor, cause):
    with pytest.raises((ValueError, KeyError, TypeError), match=cause):
        hd.tl.mean_matrix_test(ad.AnnData(), tensor=tensor)
