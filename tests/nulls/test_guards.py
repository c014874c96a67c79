"""One design gets one null and one guard, whichever tool states it; and a note says what is particular to its row."""

import numpy as np
import pytest
from scipy import stats

import scanpy_hdtest as hd
from tests.helpers import make_adata


def studies(sizes, spread, n_draws=1, n_genes=100):
    """True nulls, one for each `draw`, in which group "a" is `spread` times as wide as the others."""
    rng = np.random.default_rng(0)
    group = np.tile(np.repeat(list("abc")[: len(sizes)], sizes), n_draws)
    x = rng.normal(size=(len(group), n_genes)) * np.where(group == "a", spread, 1)[:, None]
    return make_adata(x, group=group, draw=np.arange(len(group)) // sum(sizes), age=rng.normal(size=len(group)))


def by_groups(adata, **options):
    return hd.tl.mean_test(adata, "group", split_by="draw", n_resamples=299, out=True, **options)


def by_term(adata, formula="~ group", **options):
    return hd.tl.linear_test(adata, formula, split_by="draw", n_resamples=299, out=True, **options)


def is_near_its_size(table):
    return (table["pval"] <= 0.05).sum() <= stats.binom.isf(0.001, len(table), 0.07)


@pytest.mark.parametrize("sizes", [(3, 9), (2, 20), (3, 3, 3), (6, 6)])
def test_a_term_gets_the_result_of_its_groups(sizes):
    adata = studies(sizes, 2, n_draws=10)
    groups = by_groups(adata, method="unirep")
    term = by_term(adata)
    assert term["null"].tolist() == groups["null"].tolist()
    assert term["note"].tolist() == groups["note"].tolist()
    assert term["pval"].to_numpy() == pytest.approx(groups["pval"].to_numpy())


@pytest.mark.parametrize(("n_pairs", "null"), [(10, "rotation"), (11, "permutation")])
def test_pairs_get_one_null(n_pairs, null):
    adata = studies((n_pairs, n_pairs), 1)
    adata.obs["donor"] = np.tile(np.arange(n_pairs), 2)
    assert {tool(adata, sample_key="donor")["null"].item() for tool in (by_groups, by_term)} == {null}


def test_a_noisy_condition_of_paired_samples_gets_one_guard():
    adata = studies((12, 12, 12), 4, n_draws=20)
    adata.obs["donor"] = np.arange(adata.n_obs) % 12
    groups, term = (tool(adata, sample_key="donor") for tool in (by_groups, by_term))
    guarded = (groups["null"] == "cumulant") & (term["null"] == "cumulant")
    assert guarded.any()
    assert term["pval"][guarded].to_numpy() == pytest.approx(groups["pval"][guarded].to_numpy())
    assert term["note"].str.contains("in pairs").all()


@pytest.mark.parametrize(
    ("sizes", "question"),
    [
        ((10, 12), {}),
        ((6, 18), {"formula": "~ group + age", "term": "group"}),
        ((6, 12, 12), {}),
        ((6, 16, 16), {"contrast": "group[T.b]"}),
        ((8, 8, 8), {"contrast": "group[T.b]"}),
    ],
)
def test_a_noisy_group_is_not_an_effect(sizes, question):
    adata = studies(sizes, 2, n_draws=100, n_genes=300)
    assert not is_near_its_size(by_term(adata, null="permutation", **question))
    assert is_near_its_size(by_term(adata, **question))
    adata.X[adata.obs["group"] == "a"] += 1
    assert (by_term(adata[adata.obs["draw"] < 5].copy(), **question)["pval"] < 0.01).all()


@pytest.mark.parametrize("method", ["bai_saranadasa", "srivastava_du", "block_hotelling"])
def test_every_method_that_pools_is_guarded(method):
    adata = studies((6, 18), 2, n_draws=30)
    unguarded = by_groups(adata, method=method, null="permutation")
    assert not is_near_its_size(unguarded)
    assert unguarded["note"].str.contains("leans on their variances").all()
    assert is_near_its_size(by_groups(adata, method=method))


def test_the_bayes_factor_is_guarded():
    adata = studies((6, 18), 3)
    unguarded, guarded = (
        hd.tl.bayes_manova(adata, "group", n_projections=32, null=null, out=True).iloc[0]
        for null in ("permutation", "auto")
    )
    assert unguarded["pval"] < 0.01
    assert "leans on their variances" in unguarded["note"]
    assert guarded["pval"] == pytest.approx(by_groups(adata)["pval"].item(), rel=0.3)
    assert "pval was raised" in guarded["note"]


def test_many_units_get_one_cumulant_null():
    adata = studies((250, 1000), 2)
    groups = by_groups(adata).iloc[0]
    term = by_term(adata).iloc[0]
    assert term["null"] == groups["null"] == "cumulant"
    assert term["pval"] == pytest.approx(groups["pval"])
    assert term["pval_asymptotic"] == pytest.approx(by_term(adata, null="asymptotic")["pval"].item())
    assert by_term(adata, null="cumulant")["pval"].item() < 1e-6 < term["pval"]


def test_ordinary_rows_have_no_note():
    adata = studies((12, 12), 1, n_draws=5)
    adata.obs["donor"] = np.arange(adata.n_obs) % 12
    unbalanced = studies((8, 24), 1, n_draws=5)
    for table in (by_groups(adata, sample_key="donor"), by_groups(unbalanced), by_term(unbalanced)):
        assert not table["note"].str.contains("leans|too small").any()


@pytest.mark.parametrize(("sizes", "remedy"), [((4, 12), "Look for outliers"), ((10, 10, 10), "in pairs")])
def test_a_noisy_group_is_named_with_what_to_do(sizes, remedy):
    note = by_groups(studies(sizes, 1.9, n_genes=2000))["note"].item()
    assert f"A group of {sizes[0]} units varies over 3 times" in note
    assert remedy in note
