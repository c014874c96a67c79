"""Gene sets in `compare_groups`, with samples as units."""

import numpy as np
import pandas as pd
import pytest

import scanpy_hdtest as hd
from scanpy_hdtest._statistics.adaptive import set_scores

from ...helpers import DATA, make_adata, needs_data, public

N_GENES = 600
NUMBERS = ["statistic", "pval", "pval_broad", "pval_sparse", "distance", "enrichment", "pval_enrichment"]
DESIGNS = {
    "two groups": {"group": list("ab" * 8)},
    "3 v 3": {"group": list("ab" * 3)},
    "paired": {"group": list("ab" * 8), "donor": np.arange(16) // 2},
    "three groups": {"group": list("abc" * 6)},
    "slope": {"group": np.linspace(0, 1.5, 16)},
    "covariate": {"group": list("ab" * 8), "batch": list("xyxyxyxyxyxyyxyx")},
}


def names(*genes):
    return [f"g{gene}" for gene in genes]


#: The genes of each rise and fall together from donor to donor.
MODULES = {f"module {at}": names(*range(20 * at, 20 * at + 20)) for at in range(N_GENES // 20)}


def study(design="two groups", changes=(), *, seed=0, log=False):
    """The first genes differ by the log fold `changes` in group "b", or for each unit of a slope."""
    rng = np.random.default_rng(seed)
    obs = DESIGNS[design]
    n = len(obs["group"])
    donor = obs.get("donor", np.arange(n))
    logs = rng.uniform(3, 6, N_GENES) + rng.normal(0, 0.15, (n, N_GENES)) + rng.normal(0, 0.1, (n, N_GENES))[donor]
    logs += np.repeat(rng.normal(0, 0.1, (n, len(MODULES))), 20, axis=1)
    if "batch" in obs:
        logs += np.outer(np.equal(obs["batch"], "x"), rng.normal(0, 0.4, N_GENES))
    exposure = obs["group"] if design == "slope" else np.equal(obs["group"], "b")
    logs[:, : len(changes)] += np.outer(exposure, changes)
    x = logs if log else rng.poisson(np.exp(logs) * rng.uniform(0.5, 1.5, (n, 1))).astype(float)
    return make_adata(x, **obs | {"donor": [f"d{each}" for each in donor]})


def screen(adata, gene_sets=MODULES, **options):
    covariates = "batch" if "batch" in adata.obs else None
    hd.tl.compare_groups(adata, "group", sample_key="donor", covariates=covariates, gene_sets=gene_sets, **options)
    return hd.get.results(adata).set_index("gene_set")


@pytest.mark.parametrize(("design", "log"), [(design, False) for design in DESIGNS] + [("two groups", True)])
def test_correlated_sets_that_did_not_change_are_seldom_called(design, log):
    tables = pd.concat([screen(study(design, seed=seed, log=log), n_resamples=199) for seed in range(12)])
    # Of 360 sets, 36 are expected, with a standard deviation of 6.
    assert 18 <= (tables["pval"] <= 0.1).sum() <= 54
    assert (tables["pval_enrichment"] <= 0.1).sum() <= 54


@pytest.mark.parametrize(("design", "log"), [(design, False) for design in DESIGNS] + [("two groups", True)])
def test_each_kind_of_change_is_found_and_only_a_shift_has_a_sign(design, log):
    changes = np.r_[np.full(20, 1.0), np.full(20, -1.0), np.tile([0.8, -0.8], 10), 3, -3]
    table = screen(study(design, changes, log=log))
    up, down, both_ways, two_genes = (table.iloc[at] for at in range(4))
    assert table["pval"].iloc[:4].max() < 0.01
    assert two_genes["pval_sparse"] < 0.005
    assert both_ways["pval_broad"] < 0.005
    assert max(up["pval_enrichment"], down["pval_enrichment"]) < 0.01
    if design == "three groups":
        assert min(up["enrichment"], down["enrichment"], both_ways["enrichment"]) > 3
    else:
        assert up["enrichment"] > 3 > abs(both_ways["enrichment"]) > -3 > down["enrichment"]


@pytest.mark.parametrize("design", ["two groups", "three groups"])
@pytest.mark.parametrize("changes", [np.full(20, 1.0), np.tile([0.8, -0.8], 10), [4]], ids=["up", "both", "one gene"])
def test_a_plain_change_survives_correction_over_20000_tests(design, changes):
    table = screen(study(design, changes))
    assert table["pval"].iloc[0] < 0.05 / 20_000
    assert "extrapolated" in table["note"].iloc[0]
    assert not table["note"][table["pval"] > 0.01].str.contains("The p-value").any()


def test_when_every_gene_has_changed_random_sets_have_changed_but_are_not_enriched():
    rng = np.random.default_rng(1)
    sets = {f"set {at}": names(*rng.choice(N_GENES, 15, replace=False)) for at in range(400)}
    table = screen(study(changes=rng.laplace(0, 0.4, N_GENES)), sets, n_resamples=199)
    assert (table["pval"] < 0.05).mean() > 0.95
    assert (table["pval_enrichment"] < 0.05).mean() < 0.08


@pytest.mark.parametrize("design", ["two groups", "three groups"])
def test_enrichment_is_the_correlation_of_the_weights_with_z(design):
    rng = np.random.default_rng(2)
    weights = pd.DataFrame(rng.normal(0.3, 1, (N_GENES, 4)) * (rng.random((N_GENES, 4)) < 0.1), names(*range(N_GENES)))
    adata = study(design, weights[0] / 2)
    table = screen(adata, {f"set {at}": own[own != 0].to_dict() for at, own in weights.items()})
    z = hd.get.genes(adata).set_index("gene")["z"]
    # Outliers are drawn in, to four standard deviations of the result.
    for _ in range(200):
        z = z.clip(z.mean() - 4 * z.std(ddof=0), z.mean() + 4 * z.std(ddof=0))
    expected = (weights if design == "two groups" else weights.abs()).corrwith(z) * np.sqrt(len(z) - 1)
    np.testing.assert_allclose(table["enrichment"], expected, atol=1e-3)
    assert table["pval_enrichment"].iloc[0] < 1e-4


@pytest.mark.parametrize("design", ["two groups", "three groups"])
def test_weights_have_no_scale_and_leave_pval_alone(design):
    signs = pd.Series(np.tile([1.0, -0.5], 10), MODULES["module 0"])
    sets = {"plain": signs.index.tolist()} | {str(by): (by * signs).to_dict() for by in (1, 1e6, -1e-6, 0)}
    table = screen(study(design, 0.3 * signs), sets)
    turned = -1 if design == "two groups" else 1
    np.testing.assert_allclose(table["pval"], table["pval"].iloc[0])
    np.testing.assert_allclose(table["enrichment"][1:], table["enrichment"].iloc[1] * np.array([1, 1, turned, 0]))
    np.testing.assert_allclose(table["pval_enrichment"][1:4], table["pval_enrichment"].iloc[1], rtol=1e-3)
    assert table.loc["0", "pval_enrichment"] == 1


@pytest.mark.parametrize("design", ["two groups", "three groups"])
def test_a_sets_answer_does_not_depend_on_the_other_sets_or_on_any_order(design, monkeypatch):
    adata = study(design, np.r_[np.full(20, 0.5), 0.5])
    among_all = screen(adata)
    some = ["module 7", "module 1", "module 0"]
    monkeypatch.setattr(set_scores, "_SCORES_AT_ONCE", 1)
    alone = screen(adata[::-1].copy(), {name: MODULES[name][::-1] for name in some})
    np.testing.assert_allclose(alone.loc[some, NUMBERS], among_all.loc[some, NUMBERS], rtol=1e-3)


def test_the_other_reference_turns_only_the_enrichment_round():
    adata = study(changes=np.full(20, 0.3))
    first, second = (screen(adata, reference=level)[NUMBERS] for level in "ab")
    np.testing.assert_allclose(second.assign(enrichment=-second["enrichment"]), first, rtol=1e-3)


def test_a_sets_distance_and_genes_are_those_within_it():
    adata = study(changes=np.linspace(-1, 0.6, 20), log=True)
    row = screen(adata).iloc[0]
    genes = hd.get.genes(adata)
    genes = genes[genes["gene"].isin(MODULES["module 0"])]
    top = genes.loc[genes["z"].abs().nlargest(3).index]
    assert 3 < row["n_changed"] == (genes["pval_adj"] < 0.05).sum() < 20
    assert row["top_genes"] == ", ".join(
        f"{gene} ({'+' if z > 0 else '-'})" for gene, z in zip(top["gene"], top["z"], strict=True)
    )
    a, b = adata.X[::2, :20], adata.X[1::2, :20]
    unbiased = (b.mean(axis=0) - a.mean(axis=0)) ** 2 - (a.var(axis=0, ddof=1) + b.var(axis=0, ddof=1)) / 8
    assert row["distance"] == pytest.approx(np.sqrt(unbiased.mean()))


def test_a_sets_distance_in_counts_is_its_relative_change():
    row = screen(study(changes=np.tile(np.log([3, 1 / 3]), 10))).iloc[0]
    # From 1 to 3 is a difference of 2, over a mean of 2.
    assert abs(row["distance"] - 1) < 3 * row["distance_se"] < 0.3


@pytest.mark.parametrize("design", ["two groups", "three groups"])
def test_sets_of_one_gene_of_all_and_of_none_that_is_expressed(design):
    adata = study(design, [3])
    adata.X[:, -5:] = 0
    silent = {"silent": names(*range(N_GENES - 5, N_GENES))}
    table = screen(adata, {"one": ["g0"], "all": adata.var_names.tolist()} | silent, min_genes=1)
    assert table["n_genes"].tolist()[:2] == [1, N_GENES - 5]
    assert table["pval"].iloc[:2].max() < 1e-4
    assert table.loc["one", "pval_enrichment"] < 0.01
    assert table.loc["all", "enrichment"] == 0
    assert table.loc["all", "pval_enrichment"] >= 0.5
    assert table.loc["silent", NUMBERS].isna().all()
    with pytest.raises(ValueError, match="No gene of the set has enough data"):
        screen(adata, silent)


def test_a_regulon_that_is_hardly_expressed_says_so():
    adata = study()
    adata.X[:, 2:20] = 0
    regulons = pd.DataFrame({"tf": np.repeat(["few", "many"], 20), "target": names(*range(40)), "mor": -1})
    notes = screen(adata, regulons)["note"]
    assert "Only 2 of the set's 20 genes" in notes["few"]
    assert "Only" not in notes["many"]


def test_a_sets_null_can_be_drawn_and_meets_the_statistic_at_its_pvalue():
    adata = study()
    table = screen(adata)
    name = (table["pval"] - 0.1).abs().idxmin()
    statistics, levels = hd.pl.null(adata, gene_set=name, show=False).lines[0].get_data()
    assert np.interp(table.loc[name, "statistic"], statistics, levels) == pytest.approx(
        table.loc[name, "pval"], rel=0.1
    )


@needs_data
def test_interferon_comes_first_in_kangs_b_cells_and_random_sets_do_not_pass():
    adata = public("kang_bcells_8donors")
    options = {"sample_key": "donor", "mask_obs": (adata.obs["multiplets"] == "singlet").to_numpy(), "out": True}
    table = hd.tl.compare_groups(adata, "condition", gene_sets=DATA / "reactome.gmt", n_resamples=99, **options)
    assert table.nlargest(2, "enrichment")["gene_set"].str.startswith("Interferon").all()
    assert 20 <= (table["pval_enrichment_adj"] < 0.05).sum() <= 200

    rng = np.random.default_rng(0)
    sets = {f"set {at}": rng.choice(adata.var_names, rng.integers(20, 200), replace=False) for at in range(1000)}
    table = hd.tl.compare_groups(adata, "condition", gene_sets=sets, n_resamples=99, **options)
    assert (table["pval_enrichment"] < 0.05).mean() <= 0.07
