"""The results of every tool, with odd labels and an untestable row, survive every way of saving and reading."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scanpy_hdtest as hd

from .. import tools
from ..helpers import quietly, read_lazy, write_h5ad, write_zarr
from ..tools import TL, study

MORE_TABLES = {"bayes_manova": "pairs", "mean_matrix_groups": "groups"}
WITH_CONTRIBUTIONS = ("mean_test", "linear_test", "mean_matrix_test")


@pytest.fixture(scope="module")
def adata():
    adata = study(["CD4/CD8", "a_b", "α β"])
    adata.obs["part"] = np.where(adata.obs["subject"] == "s9", "NA", "../T cells")
    for tool in TL:
        more = {"groups": ["α β", "a_b"], "reference": "CD4/CD8", "gene_sets": tools.SETS} if tool is tools.MEAN else {}
        with pytest.warns(UserWarning, match="could not be made"):
            tool.store(adata, split_by="part", rng=None, **more) if more else tool.store(adata, split_by="part")
    return adata


def assert_equal_trees(found, expected):
    if isinstance(expected, dict):
        assert set(found) == set(expected)
        for key, value in expected.items():
            assert_equal_trees(found[key], value)
    elif not isinstance(expected, pd.DataFrame):
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("version", ["h5ad", 2, 3])
def test_results_come_back_unchanged(adata, version, tmp_path):
    with quietly():
        if version == "h5ad":
            path = write_h5ad(adata, tmp_path / "a.h5ad")
            whole = ad.read_h5ad(path)
        else:
            path = write_zarr(adata, tmp_path / "a.zarr", version)
            whole = ad.read_zarr(path)
    assert_equal_trees(whole.uns, dict(adata.uns))
    for back in (whole, read_lazy(path)):
        for key in adata.uns:
            for table in {"results", MORE_TABLES.get(key, "results")}:
                pd.testing.assert_frame_equal(hd.get.results(back, key, table=table), adata.uns[key][table])
        for key in WITH_CONTRIBUTIONS:
            pd.testing.assert_frame_equal(hd.get.contributions(back, key), hd.get.contributions(adata, key))
