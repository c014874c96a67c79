"""Labels: small groups, gaps, types, order, odd characters and misspellings."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scanpy_hdtest as hd

from .. import tools
from ..helpers import assert_same, write_h5ad
from ..tools import BETWEEN, EVERY, HDTEST_MEAN, LINEAR, MEAN, TESTS, TL, over, study

MISTAKE = (KeyError, ValueError)


def test_the_lists_of_tools_miss_no_public_function():
    assert {tool.name for tool in EVERY} >= {*hd.tl.__all__, *hd.pp.__all__}
    without_data = {"mean_matrix_power", "unirep_sf"}
    assert set(tools.STATS) == {name for name in hd.stats.__all__ if name.islower()} - without_data


@over(BETWEEN)
def test_a_group_of_one_gets_a_nan_row_and_the_others_are_tested(tool):
    with pytest.warns(UserWarning, match="1 of 2 tests could not be made") as caught:
        table = tool(study()[:21])
    assert len(caught) == 1
    # compare_groups gives the difference of two groups a sign, and so names them.
    assert table["group"].tolist() == ["b" if tool is tools.COMPARE else "", "c"]
    assert table[["statistic", "pval", "pval_adj"]].iloc[1].isna().all()
    assert "Group 'c' has 1 unit," in table["note"][1]
    alone = tool(study()[:20])
    for name in ("statistic", "pval", "pval_adj"):
        assert table[name][0] == pytest.approx(alone[name][0], rel=1e-9)


@pytest.mark.parametrize("how", [{"reference": "a"}, {"pairwise": True}])
def test_untestable_rows_are_left_out_of_the_correction(how):
    with pytest.warns(UserWarning, match="could not be made"):
        table = MEAN(study()[:21], corr_method="bonferroni", **how)
    tested = table.dropna(subset="pval")
    assert len(tested) == 1
    assert tested["pval_adj"].item() == tested["pval"].item() == MEAN(study()[:20])["pval"].item()


@over(TESTS)
def test_a_split_that_is_too_small_gets_a_nan_row(tool):
    adata = study()
    adata.obs["part"] = np.where(adata.obs["subject"] == "s9", "tiny", "main")
    with pytest.warns(UserWarning, match="tests could not be made"):
        table = tool(adata, split_by="part")
    tiny, main = table.query("split == 'tiny'"), table.query("split == 'main'")
    assert len(tiny)
    assert tiny["pval"].isna().all()
    assert (tiny["note"] != "").all()
    expected = tool(adata[adata.obs["part"] == "main"])
    np.testing.assert_allclose(main[["statistic", "pval_adj"]], expected[["statistic", "pval_adj"]], rtol=1e-9)


@over(TESTS)
def test_a_call_with_nothing_testable_raises(tool):
    with pytest.raises(ValueError, match=r"needs (at least \d|3 more units)"):
        tool(study()[[0, 10, 20]])


@over(EVERY)
@pytest.mark.parametrize("gap", [None, " "])
def test_rows_with_missing_labels_are_left_out_and_counted(tool, gap):
    adata = study()
    lost = (adata.obs["subject"] == "s3").to_numpy()
    adata.obs["group"] = pd.Categorical(np.where(lost, gap, adata.obs["group"]))
    adata.X[lost] = np.nan
    with pytest.warns(UserWarning, match="Left out 3 of 30 rows with missing values in 'group'"):
        table = tool(adata)
    assert_same(table, tool(study()[~lost]))


@over(EVERY)
@pytest.mark.parametrize("levels", [(0, 1, 2), (False, True)])
def test_integer_and_boolean_labels_act_as_text(tool, levels):
    # In a formula, numbers are a slope unless they are marked as labels.
    more = {"formula": "~ C(group)"} if tool is LINEAR else {}
    assert_same(tool(study(levels), **more), tool(study([str(level) for level in levels]), **more))


@pytest.mark.parametrize("dtype", ["int64", "float64", "Int64", "category", "string"])
@pytest.mark.parametrize("reference", [0, "0", np.int8(0)])
def test_a_level_may_be_named_by_number_or_by_text(dtype, reference):
    adata = study((0, 1, 2))
    adata.obs["group"] = adata.obs["group"].astype(dtype)
    assert_same(MEAN(adata, reference=reference), MEAN(study("012"), reference="0"))


def test_the_command_finds_an_integer_level():
    assert_same(HDTEST_MEAN(study((0, 1, 2)), reference=0), HDTEST_MEAN(study("012"), reference=0))


@over(EVERY)
def test_unused_categories_are_ignored(tool):
    adata = study()
    adata.obs["group"] = pd.Categorical(adata.obs["group"], ["none", "a", "b", "gone", "c"])
    adata.obs["subject"] = pd.Categorical(adata.obs["subject"], ["nobody", *adata.obs["subject"].unique()])
    assert_same(tool(adata), tool(study()))


@over(EVERY)
def test_the_order_of_rows_changes_nothing(tool):
    assert_same(tool(study()[np.random.default_rng(0).permutation(30)].copy()), tool(study()))


@over(EVERY)
def test_the_order_of_categories_changes_no_statistic(tool):
    def by_label(table):
        if "statistic" not in table:
            return table
        pair = [" ".join(sorted(labels)) for labels in zip(table["group"], table["reference"], strict=True)]
        table = table.assign(pair=pair)[table.get("step", table["split"]) != "groups"]
        return table.set_index(["gene_set", "pair"]).sort_index()[["statistic", "pval", "pval_adj"]]

    adata = study()
    adata.obs["group"] = pd.Categorical(adata.obs["group"], ["c", "a", "b"])
    adata.obs["subject"] = pd.Categorical(adata.obs["subject"], adata.obs["subject"].unique()[::-1])
    assert_same(by_label(tool(adata)), by_label(tool(study())))


ODD = ["CD4/CD8", "a_b", "α β"]


@over(TL)
def test_odd_labels_are_kept(tool):
    """Their way through both file formats is tested with `hd.get`."""
    adata = study(ODD)
    adata.obs["half"] = adata.obs["half"].map({"early": "../T cells", "late": "NA"})
    more = {"pairwise": True} if tool is MEAN else {}
    tool.store(adata, split_by="half", **more)
    table = hd.get.results(adata)
    assert set(table["split"]) == {"../T cells", "NA"}
    if tool in (MEAN, tools.MATRIX_GROUPS):
        assert {*table["group"], *table["reference"]} >= set(ODD)
    assert table["statistic"].tolist() == tool(study(), split_by="half", **more)["statistic"].tolist()


def test_odd_labels_are_kept_by_the_command_and_by_preprocessing(tmp_path):
    assert HDTEST_MEAN(study(ODD), reference="CD4/CD8")["group"].tolist() == ["a_b", "α β"]
    assert set(hd.pp.pseudobulk(study(ODD), "subject", "group").obs["group"]) == set(ODD)
    hd.pp.to_tensor(study(ODD), "group", sample_key="subject", store=tmp_path / "t")
    assert list(hd.stats.mean_matrix_groups(tmp_path / "t").pairs)[-1] == ("a_b", "α β")


def test_a_name_that_no_file_can_hold_is_made_safe(tmp_path):
    adata = study()
    MEAN.store(adata, gene_sets={"nul\0": tools.SETS["first"], "half\udcff": tools.SETS["second"]})
    back = ad.read_h5ad(write_h5ad(adata, tmp_path / "a.h5ad"))
    assert hd.get.results(back)["gene_set"].tolist() == ["nul\ufffd", "half\ufffd"]


@over(EVERY)
def test_a_misspelt_column_gets_its_close_matches(tool):
    for mistake, meant in [
        (tool.grouped_by("gruop"), "group"),
        ({"sample_key": "subjcet"}, "subject"),
        ({"mask_obs": "Half"}, "half"),
        ({"layer": "count"}, "counts"),
        ({"values": "logs"}, "log")
        if tool is tools.COMPARE
        else ({"aggregate": "meen", "sample_key": "subject"}, "mean"),
    ]:
        adata = study()
        adata.layers["counts"] = adata.X
        with pytest.raises(MISTAKE, match=f"Did you mean '{meant}'"):
            tool(adata, **mistake)


@over(TESTS)
def test_a_misspelt_option_gets_its_close_matches(tool):
    own = ({"values": "count"}, "counts") if tool is tools.COMPARE else ({"null": "asymtotic"}, "asymptotic")
    for mistake, meant in [own, ({"corr_method": "holms"}, "holm")]:
        with pytest.raises(ValueError, match=f"{next(iter(mistake))}: .* Did you mean '{meant}'"):
            tool(study(), **mistake)


@pytest.mark.parametrize(
    ("tool", "mistake", "meant"),
    [
        (MEAN, {"method": "chen-qin"}, "chen_qin"),
        (MEAN, {"reference": "contrl"}, "control"),
        (HDTEST_MEAN, {"reference": "contrl"}, "control"),
        (LINEAR, {"method": "unrep"}, "unirep"),
        (LINEAR, {"formula": "~ scale(agee)"}, "age"),
        (LINEAR, {"term": "groups"}, "group"),
        (tools.BAYES, {"groups": ["Control", "low"]}, "control"),
        (tools.BAYES, {"covariance": "pool"}, "pooled"),
        (tools.COVARIANCE, {"method": "shott"}, "schott"),
        (tools.INDEPENDENCE, {"genes": ["G1"]}, "g1"),
        (tools.INTRACLASS, {"variant": "print"}, "printed"),
        (tools.MATRIX, {"column_groups": [["low", "hihg"]]}, "high"),
        (tools.CLASSIFY, {"hypotheses": {"h": [["low", "hihg"]]}}, "high"),
    ],
)
def test_a_misspelt_level_or_method_gets_its_close_matches(tool, mistake, meant):
    with pytest.raises(MISTAKE, match=f"Did you mean '{meant}'"):
        tool(study(["control", "low", "high"]), **mistake)


def test_a_misspelt_null_in_stats_gets_its_close_matches():
    with pytest.raises(ValueError, match="Did you mean 'permutation'"):
        hd.stats.chen_qin(study().X[:10], study().X[10:], null="permute")


@over([MEAN, tools.PSEUDOBULK])
def test_a_column_of_lists_matters_only_if_it_is_named(tool):
    adata = study()
    adata.obs["sample_tags"] = [[i] for i in range(30)]
    assert_same(tool(adata), tool(study()))
    with pytest.raises(TypeError, match="'sample_tags' must hold one label in each row"):
        tool(adata, groupby="sample_tags")
