"""What is a replicate."""

import anndata as ad
import numpy as np
import pytest

import scanpy_hdtest as hd

from ...helpers import assert_same, write_h5ad
from ...tools import EVERY, HDTEST_MATRIX, HDTEST_MEAN, hdtest, over, study
from .made import assert_same_numbers, bulk, cells, compare, each_test, logged, mean


@each_test
@pytest.mark.parametrize("name", ["donor", "Patient.ID", "mouse_no", "sample"])
@pytest.mark.parametrize("n_split", [1, 12])
def test_libraries_of_one_donor_are_not_replicates(test, name, n_split):
    adata = cells()
    adata.obs = adata.obs.rename(columns={"donor": name})
    adata.obs["library"] = np.where(np.arange(240) < 20 * n_split, np.arange(240) // 10, 100 + np.arange(240) // 20)
    with pytest.warns(UserWarning, match=f"share a '{name}' \\('d0'.*pseudoreplication.*sample_key='{name}'"):
        test(adata, sample_key="library")


@each_test
@pytest.mark.parametrize("donors", ["001122334455", "0123456789aa", "001122001122"])
def test_rows_of_one_donor_are_not_replicates(test, donors):
    adata = logged(bulk())
    adata.obs["donor"] = list(donors)
    with pytest.warns(UserWarning, match="pseudoreplication.*sample_key='donor', min_cells=1"):
        test(adata)


@each_test
def test_what_only_describes_donors_is_not_taken_for_one(test):
    adata = cells()
    adata.obs["donor_sex"] = adata.obs["sample_type"] = adata.obs["sample"] = np.repeat(list("fm" * 6), 20)
    # Mice are numbered afresh in each group and study.
    adata.obs["mouse"], adata.obs["study"] = np.repeat(list("123" * 4), 20), np.repeat(list("xxxyyy" * 2), 20)
    assert test(adata, sample_key="donor")["n_units"].item() == 12


@each_test
@pytest.mark.parametrize("make", [bulk, cells])
def test_a_duplicated_sample_is_named(test, make):
    adata = make()
    copy = adata[adata.obs["donor"] == "d2"].copy()[::-1].copy()
    copy.obs["donor"] = "again"
    with pytest.warns(UserWarning, match=r"identical values \('again' and 'd2'\)"):
        test(ad.concat([adata, copy], index_unique="-"), sample_key="donor")


def test_a_duplicated_row_is_named_without_sample_key():
    adata = logged(bulk())
    adata.X[9] = adata.X[4]
    with pytest.warns(UserWarning, match="'cell4' and 'cell9'"):
        mean(adata)


def test_cells_that_agree_in_a_few_genes_by_chance_are_not_duplicates():
    adata = cells()
    del adata.obs["donor"]
    adata.X = np.log1p(adata.X)
    mean(adata, mask_var=adata.X.mean(axis=0) < 0.25)


@each_test
@pytest.mark.parametrize("name", ["study", "dataset_id", "sex"])
def test_donor_names_that_collide_are_warned_of_and_two_columns_settle_it(test, name):
    adata = cells()
    expected = test(adata, sample_key="donor")
    adata.obs[name] = np.repeat(list("xy" * 6), 20)
    adata.obs["donor"] = np.repeat(np.arange(12) // 2, 20)
    with pytest.warns(UserWarning, match=rf"pass sample_key=\['{name}', 'donor'\]"):
        assert test(adata, sample_key="donor")["n_units"].item() == 6
    assert_same_numbers(test(adata, sample_key=["donor", name]), expected)


def in_two_columns():
    adata = study()
    number = adata.obs["subject"].str[1:].astype(int)
    adata.obs["cage"], adata.obs["tag"] = number // 5, number % 5
    adata.obs["subject"] = adata.obs["cage"].astype(str) + "_" + adata.obs["tag"].astype(str)
    return adata


@over([tool for tool in EVERY if tool not in (HDTEST_MEAN, HDTEST_MATRIX)])
def test_every_tool_takes_several_columns_as_it_would_take_them_joined(tool):
    adata = in_two_columns()
    adata = adata[adata.obs["group"] == "a"].copy() if tool.name in ("independence_test", "intraclass_test") else adata
    assert_same(tool(adata, sample_key=["cage", "tag"]), tool(adata, sample_key="subject"))


def test_the_command_takes_the_flag_several_times(tmp_path):
    path = write_h5ad(in_two_columns(), tmp_path / "a.h5ad")
    several = hdtest("mean", "--sample-key", "cage", "--sample-key", "tag", path, "--groupby", "group", "--write")
    assert several == hdtest("mean", path, "--sample-key", "subject", "--groupby", "group")
    assert list(ad.read_h5ad(path).uns["mean_test"]["params"]["sample_key"]) == ["cage", "tag"]


def test_the_groups_may_be_part_of_a_sample_s_name():
    adata = cells()
    adata.obs["number"] = np.repeat(np.arange(12) % 6, 20)
    assert_same_numbers(compare(adata, sample_key=["group", "number"]), compare(adata, sample_key="donor"))


def test_names_that_join_alike_stay_apart_and_a_gap_in_either_is_missing():
    adata = cells(4)
    adata.obs["one"] = np.repeat(["a_b", "a", "c", None], 20)
    adata.obs["two"] = np.repeat(["c", "b_c", "c", "c"], 20)
    with pytest.warns(UserWarning, match="Left out 20 of 80 rows"):
        assert hd.pp.pseudobulk(adata, ["one", "two"]).obs["donor"].tolist() == ["d1", "d0", "d2"]


def with_donors_called(name, adata):
    adata.obs = adata.obs.rename(columns={"donor": name})
    return adata


@each_test
@pytest.mark.parametrize("sample_key", ["library", None])
def test_donors_of_any_name_are_found_by_their_likeness(test, sample_key):
    adata = with_donors_called("line", logged(cells(n_cells=120)))
    if sample_key:
        adata.obs["library"] = np.arange(adata.n_obs) // 40
    with pytest.warns(UserWarning, match="'line' is nested in 'group'.*more alike.*sample_key='line'"):
        test(adata, sample_key=sample_key)
    assert test(adata, sample_key="line")["n_units"].item() == 12


@pytest.mark.parametrize(
    ("name", "levels", "effect"),
    [("cage", np.arange(24) // 3, 0), ("run", np.arange(24) % 6, 1), ("batch", np.arange(24) // 3, 1)],
)
def test_batches_are_not_taken_for_donors(name, levels, effect):
    adata = logged(bulk(24))
    del adata.obs["donor"]
    adata.obs[name] = levels
    adata.X += effect * np.random.default_rng(0).random((8, adata.n_vars))[levels]
    assert mean(adata)["n_units"].item() == 24


@each_test
def test_a_stray_cell_does_not_hide_that_samples_are_nested(test):
    adata = with_donors_called("sample", logged(cells()))
    adata.obs.loc["cell0", "group"] = "b"
    with pytest.warns(UserWarning, match="'sample' is mostly nested in 'group'"):
        test(adata)


def test_what_describes_samples_is_not_one():
    adata = logged(bulk())
    adata.obs["sample_type"] = adata.obs["donorStatus"] = adata.obs["group"]
    assert mean(adata)["n_units"].item() == 12
