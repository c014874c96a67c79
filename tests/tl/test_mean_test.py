"""Comparisons, donors, pairing, covariates, screens and effect sizes."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import scanpy_hdtest as hd
from tests import literal
from tests.helpers import DATA, assert_same, labels, make_adata, needs_data, public, skewed


def table(adata, groupby="group", **options):
    return hd.tl.mean_test(adata, groupby, out=True, **options)


def row(adata, groupby="group", **options):
    (found,) = table(adata, groupby, **options).itertuples()
    return found


def close(value):
    return pytest.approx(value, rel=1e-9)


def sized(*sizes, p=20, seed=0):
    return make_adata(skewed(sum(sizes), p, seed), group=np.repeat([f"t{i}" for i in range(len(sizes))], sizes))


def paired(n, k, missing=(), p=20):
    """One row for each donor and group, with large differences between donors."""
    x = (skewed(n * k, p).reshape(n, k, p) + 5 * skewed(n, p, 1)[:, None]).reshape(n * k, p)
    adata = make_adata(x, donor=np.repeat(np.arange(n), k), group=np.tile([f"t{i}" for i in range(k)], n))
    return adata[~np.isin(np.arange(n * k), missing)].copy()


def test_each_kind_of_comparison():
    adata = make_adata(skewed(40, 20), group=labels(40, 3))
    x = {name: adata.X[adata.obs["group"] == name] for name in ("t0", "t1", "t2")}
    rest = {name: adata.X[adata.obs["group"] != name] for name in x}
    expected = [
        ({}, {("", ""): x.values()}),
        ({"groups": ["t2", "t0"]}, {("", ""): (x["t0"], x["t2"])}),
        ({"reference": "t1"}, {(name, "t1"): (x[name], x["t1"]) for name in ("t0", "t2")}),
        ({"reference": "rest"}, {(name, "rest"): (x[name], rest[name]) for name in x}),
        ({"reference": "rest", "groups": ["t0", "t1"]}, {(name, "rest"): (x["t0"], x["t1"]) for name in ("t0", "t1")}),
        ({"pairwise": True}, {(a, b): (x[a], x[b]) for a, b in combinations(x, 2)}),
    ]
    for options, samples in expected:
        found = table(adata, **options).set_index(["group", "reference"])["statistic"].to_dict()
        assert found == close({key: hd.stats.chen_qin(*each).statistic for key, each in samples.items()})


@pytest.mark.parametrize(
    ("adata", "sample_key", "choice"),
    [
        (sized(3, 3), None, ("unirep", "rotation")),
        (sized(3, 30), None, ("unirep", "permutation")),
        (sized(6, 6), None, ("chen_qin", "rotation")),
        (sized(7, 7), None, ("chen_qin", "permutation")),
        (sized(100, 1000), None, ("chen_qin", "permutation")),
        (sized(300, 300), None, ("chen_qin", "cumulant")),
        (sized(100, 5000), None, ("chen_qin", "cumulant")),
        (paired(8, 2), "donor", ("mean_matrix", "rotation")),
        (paired(11, 2), "donor", ("mean_matrix", "permutation")),
        (paired(5, 3), "donor", ("mean_matrix", "permutation")),
        (paired(3, 2), "donor", ("unirep", "rotation")),
        (paired(12, 3, missing=range(0, 28, 4)), "donor", ("unirep", "permutation")),
    ],
)
def test_what_auto_chooses_is_recorded(adata, sample_key, choice):
    hd.tl.mean_test(adata, "group", sample_key=sample_key)
    found, params = hd.get.results(adata).iloc[0], adata.uns["mean_test"]["params"]
    assert (found["method"], found["null"]) == (params["method"], params["null"]) == choice


def test_cells_are_aggregated_by_donor():
    rng = np.random.default_rng(0)
    donors, counts = rng.integers(10, size=400), rng.poisson(skewed(400, 30))
    logged = np.log1p(counts / counts.sum(axis=1, keepdims=True) * 1e4)
    # Cells are scaled by their totals over all genes, not only those tested.
    means = np.array([logged[donors == donor, :12].mean(axis=0) for donor in range(10)])
    found = row(make_adata(counts, donor=donors, group=donors < 4), sample_key="donor", mask_var=np.arange(30) < 12)
    assert (found.n_units, found.statistic) == (10, close(literal.chen_qin(means[:4], means[4:])))


def test_pairs_are_found_and_incomplete_ones_left_out():
    adata = paired(8, 2, missing=[1, 14])
    found = row(adata, sample_key="donor")
    x = paired(8, 2).X.reshape(8, 2, -1)[1:7]
    differences = x[:, 0] - x[:, 1]
    assert (found.method, found.n_units) == ("mean_matrix", 6)
    assert found.statistic == close(literal.mean_matrix(x.swapaxes(1, 2), np.eye(2) - 1 / 2)[0])
    assert found.distance_sq == close(literal.u_mean_sq(differences))
    assert found.effect_size == close(found.distance_sq / np.trace(np.cov(differences.T)))
    assert "2 samples not seen in every group" in found.note


def test_the_distance_of_several_paired_groups_is_the_mean_over_pairs():
    adata = paired(6, 4)
    pairs = table(adata, sample_key="donor", pairwise=True)
    assert row(adata, sample_key="donor").distance_sq == close(pairs["distance_sq"].mean())


def test_samples_are_blocks_when_few_are_complete():
    adata = paired(6, 3, missing=[0, 4, 8, 9])
    design = pd.get_dummies(adata.obs.astype(str)[["group", "donor"]]).to_numpy(dtype=float)
    contrast = np.pad([[1, -1, 0], [1, 0, -1]], ((0, 0), (0, 6)))
    between, error, nu = literal.unirep(adata.X, design, contrast, np.eye(20))
    found = row(adata, sample_key="donor")
    assert (found.method, found.statistic) == ("unirep", close(between / 2 / (np.trace(error) / nu)))


def test_three_pairs_of_one_gene_are_the_paired_t_test():
    adata = paired(3, 2, p=1)
    found, differences = row(adata, sample_key="donor"), adata.X[::2, 0] - adata.X[1::2, 0]
    assert found.pval == pytest.approx(stats.ttest_1samp(differences, 0).pvalue, rel=1e-7)
    assert found.distance_sq == close(literal.u_mean_sq(differences[:, None]))
    assert found.effect_size == close(found.distance_sq / differences.var(ddof=1))


def test_one_shared_sample_does_not_make_a_paired_study():
    adata = sized(9, 9)
    adata.obs["donor"] = np.r_[0:9, 8:17]
    found = row(adata, sample_key="donor")
    assert found.statistic == close(hd.stats.chen_qin(adata.X[:8], adata.X[10:]).statistic)
    assert "1 sample seen in several groups" in found.note


@pytest.mark.parametrize("nested", [False, True])
def test_the_rest_of_a_donor_is_its_other_cells(nested):
    rng = np.random.default_rng(0)
    donors, groups = rng.integers(10, size=900), labels(900, 3)
    groups = np.where(donors < 4, "t0", np.where(groups == "t0", "t1", groups)) if nested else groups
    adata = make_adata(skewed(900, 20), donor=donors, group=groups, first=groups == "t0")
    found, merged = table(adata, sample_key="donor", reference="rest").iloc[0], row(adata, "first", sample_key="donor")
    assert found.method == ("chen_qin" if nested else "mean_matrix")
    assert (found.statistic, found.pval, found.distance_sq) == close(
        (merged.statistic, merged.pval, merged.distance_sq)
    )


@pytest.mark.parametrize("method", ["auto", "unirep", "srivastava_du", "block_hotelling"])
def test_whatever_covariates_explain_is_removed(method):
    rng, adata = np.random.default_rng(0), sized(10, 14)
    adata.obs["age"], adata.obs["batch"] = rng.normal(size=24) + (np.arange(24) < 10), np.resize(list("abc"), 24)
    before = table(adata, covariates=["age", "batch"], method=method)
    adata.X += 10 * np.outer(adata.obs["age"], rng.normal(size=20)) + rng.normal(size=(3, 20))[np.arange(24) % 3]
    assert_same(table(adata, covariates=["age", "batch"], method=method), before, rtol=1e-8)


def test_unirep_with_covariates_is_the_linear_model():
    adata = sized(6, 7, 8)
    adata.obs["age"] = np.random.default_rng(0).normal(size=21)
    linear = hd.tl.linear_test(adata, "~ age + group", term="group", out=True).iloc[0]
    found = row(adata, covariates="age", method="unirep")
    assert (found.statistic, found.pval_asymptotic) == close((linear.statistic, linear.pval_asymptotic))


def test_a_covariate_of_the_donor_changes_no_paired_test():
    adata = paired(8, 2)
    adata.obs["age"] = adata.obs["donor"] ** 2
    assert_same(table(adata, sample_key="donor", covariates="age"), table(adata, sample_key="donor"))


@pytest.mark.parametrize("design", ["groups", "covariate", "paired"])
@pytest.mark.parametrize("shift", [0, 0.5])
def test_the_distance_is_unbiased_and_its_error_is_its_spread(design, shift):
    rng, n, draws = np.random.default_rng(0), 30, 400
    first = np.tile(np.arange(n) % 2 == 0 if design == "paired" else np.arange(n) < 10, draws)
    age = rng.normal(size=n * draws) + first
    x = 0.3 * skewed(n * draws, 40)
    x = (x - x.mean(axis=0)) * np.where(first, 2, 1)[:, None] + shift * first[:, None]
    x += age[:, None] * (design == "covariate")
    adata = make_adata(x, group=first, age=age, draw=np.arange(n * draws) // n, pair=np.arange(n * draws) // 2)
    options = {"covariate": {"covariates": "age"}, "paired": {"sample_key": "pair"}}.get(design, {})
    found = table(adata, split_by="draw", null="asymptotic", **options)
    spread = found["distance_sq"].std()
    assert found["distance_sq"].mean() == pytest.approx(40 * shift**2, abs=3 * spread / np.sqrt(draws))
    # Under the null the floor at the null variance makes the error too large, but never too small.
    assert 0.85 * spread < np.sqrt((found["distance_sq_se"] ** 2).mean()) < (1.15 if shift else 1.5) * spread


@pytest.mark.parametrize("shift", [0.5, 5])
def test_the_interval_of_the_effect_size_covers_the_truth(shift):
    index = np.arange(16 * 500)
    x = np.random.default_rng(0).normal(size=(len(index), 10)) + shift * (index % 2)[:, None]
    adata = make_adata(x, group=index % 2, donor=index // 2, draw=index // 16)
    found = table(adata, sample_key="donor", split_by="draw", null="asymptotic")
    assert 0.9 < (np.abs(found["effect_size"] - shift**2 / 2) < 1.96 * found["effect_size_se"]).mean() < 0.99


@pytest.mark.parametrize("correction", ["benjamini-hochberg", "benjamini-yekutieli", "holm", "bonferroni"])
def test_a_screen_is_its_separate_tests_with_one_correction(correction):
    adata = make_adata(skewed(90, 30), group=labels(90, 3), tissue=labels(90, 2, 1))
    adata.X[adata.obs["group"] == "t1", :10] += 2
    sets = {"a": adata.var_names[:10], "b": adata.var_names[5:25], "tiny": adata.var_names[:4]}
    hd.tl.mean_test(adata, "group", reference="t0", split_by="tissue", gene_sets=sets, corr_method=correction)
    screen = hd.get.results(adata)
    assert len(screen) == 2 * 2 * 2
    for test in screen.itertuples():
        alone = row(adata[adata.obs["tissue"] == test.split, sets[test.gene_set]], groups=[test.group], reference="t0")
        assert (test.statistic, test.pval, test.effect_size) == close((alone.statistic, alone.pval, alone.effect_size))
        terms = hd.get.contributions(adata, split=test.split, gene_set=test.gene_set, group=test.group)
        assert set(terms["gene"]) == set(sets[test.gene_set])
        assert terms["contribution"].sum() == close(test.distance_sq)
    p = screen["pval"].to_numpy()
    expected = {
        "benjamini-hochberg": stats.false_discovery_control(p),
        "benjamini-yekutieli": stats.false_discovery_control(p, method="by"),
        "holm": [max(other * (p >= other).sum() for other in p if other <= own) for own in p],
        "bonferroni": 8 * p,
    }[correction]
    np.testing.assert_allclose(screen["pval_adj"], np.minimum(expected, 1))


@pytest.mark.parametrize(
    ("adata", "sample_key"), [(sized(5, 6), None), (paired(6, 2), "donor"), (paired(3, 2), "donor")]
)
def test_a_contribution_is_the_distance_of_that_gene_alone(adata, sample_key):
    hd.tl.mean_test(adata, "group", sample_key=sample_key)
    terms = hd.get.contributions(adata).set_index("gene")["contribution"]
    assert terms.sum() == close(hd.get.results(adata)["distance_sq"].item())
    assert terms["g3"] == close(row(adata[:, ["g3"]], sample_key=sample_key).distance_sq)


def test_an_outlier_in_a_tiny_group_is_not_a_difference():
    adata = sized(2, 20, p=200)
    adata.X[0] += 60
    assert row(adata, null="rotation").pval < 0.001
    guarded = row(adata)
    assert guarded.pval > 0.01
    assert "pval was raised" in guarded.note


@pytest.mark.parametrize("sizes", [(3, 9), (3, 20), (4, 8)])
def test_a_noisy_tiny_group_is_seldom_a_difference(sizes):
    index, rng = np.arange(200 * sum(sizes)), np.random.default_rng(0)
    first = index % sum(sizes) < sizes[0]
    x = rng.normal(size=(len(index), 100)) * np.where(first, 2, 1)[:, None]
    adata = make_adata(x, group=first, draw=index // sum(sizes))
    unguarded, default = (table(adata, split_by="draw", null=null)["pval"] for null in ("rotation", "auto"))
    assert (unguarded < 0.05).mean() > 0.5
    assert (default < 0.05).mean() < 0.2
    adata.X[first] += 3
    assert (table(adata, split_by="draw")["pval"] < 0.01).all()


def test_a_small_group_that_lacks_rare_counts_is_not_a_difference():
    x = np.random.default_rng(0).binomial(1, 0.01, (4040, 5)) * 1.5
    x[:40] = 0
    x += 0.001 * skewed(4040, 5)
    adata = make_adata(x, group=np.arange(4040) < 40)
    assert row(adata, null="cumulant").pval < 1e-6
    assert row(adata).pval > 0.1  # 40 cells have none of these counts one time in seven


@needs_data
def test_kang_pathways():
    adata = public("kang_bcells_8donors")
    singlets = adata.obs["multiplets"] == "singlet"
    found = table(adata, "condition", sample_key="donor", gene_sets=DATA / "reactome.gmt", mask_obs=singlets)
    top = found.nlargest(20, "effect_size").set_index("gene_set").loc["Interferon alpha/beta signaling"]
    assert (top["method"], top["n_units"]) == ("mean_matrix", 8)
    assert top["pval_adj"] < 0.05


@needs_data
def test_small_and_incomplete_studies():
    pig = table(public("pig_airway_7donors"), "condition", sample_key="donor", split_by="cell_type")
    assert pig[["method", "null", "n_units"]].to_numpy().tolist() == [["unirep", "rotation", 7]] * 3
    assert pig["pval"].between(0.01, 1).all()
    glioblastoma = row(public("zhao_glioblastoma_5donors"), "condition", sample_key="donor")
    assert (glioblastoma.method, glioblastoma.null, glioblastoma.n_units) == ("mean_matrix", "rotation", 5)
    assert 0.001 < glioblastoma.pval < 0.05
    vaccine = row(public("vac18_12x4"), "stimulation", sample_key="subject")
    assert (vaccine.method, vaccine.null, vaccine.n_units) == ("mean_matrix", "permutation", 7)
    assert vaccine.pval < 0.001
    with pytest.warns(UserWarning, match="7 of 8 tests could not be made"):
        melanoma = table(public("melanoma_19donors_log"), "condition", sample_key="donor", split_by="cell_type")
    assert melanoma.loc[melanoma["pval"].isna(), "note"].str.contains("needs at least 2.*fewer than 10 cells").all()
    assert row(public("melanoma_19donors_log"), "condition", sample_key="donor").method == "chen_qin"


def test_other_splits_covariate_levels_do_not_change_the_null():
    index = np.arange(8 * 30)
    batches = [f"{i // 30}-{i % 2}" for i in index]
    adata = make_adata(skewed(240, 20), group=index % 30 < 10, tissue=index // 30, batch=batches)
    split = table(adata, covariates="batch", split_by="tissue").iloc[0]
    alone = row(adata, covariates="batch", mask_obs=index < 30)
    assert (split["null"], split["pval"]) == ("permutation", close(alone.pval))


@pytest.mark.parametrize("sample_key", [None, "donor"])
def test_one_noisy_group_among_several_is_guarded(sample_key):
    index, rng = np.arange(60 * 120), np.random.default_rng(0)
    x = (rng.normal(size=(len(index), 3)) + rng.normal(size=(len(index), 1))) * np.where(index % 6, 1, 4)[:, None]
    adata = make_adata(x, group=index % 6, donor=index // 6, draw=index // 120)
    pvals = [
        table(adata, sample_key=sample_key, split_by="draw", null=null, n_resamples=999)["pval"]
        for null in ("auto", "permutation", "cumulant")
    ]
    np.testing.assert_allclose(pvals[0], np.maximum(*pvals[1:]))
    assert (pvals[2] > pvals[1]).any()
