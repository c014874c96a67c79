"""What is a factor, what is a slope, and what "rest" is."""

import numpy as np
import pytest

from .made import assert_same_numbers, bulk, cells, compare, each_test, linear, logged, mean


def with_column(name, values):
    adata = logged(bulk(24))
    adata.obs[name] = np.resize(values, 24)
    return adata


@each_test
@pytest.mark.parametrize(
    ("name", "codes"),
    [("batch", [0, 1, 2]), ("v3", [1, 2, 3, 4]), ("pool_id", [17, 40, 203]), ("tissue", [1.0, 2.0, 3.0])],
)
def test_codes_fitted_as_a_slope_are_warned_of_and_either_meaning_can_be_stated(test, name, codes):
    adata = with_column(name, codes)
    with pytest.warns(UserWarning, match=rf"'{name}' is numeric.*slope.*'C\({name}\)'"):
        unstated = test(adata, covariates=name)
    assert_same_numbers(test(adata, covariates=f"I({name})"), unstated)
    as_factor = test(adata, covariates=f"C({name})")
    adata.obs[name] = adata.obs[name].astype(str)
    assert_same_numbers(as_factor, test(adata, covariates=name))


@each_test
@pytest.mark.parametrize(
    ("name", "values"), [("batch", [0, 1]), ("dose", [0, 1, 2]), ("x", [31, 45, 52]), ("x", [0, 0.5, 1])]
)
def test_other_numbers_are_not(test, name, values):
    test(with_column(name, values), covariates=name)


@pytest.mark.parametrize(("test", "codes"), [(linear, [0, 1, 2]), (compare, [0.0, 1.0, 2.0])])
def test_tested_codes_are_warned_of(test, codes):
    with pytest.warns(UserWarning, match="'tissue' is numeric"):
        test(with_column("tissue", codes), "tissue")


@pytest.mark.parametrize("name", ["age", "x"])
@pytest.mark.parametrize("values", [30 + 2 * np.arange(12), [30, 31, 40, 40, 41, 52, 52, 52, 60, 70, 70, 70]])
def test_compare_groups_takes_integers_with_many_values_for_a_slope(name, values):
    adata = cells()
    adata.obs[name] = np.repeat(values, 20)
    found = compare(adata, name, sample_key="donor")
    assert f"'{name}' is tested as a slope" in found["note"].item()
    adata.obs[name] = adata.obs[name].astype(float)
    assert_same_numbers(found, compare(adata, name, sample_key="donor"))


@pytest.mark.parametrize(
    ("name", "values"), [("day", [0, 3, 7]), ("x", np.arange(12)), ("pool", 7 * np.arange(12) + 100)]
)
def test_and_codes_or_a_few_values_for_groups(name, values):
    adata = with_column(name, values)
    found = compare(adata, name)
    assert_same_numbers(found, compare(adata, f"C({name})"))
    assert found["pval"].item() != compare(adata, f"I({name})")["pval"].item()


def test_cells_are_not_replicates_of_their_donor_s_age():
    adata = logged(cells())
    adata.obs["age"] = np.repeat(30.5 + np.arange(12), 20)
    with pytest.warns(UserWarning, match="'donor' is nested in 'age'"):
        linear(adata, "age")


@pytest.mark.parametrize("test", [compare, mean])
def test_a_rest_that_groups_narrowed_says_so(test):
    adata = with_column("group", list("abcd"))
    found = test(adata, groups=["a", "b", "c"], reference="rest")
    assert found["n_units"].tolist() == [18] * 3
    assert "The rest is only the other levels in groups ('b', 'c')" in found["note"][0]
    assert not test(adata, reference="rest")["note"].str.contains("The rest is").any()
    with pytest.raises(ValueError, match="The rest is only the other levels in groups"):
        test(adata, groups=["a"], reference="rest")


@pytest.mark.parametrize("name", ["seqRun", "batchNumber", "flowcell"])
def test_codes_are_known_by_names_in_any_style(name):
    with pytest.warns(UserWarning, match=f"'{name}' is numeric"):
        mean(with_column(name, [11, 12, 35]), covariates=name)


@each_test
@pytest.mark.parametrize("mark", [-999, 9999])
def test_a_number_that_stands_for_a_gap_is_warned_of(test, mark):
    adata = with_column("age", [31, 45, 52, 60, mark])
    with pytest.warns(UserWarning, match=f"between 31 and 60, but for '{mark}'"):
        unstated = test(adata, covariates="age")
    assert_same_numbers(test(adata, covariates="I(age)"), unstated)
    test(with_column("depth", [450, 800, 999, 1200]), covariates="depth")


def test_labels_that_differ_in_case_are_warned_of_unless_they_are_alleles():
    with pytest.warns(UserWarning, match="'Ctrl' and 'ctrl', which differ only in case"):
        mean(with_column("group", ["ctrl", "Ctrl", "stim"]))
    mean(with_column("group", ["AA", "Aa", "aa"]))
