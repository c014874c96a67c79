"""What is missing, though it is written as a value."""

from contextlib import suppress

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import scanpy_hdtest as hd

from ...helpers import with_x
from .made import N_GENES, assert_same_numbers, bulk, cells, compare, each_test, linear, logged, mean

R_NA = -(2**31)


def padded(adata):
    """With a row of zeros for each donor in the group that the donor is not in."""
    empty = with_x(adata, 0 * adata.X).copy()
    empty.obs["group"] = np.where(adata.obs["group"] == "a", "b", "a")
    return ad.concat([adata, empty], index_unique="-")


@pytest.mark.parametrize("form", [lambda adata: adata, logged], ids=["counts", "logs"])
@pytest.mark.parametrize("sample_key", ["donor", None])
def test_compare_groups_leaves_empty_rows_out_before_it_pairs(form, sample_key):
    found = compare(padded(form(bulk())), sample_key=sample_key)
    assert_same_numbers(found, compare(form(bulk()), sample_key=sample_key))
    assert "Left out, having no counts" in found["note"].item()


def test_a_group_that_is_all_empty_is_refused_with_the_cause():
    adata = bulk()
    adata.X[7:] = 0
    with pytest.raises(ValueError, match=r"Group 'b' has 1 unit.*having no counts: 'd10'"):
        compare(adata, sample_key="donor")


@pytest.mark.parametrize("test", [mean, linear])
@pytest.mark.parametrize("sample_key", ["donor", None])
def test_the_papers_tests_name_empty_rows(test, sample_key):
    with pytest.warns(UserWarning, match=r"all zeros \('(d0|cell0-1)'.*mask_obs"):
        test(padded(logged(bulk())), sample_key=sample_key)


def test_an_empty_column_of_a_tensor_is_named():
    tensor = logged(bulk(24)).X.reshape(8, 3, N_GENES).transpose(0, 2, 1)
    tensor[5, :, 2] = 0
    with pytest.warns(UserWarning, match=r"all zeros \('5 in 2'\)"):
        hd.tl.mean_matrix_test(bulk(), tensor=tensor, out=True)


@each_test
@pytest.mark.parametrize(("dtype", "mark"), [("int32", R_NA), ("Int64", R_NA), ("float64", R_NA), ("int64", -(2**63))])
def test_r_s_missing_integer_is_missing_in_a_covariate(test, dtype, mark):
    adata = logged(bulk())
    adata.obs["age"] = pd.array([mark, *range(31, 75, 4)], dtype=dtype)
    with pytest.warns(UserWarning, match="Left out 1 of 12 rows with missing values in 'age'"):
        found = test(adata, covariates="age")
    assert_same_numbers(found, test(adata[1:].copy(), covariates="age"))


@pytest.mark.parametrize("dtype", ["int32", "category"])
def test_r_s_missing_integer_is_no_group(dtype):
    adata = logged(bulk())
    adata.obs["group"] = pd.Series([R_NA] * 2 + [1] * 4 + [2] * 6, adata.obs_names).astype(dtype)
    with pytest.warns(UserWarning, match="Left out 2 of 12 rows"):
        assert compare(adata)[["group", "reference", "n_units"]].values.tolist() == [["2", "1", 10]]


def test_r_s_missing_integer_in_the_matrix_is_named():
    adata = with_x(cells(), cells().X.astype(np.int32))
    adata.X[100, 7] = R_NA
    with pytest.warns(UserWarning, match=r"how R writes a missing integer \(such as 'cell100'\)"), suppress(ValueError):
        mean(adata, sample_key="donor")
    with pytest.raises(ValueError, match="how R writes a missing integer"):
        compare(adata, sample_key="donor")


@each_test
@pytest.mark.parametrize("label", ["NA", "<NA>", "nan"])
@pytest.mark.parametrize("column", ["group", "donor"])
def test_na_as_text_is_pointed_out(test, label, column):
    adata = cells()
    adata.obs[column] = adata.obs[column].mask(adata.obs[column].isin(["a", "d0"]), label)
    with pytest.warns(UserWarning, match=f"'{column}' has the label '{label}'"):
        test(adata, sample_key="donor")


def test_a_level_that_is_asked_for_by_name_is_meant():
    adata = logged(bulk())
    adata.obs["group"] = np.repeat(["NA", "EU"], 6)
    assert mean(adata, reference="NA")["n_units"].item() == 12


def test_numbers_that_na_turned_into_text_are_pointed_out_and_can_be_fitted():
    adata = logged(bulk(24))
    adata.obs["age"] = ["NA", *map(str, 30 + np.arange(23) % 7)]
    with pytest.warns(UserWarning, match="holds numbers as text"):
        compare(adata, covariates="age")
    with pytest.warns(UserWarning, match="Left out 1 of 24"):
        found = compare(adata, covariates="I(age)")
    complete = adata[1:].copy()
    complete.obs["age"] = complete.obs["age"].astype(float)
    assert_same_numbers(found, compare(complete, covariates="age"))


def test_labels_that_differ_only_in_spaces_are_pointed_out():
    adata = cells()
    adata.obs.loc[adata.obs_names[:10], "donor"] = "d0\u00a0"
    with pytest.warns(UserWarning, match="differ only in spaces"):
        mean(adata, sample_key="donor")


def joined(adata, rows):
    """As an outer join leaves some of the commoner genes."""
    lacking = np.argsort(-adata.X.sum(axis=0))[20:70:10]
    adata.X[np.ix_(rows, lacking)] = 0
    return np.isin(np.arange(N_GENES), lacking, invert=True)


@each_test
@pytest.mark.parametrize(
    "make", [cells, lambda: logged(cells()), lambda: logged(bulk(6))], ids=["counts", "logs", "3v3"]
)
def test_genes_that_one_group_lacks_are_pointed_out(test, make):
    adata = make()
    shared = joined(adata, adata.obs["group"] == "b")
    with pytest.warns(UserWarning, match="5 well-expressed genes are exactly zero wherever 'group' is 'b'.*mask_var"):
        test(adata, sample_key="donor")
    test(adata, sample_key="donor", mask_var=shared)


@pytest.mark.parametrize("test", [compare, mean])
def test_genes_that_one_study_lacks_are_pointed_out_among_cells(test):
    adata = logged(cells())
    adata.obs = adata.obs[["group"]].assign(dataset=np.repeat(list("xyz"), 80))
    joined(adata, adata.obs["dataset"] == "z")
    with pytest.warns(UserWarning, match="wherever 'dataset' is 'z'"):
        test(with_x(adata, sparse.csr_matrix(adata.X)))


def test_genes_of_the_y_chromosome_are_not_a_join():
    adata = cells()
    names = adata.var_names.to_numpy(copy=True)
    names[~joined(adata, adata.obs["group"] == "b")] = ["Ddx3y", "Uty", "Kdm5d", "Eif2s3y", "RPS4Y1"]
    adata.var_names = names
    compare(adata, sample_key="donor")
