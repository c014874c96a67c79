"""`compare_groups` with samples as units: from arguments to the right fit, and from its findings to the tables."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import scanpy_hdtest as hd

from ..helpers import CONTAINERS, assert_same, counting, make_adata, on_disk, quietly, read_lazy, write_h5ad, write_zarr

N_GENES = 60
FEW = {"n_resamples": 199}


def cells(design, n_cells=12, fold=4.0, seed=0):
    """Counts for each (donor, group) of the design. Gene 0 rises, and gene 1 falls, in every group but "a"."""
    rng = np.random.default_rng(seed)
    donor, group = (np.repeat(column, n_cells) for column in zip(*design, strict=True))
    rate = rng.uniform(2, 8, N_GENES) * rng.lognormal(0, 0.15, (donor.max() + 1, N_GENES))[donor]
    rate[group != "a", :2] *= [fold, 1 / fold]
    x = rng.poisson(rate * rng.uniform(0.7, 1.3, (len(donor), 1))).astype(float)
    return make_adata(x, donor=[f"d{d}" for d in donor], group=group, age=20.0 + 3 * donor % 11)


UNPAIRED = [(d, "ab"[d % 2]) for d in range(10)]
PAIRED = [(d, group) for d in range(6) for group in "ab"]
THREE = [(d, group) for d in range(5) for group in "abc"]


def compare(adata, groupby="group", **options):
    hd.tl.compare_groups(adata, groupby, **{"sample_key": "donor"} | FEW | options)
    return hd.get.results(adata), hd.get.genes(adata)


def summed(adata, group):
    rows = adata[adata.obs["group"] == group]
    return pd.DataFrame(rows.X).groupby(rows.obs["donor"].to_numpy()).sum().to_numpy()


@pytest.mark.parametrize(("design", "paired", "n_units"), [(UNPAIRED, False, 10), (PAIRED, True, 6)])
def test_it_is_the_array_test_on_each_donors_summed_counts(design, paired, n_units):
    adata = cells(design)
    table, genes = compare(adata)
    expected = hd.stats.adaptive_test(summed(adata, "a"), summed(adata, "b"), paired=paired, **FEW)
    row = table.iloc[0]
    assert row[["group", "reference", "method", "n_units"]].tolist() == ["b", "a", "adaptive", n_units]
    assert (row["pval"], row["distance"]) == pytest.approx((expected.pvalue, expected.distance))
    np.testing.assert_allclose(genes[list(expected.genes)], expected.genes)
    assert genes["gene"].tolist() == [f"g{j}" for j in expected.genes.index]
    assert genes.set_index("gene").loc[["g0", "g1"], "log2fc"].tolist() == pytest.approx([2, -2], abs=0.5)
    assert set(row["top_genes"].split(", ")[:2]) == {"g0 (+)", "g1 (-)"}
    assert row["n_changed"] == (genes["pval_adj"] < 0.05).sum() >= 2
    assert "pval_asymptotic" not in table
    params = adata.uns["compare_groups"]["params"]
    assert [params[name] for name in ("values", "aggregate", "reference")] == ["counts", "sum", "a"]


def test_another_reference_turns_the_signs_round():
    adata = cells(UNPAIRED)
    one, other = (compare(adata, reference=level)[1].set_index("gene").sort_index() for level in "ab")
    np.testing.assert_allclose(one[["log2fc", "z"]], -other[["log2fc", "z"]], atol=1e-6)


def test_a_control_that_is_not_the_reference_is_pointed_out():
    adata = cells(UNPAIRED)
    adata.obs["group"] = adata.obs["group"].map({"a": "WT", "b": "KO"})
    with pytest.warns(UserWarning, match="pass reference='WT'"):
        assert "g0 (-)" in compare(adata)[0]["top_genes"].item()
    assert "g0 (+)" in compare(adata, reference="WT")[0]["top_genes"].item()


def test_three_groups_jointly_against_a_reference_and_in_pairs():
    adata = cells(THREE)
    joint, genes = compare(adata)
    assert joint[["group", "reference", "n_units"]].to_numpy().tolist() == [["", "", 5]]
    assert set(joint["top_genes"].item().split(", ")[:2]) == {"g0", "g1"}
    assert (genes["z"] >= 0).all()
    pairs = compare(adata, pairwise=True)[0].set_index(["group", "reference"])["pval"]
    assert max(pairs["a", "b"], pairs["a", "c"]) <= 0.01 < pairs["b", "c"]
    against = compare(adata, reference="a")[0]
    assert against["group"].tolist() == ["b", "c"]
    assert against["pval_adj"].tolist() == pytest.approx(stats.false_discovery_control(against["pval"]))


def test_a_joint_test_that_is_left_with_two_groups_names_its_reference():
    with pytest.warns(UserWarning, match="Group 'c' has 1 unit"):
        table, _ = compare(cells([*UNPAIRED, (10, "c")]))
    assert table[["group", "reference"]].to_numpy().tolist() == [["b", "a"], ["c", ""]]
    assert table.iloc[0]["pval"] == compare(cells([*UNPAIRED, (10, "c")]), groups=["a", "b"])[0]["pval"].item()
    assert table.iloc[1][["n_changed", "top_genes"]].tolist() == [0, ""]


def test_a_donors_rest_is_the_sum_of_its_other_cells():
    adata = cells(THREE)
    rest = compare(adata, reference="rest")[0].set_index("group").loc["a"]
    expected = hd.stats.adaptive_test(summed(adata, "b") + summed(adata, "c"), summed(adata, "a"), paired=True, **FEW)
    assert (rest["pval"], rest["distance"]) == pytest.approx((expected.pvalue, expected.distance))


def test_unpaired_donors_count_where_they_can_be_compared_with_each_other():
    lone = compare(cells([*PAIRED, (6, "a")]))[0].iloc[0]
    assert lone[["n_units", "n_group", "n_reference"]].tolist() == [6, 6, 6]
    uneven = compare(cells([(d, "ab"[d >= 4]) for d in range(10)]))[0].iloc[0]
    assert uneven[["group", "n_group", "n_reference"]].tolist() == ["b", 6, 4]
    assert "1 sample seen in only one group left out." in lone["note"]
    assert compare(cells([*PAIRED, *((d, "ab"[d % 2]) for d in range(6, 12))]))[0]["n_units"].item() == 12


def test_a_covariate_is_adjusted_for_and_one_that_repeats_the_groups_is_refused():
    adata = cells(UNPAIRED)
    ages = [adata.obs[adata.obs["group"] == group].groupby("donor")["age"].first() for group in "ab"]
    expected = hd.stats.adaptive_test(summed(adata, "a"), summed(adata, "b"), covariates=pd.concat(ages), **FEW)
    np.testing.assert_allclose(compare(adata, covariates="age")[1]["z"], expected.genes["z"])
    assert not np.allclose(compare(adata)[1]["z"], expected.genes["z"])
    adata.obs["ward"] = adata.obs["group"].map({"a": "north", "b": "south"})
    with pytest.raises(ValueError, match="confounded"):
        compare(adata, covariates="ward")


@pytest.mark.parametrize("within_donors", [False, True])
def test_a_column_of_floats_is_a_slope(within_donors):
    dose = np.tile([0.0, 0.5, 1.0, 2.0], 4)
    x = np.random.default_rng(0).normal(0, 0.1, (16, N_GENES))
    x[:, 3] -= 0.75 * dose
    adata = make_adata(x, dose=dose, donor=[f"d{i // 4 if within_donors else i}" for i in range(16)])
    table, genes = compare(adata, "dose")
    assert table[["group", "reference", "n_units"]].to_numpy().tolist() == [["dose", "", 4 if within_donors else 16]]
    assert genes.loc[0, "gene"] == "g3"
    assert genes.loc[0, "log2fc"] == pytest.approx(np.polyfit(dose, x[:, 3], 1)[0], abs=0.02)
    assert compare(adata, "dose", reference=0)[0]["group"].tolist() == ["0.5", "1", "2"]


def test_logarithms_are_averaged_and_brought_to_base_two():
    adata = cells(UNPAIRED)
    adata.X = np.log1p(adata.X)
    table, genes = compare(adata)
    means = [summed(adata, group) / 12 for group in "ab"]
    assert table["pval"].item() == pytest.approx(hd.stats.adaptive_test(*means, values="log", **FEW).pvalue)
    adata.uns["log1p"] = {"base": None}
    np.testing.assert_allclose(compare(adata)[1]["log2fc"], genes["log2fc"] / np.log(2))


def test_depth_is_judged_from_all_genes_or_from_size_key():
    adata = cells(UNPAIRED)
    adata.obs["total"] = adata.X[:, 2:].sum(axis=1)
    few = np.isin(np.arange(N_GENES), [0, 5])
    masked = compare(adata, mask_var=few)[1]
    sized = compare(adata[:, few].copy(), size_key="total")[1]
    for genes in (masked, sized):
        assert genes["gene"].tolist() == ["g0", "g5"]
        assert genes["log2fc"].tolist() == pytest.approx([2, 0], abs=0.4)


def test_each_split_is_tested_as_if_alone():
    first, second = cells(UNPAIRED), cells(PAIRED, seed=1)
    both = ad.concat({"x": first, "y": second}, label="kind", index_unique="-")
    table, genes = compare(both, split_by="kind")
    assert table["pval"].tolist() == pytest.approx([compare(each)[0]["pval"].item() for each in (first, second)])
    np.testing.assert_allclose(hd.get.genes(both, split="y")["z"], hd.get.genes(second)["z"])
    assert genes["split"].unique().tolist() == ["x", "y"]


SETS = {"changed": [f"g{j}" for j in range(5)], "quiet": [f"g{j}" for j in range(10, 30)]}


def test_a_sets_genes_are_those_of_the_one_fit():
    adata = cells(UNPAIRED)
    adata.X[:, 50:] = 0
    whole = compare(adata)[1]
    table, genes = compare(adata, gene_sets=SETS | {"silent": [f"g{j}" for j in range(50, 60)]})
    pd.testing.assert_frame_equal(genes, whole)
    for row in table.iloc[:2].itertuples():
        own = hd.get.genes(adata, gene_set=row.gene_set)
        assert sorted(own["gene"]) == sorted(SETS[row.gene_set])
        assert row.n_changed == (own["pval_adj"] < 0.05).sum()
        assert [name.split()[0] for name in row.top_genes.split(", ")] == own["gene"].head(3).tolist()
    assert table["pval"].isna().tolist() == [False, False, True]
    expected = stats.false_discovery_control(table["pval_enrichment"][:2])
    assert table["pval_enrichment_adj"][:2].tolist() == pytest.approx(expected)


def regulon(weights):
    return pd.DataFrame({"source": "TF", "target": ["g1", "g0", "g7"], "weight": weights})


def test_weights_enter_the_enrichment_alone_in_every_form(tmp_path):
    adata = cells(UNPAIRED)
    right, wrong = (compare(adata, gene_sets=regulon([-s, s, 0.5 * s]), min_genes=3)[0] for s in (1, -1))
    assert right["enrichment"].item() == pytest.approx(-wrong["enrichment"].item())
    assert right["enrichment"].item() > 3
    assert right["pval"].item() == wrong["pval"].item()
    regulon([-1, 1, 0.5]).to_csv(tmp_path / "sets.csv", sep=";", decimal=",", index=False)
    for form in (tmp_path / "sets.csv", {"TF": {"g1": -1, "g0": 1, "g7": 0.5}}):
        assert_same(compare(adata, gene_sets=form, min_genes=3)[0], right)


@pytest.mark.parametrize(
    ("table", "message"),
    [(regulon([1, "up", 1]), "must be a number"), (pd.concat([regulon(1), regulon(-1)]), "different weights")],
)
def test_bad_weights_stop_only_the_tool_that_uses_them(table, message):
    adata = cells(UNPAIRED)
    with pytest.raises(ValueError, match=message):
        compare(adata, gene_sets=table, min_genes=3)
    assert (
        hd.tl.mean_test(adata, "group", sample_key="donor", gene_sets=table, min_genes=3, out=True)["n_genes"].item()
        == 3
    )


def test_gene_symbols_name_the_genes_and_may_repeat_or_be_missing():
    adata = cells(UNPAIRED)
    adata.var["symbol"] = ["UP", None, "TWIN", "TWIN", *(f"S{j}" for j in range(4, N_GENES))]
    by_name = compare(adata, gene_sets={"set": SETS["changed"]})[0]
    shown = hd.get.genes(adata, gene_symbols="symbol")
    symbols = {"gene_sets": {"set": ["UP", "g1", "TWIN", "S4"]}, "gene_symbols": "symbol"}
    by_symbol, genes = compare(adata, **symbols)
    assert_same(by_symbol.drop(columns="top_genes"), by_name.drop(columns="top_genes"))
    pd.testing.assert_frame_equal(genes, shown)
    assert set(genes["gene"][:2]) == {"UP", "g1"}
    hd.tl.mean_test(adata, "group", sample_key="donor", **symbols)
    assert sorted(hd.get.contributions(adata, "mean_test")["gene"]) == ["S4", "TWIN", "TWIN", "UP", "g1"]


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_gives_the_same_table(container, tmp_path):
    adata = cells(PAIRED)
    options = {"sample_key": "donor", "out": True} | FEW
    found = hd.tl.compare_groups(CONTAINERS[container](adata, tmp_path), "group", **options)
    assert_same(found, hd.tl.compare_groups(adata, "group", **options))


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_a_store_is_read_once(layout, tmp_path):
    adata = cells(THREE)
    adata.X = sparse.csr_matrix(adata.X).asformat(layout)
    store = counting(write_zarr(adata, tmp_path / "a.zarr", chunks=(997,)))
    compare(on_disk(adata, store), pairwise=True, gene_sets=SETS)
    assert store.passes("X/data") == {1}


@pytest.mark.parametrize("write", [write_h5ad, write_zarr])
def test_the_genes_survive_saving(write, tmp_path):
    adata = cells(THREE)
    table, genes = compare(adata, reference="a", gene_sets=SETS)
    path = write(adata, tmp_path / ("a.h5ad" if write is write_h5ad else "a.zarr"))
    with quietly():
        whole = ad.read_h5ad(path) if write is write_h5ad else ad.read_zarr(path)
    for back in (whole, read_lazy(path)):
        pd.testing.assert_frame_equal(hd.get.results(back), table)
        pd.testing.assert_frame_equal(hd.get.genes(back), genes)
        assert len(hd.get.genes(back, group="c", gene_set="changed")) == 5


def test_a_sample_with_no_counts_is_left_out_and_named():
    adata = cells(UNPAIRED)
    expected = compare(adata[adata.obs["donor"] != "d3"].copy())[0]
    adata.X[(adata.obs["donor"] == "d3").to_numpy()] = 0
    with quietly():
        table = compare(adata)[0]
    assert "d3" in table["note"].item()
    assert_same(table.drop(columns="note"), expected.drop(columns="note"))
