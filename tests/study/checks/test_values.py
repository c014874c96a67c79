"""What the values are, what enters a total, and depth."""

import numpy as np
import pytest
from scipy import sparse

import scanpy_hdtest as hd

from ...helpers import CONTAINERS, make_adata, with_x
from .made import N_GENES, assert_same_numbers, bulk, cells, compare, each_test, linear, logged, mean, per_total, said

LENGTHS = np.random.default_rng(1).lognormal(0, 0.7, N_GENES)


def corrected(x):
    """As ambient correction leaves counts: less a share of the mean profile."""
    return np.maximum(x - 0.07 * np.outer(x.sum(axis=1), x.sum(axis=0) / x.sum()), 0)


def log_normalised(x):
    return np.log1p(per_total(x))


def last_rows(change, others=lambda x: x):
    return lambda x: np.vstack([others(x)[: -len(x) // 4], change(x)[-len(x) // 4 :]])


FORMS = {
    "whole": ("counts", lambda x: x),
    "ambient": ("fractional counts", corrected),
    "multi-mapped": ("fractional counts", lambda x: x + 0.37 * (x > 0) * (np.arange(N_GENES) % 7 == 0)),
    "cpm": ("normalised counts", lambda x: per_total(x, 1e6)),
    "tpm": ("normalised counts", lambda x: per_total(x / LENGTHS, 1e6)),
    "shares": ("normalised counts", lambda x: per_total(x, 1)),
    "means": ("mean counts", lambda x: x / (20 + np.arange(len(x)) % 9)[:, None]),
    "log-normalised": ("log", log_normalised),
    "log2": ("log", lambda x: np.log2(x + 1)),
    "log tpm": ("log", lambda x: np.log2(1 + per_total(x / LENGTHS, 1e6))),
    "scaled": (
        "scaled",
        lambda x: (log_normalised(x) - log_normalised(x).mean(axis=0)) / log_normalised(x).std(axis=0),
    ),
    "counts and logs": ("mixed", last_rows(log_normalised)),
    "counts and tpm": ("mixed", last_rows(lambda x: per_total(x / LENGTHS, 1e6))),
    "counts and centred tags": (
        "mixed",
        lambda x: np.hstack([x[:, 5:], np.log1p(x[:, :5]) - np.log1p(x[:, :5]).mean(axis=0)]),
    ),
    "logs and cpm": ("mixed", last_rows(lambda x: per_total(x, 1e6), log_normalised)),
}


def in_form(form, adata):
    return with_x(adata, FORMS[form][1](adata.X).astype(np.float32))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("make", [cells, bulk])
def test_what_the_values_are_is_recorded_and_warned_of_unless_they_suit(form, make):
    adata = in_form(form, make())
    warnings = said(hd.tl.mean_test, adata, "group", sample_key="donor", null="asymptotic")
    kind = FORMS[form][0]
    assert adata.uns["mean_test"]["params"]["values_seen"] == kind
    assert len(warnings) == (kind not in ("counts", "log", "scaled"))


@pytest.mark.parametrize("container", ["csc", "dask-genes", "backed-csr", "lazy-zarr3-csc", "graph-dense"])
@pytest.mark.parametrize("sample_key", ["donor", None])
def test_a_mixture_in_the_last_rows_is_seen_in_any_container(container, sample_key, tmp_path):
    adata = in_form("counts and logs", cells())
    adata.obs = adata.obs[["group", "donor"] if sample_key else ["group"]]
    with pytest.warns(UserWarning, match="not all on one scale.*such as 'cell180'"):
        mean(CONTAINERS[container](adata, tmp_path), sample_key=sample_key)


@pytest.mark.parametrize("aggregate", ["lognorm", "mean"])
def test_aggregate_settles_counts_that_are_not_whole(aggregate):
    adata = in_form("ambient", cells())
    with pytest.warns(UserWarning, match="not whole.*aggregate='lognorm'"):
        hd.pp.pseudobulk(adata, "donor")
    by_cell = log_normalised(adata.X.astype(float)) if aggregate == "lognorm" else adata.X
    found = hd.pp.pseudobulk(adata, "donor", aggregate=aggregate).X
    np.testing.assert_allclose(found, by_cell.reshape(12, -1, N_GENES).mean(axis=1), rtol=1e-5)


@pytest.mark.parametrize("sample_key", ["donor", None])
@pytest.mark.parametrize(
    ("form", "message", "values"), [("ambient", "not whole.*taken as counts", "counts"), ("scaled", "scaled", "log")]
)
def test_compare_groups_goes_on_where_a_sound_answer_exists(form, message, values, sample_key):
    adata = in_form(form, cells())
    adata.obs = adata.obs[["group", "donor"] if sample_key else ["group"]]
    more = {"sample_key": sample_key, "units": "samples" if sample_key else "cells"}
    with pytest.warns(UserWarning, match=message):
        found = compare(adata, **more)
    assert_same_numbers(found, compare(adata, values=values, **more))


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ("tpm", "TPM.*take logarithms"),
        ("means", "means of counts.*Give sums"),
        ("counts and tpm", "not all on one scale"),
    ],
)
def test_compare_groups_names_the_cause_where_none_does(form, message):
    adata = in_form(form, bulk())
    with pytest.raises(ValueError, match=message):
        compare(adata)
    with pytest.raises(ValueError, match=message):
        hd.stats.adaptive_test(adata.X[:6], adata.X[6:])


def test_counts_in_a_tensor_are_warned_of():
    tensor = bulk(24).X.reshape(8, 3, N_GENES).transpose(0, 2, 1)
    with pytest.warns(UserWarning, match="not whole"):
        hd.tl.mean_matrix_test(bulk(), tensor=tensor * np.random.default_rng(0).uniform(0.9, 1, tensor.shape), out=True)


def with_antibodies(adata, named_in):
    rng = np.random.default_rng(0)
    tags = rng.poisson(np.where(adata.obs["group"] == "a", 30, 90)[:, None], (adata.n_obs, 10))
    both = make_adata(np.hstack([tags, adata.X]), **adata.obs.to_dict("list"))
    both.var_names = [*(f"CD{i}_TotalSeqB" if named_in is None else f"CD{i}" for i in range(10)), *adata.var_names]
    if named_in is not None:
        both.var[named_in] = ["ADT"] * 10 + ["GEX"] * N_GENES
    return both


@each_test
@pytest.mark.parametrize("named_in", ["feature_types", "modality", None])
def test_antibodies_stay_out_of_the_totals_of_genes(test, named_in):
    both = with_antibodies(cells(), named_in)
    found = test(both, sample_key="donor", mask_var=np.arange(both.n_vars) >= 10)
    assert_same_numbers(found, test(cells(), sample_key="donor"))
    assert any("not genes" in message and "mask_var" in message for message in said(test, both, sample_key="donor"))


def test_the_table_of_genes_keeps_its_names_beside_antibodies():
    plain, both = cells(), with_antibodies(cells(), "feature_types")
    for adata in (plain, both):
        hd.tl.compare_groups(adata, "group", sample_key="donor", mask_var=adata.var_names.str.match(r"g\d\d$"))
    assert hd.get.genes(both)["gene"].tolist() == hd.get.genes(plain)["gene"].tolist()


def test_biotypes_are_all_genes():
    adata = cells()
    adata.var["feature_type"] = ["protein_coding", "lncRNA"] * (N_GENES // 2)
    more = {"sample_key": "donor", "mask_var": np.arange(N_GENES) % 2 == 0}
    assert_same_numbers(mean(adata, **more), mean(cells(), **more))


@each_test
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_nan_in_masked_genes_does_no_harm(test, layout):
    adata = cells()
    x = adata.X.copy()
    x[-30:, :4] = np.nan
    found = test(with_x(adata, layout(x)), sample_key="donor", mask_var=np.arange(N_GENES) >= 4)
    assert_same_numbers(found, test(adata[:, 4:].copy(), sample_key="donor"))
    with pytest.raises(ValueError, match="NaN or infinity, first at row 'cell210', gene 'g3'"):
        test(with_x(adata, layout(x)), sample_key="donor", mask_var=np.arange(N_GENES) >= 3)


def thinned(adata, rows, depth=0.7):
    adata.X[rows] = np.random.default_rng(0).binomial(adata.X[rows].astype(int), depth)
    return adata


@pytest.mark.parametrize("test", [mean, linear])
@pytest.mark.parametrize("paired", [False, True])
def test_a_shallower_group_is_warned_of_and_keeps_its_numbers(test, paired):
    adata = cells()
    adata.obs["group"] = ["a", "b"] * 120 if paired else adata.obs["group"]
    test(adata, sample_key="donor")
    thinned(adata, (adata.obs["group"] == "b").to_numpy())
    with pytest.warns(UserWarning, match=r"group 'b' have (6[5-9]|7[0-5])% of the counts.*Use compare_groups"):
        found = test(adata, sample_key="donor")
    assert_same_numbers(found, test(logged(adata), sample_key="donor"))
    compare(adata, sample_key="donor")


def test_depth_that_a_covariate_explains_is_not_warned_of():
    adata = cells()
    adata.obs["batch"] = np.repeat(list("xxxxxyxyyyyy"), 20)
    thinned(adata, (adata.obs["batch"] == "y").to_numpy(), 0.5)
    with pytest.warns(UserWarning, match="differ in depth"):
        mean(adata, sample_key="donor")
    linear(adata, sample_key="donor", covariates="batch")
