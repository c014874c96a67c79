"""A call changes nothing but its own key in `uns`, and only when it succeeds."""

import copy
import warnings

import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest

import scanpy_hdtest as hd
from scanpy_hdtest import _results

from ..helpers import assert_same, read_lazy, with_x, write_h5ad, write_zarr
from ..tools import MEAN, PSEUDOBULK, TL, TO_TENSOR, over, study

EARLIER = {"notes": {"by": "someone"}, "result": {"from": "an earlier call"}}


def prepared(adata=None):
    adata = study() if adata is None else adata
    adata.uns = copy.deepcopy(EARLIER)
    return adata


def assert_untouched(adata):
    fresh = study()
    np.testing.assert_array_equal(adata.X, fresh.X, strict=True)
    pd.testing.assert_frame_equal(adata.obs, fresh.obs)
    pd.testing.assert_frame_equal(adata.var, fresh.var)
    assert not any(key for slot in (adata.obsm, adata.varm, adata.obsp, adata.layers) for key in slot)
    assert adata.uns == EARLIER


@over(TL)
def test_success_adds_one_key_and_nothing_else(tool):
    adata = prepared()
    assert tool.store(adata) is None
    assert_same(hd.get.results(adata, tool.name), tool(study()))
    del adata.uns[tool.name]
    assert_untouched(adata)


@over([*TL, PSEUDOBULK, TO_TENSOR])
def test_a_returned_result_changes_nothing(tool):
    adata = prepared()
    tool(adata)
    assert_untouched(adata)


@over(TL)
def test_an_error_keeps_the_earlier_result(tool):
    adata = prepared()
    adata.X[29, 11] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        tool.store(adata, key_added="result")
    adata.X[29, 11] = study().X[29, 11]
    assert_untouched(adata)


def interrupt(*_):
    raise KeyboardInterrupt


@over(TL)
def test_ctrl_c_while_reading_or_at_the_last_moment_keeps_the_earlier_result(tool, monkeypatch):
    values = da.from_array(study().X, chunks=10).map_blocks(interrupt, meta=np.empty((0, 0)))
    lazy, adata = prepared(with_x(study(), values)), prepared()
    with pytest.raises(KeyboardInterrupt):
        tool.store(lazy, key_added="result")
    assert lazy.uns == EARLIER
    monkeypatch.setattr(_results, "nulls", interrupt)
    with pytest.raises(KeyboardInterrupt):
        tool.store(adata, key_added="result")
    assert_untouched(adata)


@over(TL)
def test_a_result_on_a_view_leaves_the_parent_alone(tool):
    adata = prepared()
    view = adata[adata.obs["subject"] != "s0"]
    expected = tool(view)
    assert view.is_view
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ad.ImplicitModificationWarning)
        tool.store(view, key_added="result")
    assert_same(hd.get.results(view, "result"), expected)
    assert_untouched(adata)


@over(TL)
def test_a_backed_file_is_not_written_and_its_view_is_refused_before_the_work(tool, tmp_path):
    path = write_h5ad(prepared(), tmp_path / "a.h5ad")
    before, adata = path.read_bytes(), ad.read_h5ad(path, backed="r+")
    with pytest.raises(ValueError, match="view of a backed AnnData cannot be written to"):
        tool.store(adata[3:])
    tool.store(adata)
    assert set(adata.uns) == {*EARLIER, tool.name}
    adata.file.close()
    assert path.read_bytes() == before


def test_a_lazy_object_and_its_view_take_a_result_and_stay_lazy(tmp_path):
    adata = read_lazy(write_zarr(prepared(), tmp_path / "a.zarr"))
    view = adata[3:]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ad.ImplicitModificationWarning)
        MEAN.store(view)
    assert set(adata.uns) == set(EARLIER)
    MEAN.store(adata)
    for lazy, rows in ((adata, slice(None)), (view, slice(3, None))):
        assert isinstance(lazy.X, da.Array)
        assert_same(hd.get.results(lazy), MEAN(study()[rows]))


@pytest.mark.parametrize("key", ["", "a/b", "a\\b", "..", ".zattrs", "zarr.json", "__x", "a\0", "\udcff", "é" * 150, 1])
def test_a_key_that_could_not_be_saved_is_refused(key):
    adata = prepared()
    with pytest.raises((ValueError, TypeError), match="key_added"):
        MEAN.store(adata, key_added=key)
    assert_untouched(adata)
