"""`compare_groups` with cells as units: from its arguments to the tables, the warnings and the figure."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import scanpy_hdtest as hd
from scanpy_hdtest._read import Run, as_source, blocks
from scanpy_hdtest._statistics.adaptive import report, statistic
from scanpy_hdtest._statistics.adaptive.cells.statistic import _keys
from scanpy_hdtest._study import rows_are_cells

from ..helpers import (
    CONTAINERS,
    assert_same,
    counting,
    make_adata,
    needs_data,
    on_disk,
    public,
    quietly,
    read_lazy,
    write_h5ad,
    write_zarr,
)
from ..pl.drawn import points
from ..statistics.adaptive.cells.screens import screen

N_GENES = 40
SCREEN = {"reference": "ctrl", "covariates": "batch", "n_resamples": 199}


def cells(n_cells=(300, 30, 25, 20), seed=0):
    """Counts in three batches. In "hit", gene 38 falls fourfold. The controls have six guides."""
    study = screen(n_cells, N_GENES, seed=seed)
    target = np.array(["ctrl", "hit", "idle", "other"])[study.cells.groups]
    x = study.values.astype(float)
    x[target == "hit", 38] = np.random.default_rng(seed).binomial(x[target == "hit", 38].astype(int), 0.25)
    guide = np.where(target == "ctrl", [f"nt{i % 6}" for i in range(len(x))], target)
    batch = [f"b{code}" for code in study.cells.strata]
    return make_adata(x, target=target, guide=guide, batch=batch, total=study.cells.sizes)


def compare(adata, **options):
    hd.tl.compare_groups(adata, "target", **SCREEN | options)
    return hd.get.results(adata)


@needs_data
def test_papalexis_knock_outs_are_found_and_its_controls_are_not():
    adata = public("papalexi_eccite_290genes")
    hd.tl.compare_groups(adata, "target", reference="non-targeting", covariates="replicate", control_key="guide")
    table = hd.get.results(adata).set_index("group")
    found = set(table.index[table["pval_adj"] < 0.05])
    assert len(found) >= 10
    assert found >= {"STAT1", "JAK2", "IFNGR1", "IFNGR2", "SMAD4"}
    assert table.loc["IFNGR1", ["n_group", "n_reference", "null"]].tolist() == [1341, 2386, "multiplier"]
    assert table.loc["STAT1", "top_genes"].startswith("PSMB9 (-)")
    controls = hd.get.results(adata, table="controls")
    assert len(controls) == 9
    assert (controls["pval_adj"] < 0.05).sum() <= 1


@pytest.mark.parametrize("values", ["counts", "log"])
def test_it_is_the_array_test_on_the_cells(values):
    adata = cells((1000, 60))
    if values == "log":
        adata.X = np.log1p(1e2 * adata.X / adata.X.sum(axis=1, keepdims=True))
    row = compare(adata, covariates=None).iloc[0]
    expected = hd.stats.adaptive_test(adata.X[:1000], adata.X[1000:], n_resamples=199)
    genes = hd.get.genes(adata)
    np.testing.assert_allclose(genes["log2fc"], expected.genes["log2fc"])
    assert row[["null", "n_group", "n_reference"]].tolist() == [expected.null, 60, 1000]
    assert row["top_genes"].startswith("g38 (-)")
    assert row["pval"] < 0.02
    params = adata.uns["compare_groups"]["params"]
    assert [params[name] for name in ("units", "values", "aggregate")] == ["cells", values, "none"]


@pytest.mark.parametrize("reference", ["ctrl", "rest"])
def test_a_gap_in_depth_is_noted_for_logarithms_only(reference):
    adata = cells((300, 40, 40))
    adata.X[340:] = np.random.default_rng(0).binomial(adata.X[340:].astype(int), 0.4)
    assert not compare(adata, reference=reference)["note"].str.contains("depth").any()
    adata.X = np.log1p(1e2 * adata.X / adata.X.sum(axis=1, keepdims=True))
    with pytest.warns(UserWarning, match="differ from their reference in depth"):
        notes = compare(adata, reference=reference).set_index("group")["note"]
    assert "as many genes" in notes["idle"]
    assert "depth" not in notes["hit"]


def test_sizes_come_from_all_genes_or_from_size_key():
    adata = cells()
    adata.obs["sum"] = adata.X.sum(axis=1)
    kept = np.arange(N_GENES) >= 10
    expected = compare(adata, mask_var=kept, units="cells")
    assert_same(compare(adata[:, kept].copy(), size_key="sum", units="cells"), expected)
    assert expected["top_genes"][0].startswith("g38 (-)")


def test_the_order_of_rows_and_categories_and_other_groups_do_not_matter():
    adata = cells()
    expected = compare(adata).set_index("group").drop(columns="pval_adj")
    turned = adata[np.random.default_rng(0).permutation(adata.n_obs)].copy()
    for name in ("target", "batch"):
        turned.obs[name] = pd.Categorical(turned.obs[name], sorted(set(turned.obs[name]), reverse=True))
    found = compare(turned, groups=["other", "hit"]).set_index("group").drop(columns="pval_adj")
    assert_same(found, expected.loc[found.index], rtol=1e-6)
    assert not compare(adata, rng=1)["pval"].equals(compare(adata)["pval"])


def test_cells_that_share_a_name_get_keys_of_their_own():
    assert len(set(_keys(np.array(["a", "b", "a", "a"], dtype=object)))) == 4


def test_pairs_the_rest_and_splits_are_the_same_tests():
    adata = cells()
    columns = ["n_units", "pval", "distance", "top_genes"]
    pairs = compare(adata, reference=None, pairwise=True).set_index(["group", "reference"])
    assert len(pairs) == 6
    expected = compare(adata, reference="idle").set_index(["group", "reference"])
    assert_same(pairs.loc[[("hit", "idle")], columns], expected.loc[[("hit", "idle")], columns])

    rest = compare(adata, reference="rest").query("group == 'hit'")
    two = ad.AnnData(adata.X, obs=adata.obs.replace({"target": {"idle": "ctrl", "other": "ctrl"}}), var=adata.var)
    assert_same(rest[columns].reset_index(drop=True), compare(two)[columns], rtol=1e-6)

    options = {"covariates": None, "units": "cells", "groups": ["hit"]}
    split = compare(adata, split_by="batch", **options)
    alone = compare(adata, mask_obs=(adata.obs["batch"] == "b0").to_numpy(), **options)
    assert_same(split.query("split == 'b0'")[columns], alone[columns])


def test_gene_sets_have_the_columns_that_they_have_for_samples():
    adata = cells()
    sets = {"moved": [f"g{j}" for j in range(34, 40)], "still": [f"g{j}" for j in range(25, 33)]}
    table = compare(adata, gene_sets=sets, mask_var=np.arange(N_GENES) > 0, size_key="total", control_key="guide")
    hit = table.query("group == 'hit'").set_index("gene_set")
    assert hit.loc["moved", "pval"] < 0.02 < hit.loc["still", "pval"]
    assert hit.loc["moved", "top_genes"].startswith("g38 (-)")
    assert len(hd.get.results(adata, table="controls")) == 12
    assert hd.pl.null(adata, group="hit", gene_set="moved") is not None
    assert list(table) == list(compare(adata[::6].copy(), gene_sets=sets, units="samples", covariates=None))


@pytest.mark.parametrize("container", ["csr", "csc", "backed-dense", "lazy-zarr3-csc", "graph-csr", "dask-both"])
def test_containers_give_the_same(container, tmp_path):
    adata = cells()
    expected = compare(adata, control_key="guide")
    stored = CONTAINERS[container](cells(), tmp_path)
    assert_same(compare(stored, control_key="guide", memory_limit="400kB"), expected, rtol=1e-5)
    assert_same(hd.get.results(stored, table="controls"), hd.get.results(adata, table="controls"), rtol=1e-5)


def test_a_store_is_read_three_times_for_all_comparisons(tmp_path):
    adata = cells()
    adata.X = sparse.csr_matrix(adata.X)
    store = counting(write_zarr(adata, tmp_path / "a.zarr"))
    compare(on_disk(adata, store), units="cells")
    assert store.passes("X/data") == {3}


def test_the_compiled_loop_gives_the_same(monkeypatch):
    adata = cells()
    adata = make_adata(sparse.hstack([adata.X, sparse.csr_matrix((adata.n_obs, 300))], "csr"), **adata.obs)
    expected = compare(adata)
    monkeypatch.setattr(blocks, "_SMALL_BYTES", 0)
    assert_same(compare(adata), expected, rtol=1e-6)


@pytest.mark.parametrize("suffix", ["h5ad", "zarr"])
def test_the_result_is_saved_whole(suffix, tmp_path):
    adata = cells()
    compare(adata, control_key="guide")
    path = (write_h5ad if suffix == "h5ad" else write_zarr)(adata, tmp_path / f"a.{suffix}")
    with quietly():
        loaded = getattr(ad, f"read_{suffix}")(path)
    for saved in (loaded, read_lazy(path)):
        assert_same(hd.get.results(saved, table="controls"), hd.get.results(adata, table="controls"))
        assert_same(hd.get.genes(saved), hd.get.genes(adata))


def test_past_the_limit_each_comparison_keeps_its_strongest_genes(monkeypatch):
    adata = cells()
    expected = compare(adata)
    whole = hd.get.genes(adata)
    monkeypatch.setattr(report, "MAX_STORED_GENES", 16)
    with pytest.warns(UserWarning, match="Only the 5 strongest genes"):
        assert_same(compare(adata), expected)
    with pytest.warns(UserWarning, match="Only the 5 strongest genes"):
        assert_same(hd.get.genes(adata), whole.groupby("group").head(5).reset_index(drop=True))


@pytest.mark.parametrize(
    ("n_rows", "n_everywhere", "units"),
    [
        (40, 0, "samples"),
        (42, 3, "cells"),
        (250, 5, "samples"),
        (252, 19, "cells"),
        (1000, 21, "samples"),
        (1002, 40, "cells"),
    ],
)
def test_rows_are_cells_if_they_are_many_or_sparse(n_rows, n_everywhere, units):
    x = np.random.default_rng(0).poisson(np.where(np.arange(40) < n_everywhere, 50, 4), (n_rows, 40))
    x[:, n_everywhere:] *= np.random.default_rng(1).random((n_rows, 40 - n_everywhere)) < 0.7
    x[0] = 0
    assert rows_are_cells(as_source(x, "x").view(), n_rows, True, Run.of()) == (units == "cells")


@pytest.mark.parametrize(("mean", "units", "null"), [(0.5, "cells", "permutation"), (50, "samples", "rotation")])
def test_the_choice_of_units_is_recorded_and_is_the_same_for_arrays(mean, units, null):
    x = np.random.default_rng(0).poisson(mean, (60, 40))
    adata = make_adata(x, target=np.tile(["ctrl", "hit"], 30))
    assert compare(adata, covariates=None)["null"][0] == hd.stats.adaptive_test(x[::2], x[1::2]).null == null
    assert adata.uns["compare_groups"]["params"]["units"] == units


def test_components_of_cells_are_cells():
    adata = cells()
    adata.obsm["components"] = np.random.default_rng(0).normal(size=(adata.n_obs, 5))
    assert set(compare(adata, use="obsm.components")["null"]) == {"permutation"}


def test_only_samples_are_limited_in_number(monkeypatch):
    monkeypatch.setattr(statistic, "MAX_SAMPLES", 100)
    adata = cells()
    assert compare(adata)["n_units"].min() > 100
    with pytest.raises(ValueError, match="past the limit"):
        compare(adata, units="samples")


@pytest.mark.parametrize(
    ("groupby", "options", "message"),
    [
        ("target", {}, "not by a joint test. Pass a reference"),
        ("total", {}, "not by a slope"),
        ("target", {"reference": "rest", "control_key": "guide"}, "must name the level of the control"),
        ("target", {"reference": "ctrl", "control_key": "target"}, "a single guide, 'ctrl'"),
        ("target", {"reference": "ctrl", "control_key": "guide", "units": "samples"}, "units are samples"),
        ("target", {"sample_key": "batch", "units": "cells"}, "With sample_key"),
        ("target", {"units": "rows"}, "units"),
    ],
)
def test_what_cannot_be_asked_of_cells_is_refused(groupby, options, message):
    with pytest.raises(ValueError, match=message):
        hd.tl.compare_groups(cells(), groupby, **options)


def test_perturbations_that_cannot_be_tested_say_why():
    adata = cells()
    adata.obs.loc[adata.obs["target"] == "idle", "batch"] = "alone"
    adata.obs.loc["cell330", "target"] = "single"
    adata.X[adata.obs["target"] == "other"] = 0
    adata.X[300:303] = 0
    with pytest.warns(UserWarning, match="3 of 4 tests could not be made"):
        table = compare(adata).set_index("group")
    assert table["pval"].notna().tolist() == [True, False, False, False]
    for group, note in [
        ("hit", "3 cells with no counts"),
        ("idle", "share no batch"),
        ("other", "20 cells with no counts"),
        ("single", "has 1 cell"),
    ]:
        assert note in table.loc[group, "note"]
    assert table.loc["hit", "n_group"] == 27


@pytest.mark.parametrize("values", ["auto", "log"])
@pytest.mark.parametrize("row", [5, 310])
def test_a_missing_value_is_located(row, values):
    adata = cells()
    adata.X[row, 7] = np.nan
    with pytest.raises(ValueError, match=f"cell{row}.*g7"):
        compare(adata, values=values, units="cells")


@pytest.mark.parametrize(
    ("labels", "joined"),
    [
        (["A", "B", "A|B"], True),
        (["A", "A, C", "D"], True),
        (["A_1", "B_2", "A_1_B_2"], True),
        (["A+B", "A+C", "B+C"], True),
        (["A_1", "A_2", "A"], False),
        (["Monocyte", "CD14+ Monocyte", "CD34+"], False),
        (["T cell", "CD4-positive, T cell", "CD8-positive, T cell"], False),
    ],
)
def test_labels_that_join_guides_are_named(labels, joined):
    adata = cells()
    adata.obs["target"] = adata.obs["target"].replace(dict(zip(["hit", "idle", "other"], labels, strict=True)))
    if joined:
        with pytest.warns(UserWarning, match="join several guides"):
            compare(adata, n_resamples=19)
    else:
        assert len(compare(adata, n_resamples=19)) == 3


def test_clusters_and_nested_donors_are_warned_of():
    adata = cells()
    adata.obs["leiden"] = adata.obs["target"]
    with pytest.warns(UserWarning, match="Leiden"):
        hd.tl.compare_groups(adata, "leiden", **SCREEN)
    adata.obs["donor"] = adata.obs["guide"]
    with pytest.warns(UserWarning, match="pseudoreplication"):
        compare(adata)


def test_each_control_guide_is_tested_against_the_others():
    adata = cells()
    expected = compare(adata)
    assert_same(compare(adata, control_key="guide"), expected)
    only_controls = adata[adata.obs["target"] == "ctrl"].copy()
    by_guide = hd.tl.compare_groups(only_controls, "guide", **SCREEN | {"reference": "rest"}, out=True)
    assert_same(hd.get.results(adata, table="controls"), by_guide)


def test_controls_that_follow_a_batch_are_warned_of_until_it_is_a_covariate():
    adata = cells((900, 30))
    controls = adata.obs["target"] == "ctrl"
    follows = controls & (np.arange(adata.n_obs) % 12 >= 3)
    adata.obs.loc[follows, "guide"] = adata.obs["batch"][follows].str.replace("b", "nt")
    with pytest.warns(UserWarning, match="controls do not look null"):
        compare(adata, control_key="guide", covariates=None, n_resamples=999)
    compare(adata, control_key="guide", n_resamples=999)


def test_the_controls_are_drawn_beside_the_perturbations():
    adata = cells((300, 150, 25, 20))
    compare(adata, control_key="guide", n_resamples=499)
    ax = hd.pl.pvalues(adata)
    expected = np.sort(hd.get.results(adata, table="controls")["pval"])
    np.testing.assert_allclose(10 ** -points(ax, "controls"), np.c_[np.arange(1, 7) / 7, expected])
    assert len(points(ax, "perturbations")) == 2
    assert ax.get_ylim()[1] < 11
    assert "off scale" in ax.get_legend_handles_labels()[1]
