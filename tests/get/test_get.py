"""Choosing a stored result, and each gene's share of it."""

import numpy as np
import pytest

import scanpy_hdtest as hd

from .. import literal
from ..helpers import assert_same
from ..tools import COVARIANCE, LINEAR, MATRIX, MEAN, SETS, over, study


def test_the_key_may_be_left_out_only_if_there_is_one_result():
    adata = study()
    adata.uns |= {"colors": np.arange(3), "theirs": {"results": 1, "params": 2}}
    with pytest.raises(KeyError, match="holds no result yet"):
        hd.get.results(adata)
    MEAN.store(adata)
    assert hd.get.results(adata)["method"].item() == "chen_qin"
    MEAN.store(adata, key_added="again")
    with pytest.raises(KeyError, match="choose one of 'mean_test', 'again'"):
        hd.get.results(adata)
    with pytest.raises(KeyError, match="Did you mean 'again'"):
        hd.get.results(adata, "agian")
    with pytest.raises(KeyError, match="'pairs' is not a table of 'again'"):
        hd.get.results(adata, "again", table="pairs")
    with pytest.raises(TypeError, match="must be an AnnData"):
        hd.get.results(adata.uns)


def test_the_table_is_a_copy():
    MEAN.store(adata := study())
    table = hd.get.results(adata)
    table.loc[0, ["pval", "note"]] = 2.0, "changed"
    assert_same(hd.get.results(adata), MEAN(study()))


def test_a_later_schema_is_refused():
    MEAN.store(adata := study())
    adata.uns["mean_test"]["params"]["schema"] += 1
    with pytest.raises(ValueError, match="upgrade scanpy_hdtest"):
        hd.get.results(adata)


@over([MEAN, LINEAR, MATRIX])
def test_contributions_sum_to_the_distance_of_each_test(tool):
    tool.store(adata := study(), split_by="half", gene_sets=SETS)
    sums = hd.get.contributions(adata).groupby(["split", "gene_set"], sort=False)["contribution"].sum()
    np.testing.assert_allclose(sums, hd.get.results(adata)["distance_sq"], rtol=1e-9)


def test_a_contribution_is_the_unbiased_squared_difference_of_one_gene():
    MEAN.store(adata := study((0, 1, 2)), reference=0, gene_sets=SETS, mask_var=np.arange(12) != 6)
    found = hd.get.contributions(adata, group=2, gene_set="second")
    expected = {f"g{j}": literal.u_distance_sq(adata.X[20:, [j]], adata.X[:10, [j]]) for j in (5, 7, 8, 9, 10, 11)}
    assert found["gene"].tolist() == sorted(expected, key=expected.get, reverse=True)
    np.testing.assert_allclose(found["contribution"], sorted(expected.values(), reverse=True), rtol=1e-9)


def test_contributions_that_do_not_exist_are_explained():
    adata = study()[:21].copy()
    with pytest.warns(UserWarning, match="could not be made"):
        MEAN.store(adata, reference="a")
    with pytest.raises(ValueError, match="could not be made, so they have no contributions"):
        hd.get.contributions(adata, group="c")
    with pytest.raises(KeyError, match="group: 'z' is not in the results"):
        hd.get.contributions(adata, group="z")
    COVARIANCE.store(adata, groups=["a", "b"])
    with pytest.raises(ValueError, match="'covariance_test' has no contributions"):
        hd.get.contributions(adata, "covariance_test")
