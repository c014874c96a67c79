import numpy as np
import pytest

import scanpy_hdtest as hd
from tests.pl.drawn import artist


@pytest.mark.parametrize("key", ["types", "linear"])
@pytest.mark.parametrize("split", ["B", "T"])
def test_each_curve_meets_the_statistic_at_its_pvalue(study, key, split):
    row = hd.get.results(study, key).set_index("split").loc[split]
    ax = hd.pl.null(study, key, split=split)
    assert artist(ax, "observed").get_xdata()[0] == row["statistic"]
    for curve, column, rel in (("calibrated", "pval", 0.25), ("published", "pval_asymptotic", 0.01)):
        assert np.interp(row["statistic"], *artist(ax, curve).get_data()) == pytest.approx(row[column], rel=rel)


def test_a_published_null_is_drawn_alone(study):
    labels = hd.pl.null(study, "published", split="B").get_legend_handles_labels()[1]
    assert [label.split()[0] for label in labels] == ["published", "observed:"]


def test_a_distant_statistic_is_pointed_at(cells):
    ax = hd.pl.null(cells, "rest", group="CD19+ B")
    statistic = hd.get.results(cells, "rest").set_index("group").loc["CD19+ B", "statistic"]
    assert ax.get_xlim()[1] < statistic / 4
    assert [text.get_text() for text in ax.texts] == [f"observed: {statistic:.3g} →"]
    assert artist(ax, "published").get_label().endswith("$p < 10^{-300}$")


def test_an_empty_label_chooses_the_overall_test(tissues):
    overall = hd.get.results(tissues, "search").query("step == 'overall'")["statistic"].item()
    ax = hd.pl.null(tissues, "search", group="")
    assert artist(ax, "observed").get_xdata()[0] == overall


def test_refusals(cells):
    with pytest.raises(ValueError, match="Choose with group="):
        hd.pl.null(cells, "rest")
    with pytest.raises(ValueError, match="has 1 unit"):
        hd.pl.null(cells, "rest", group="lone")
    with pytest.raises(ValueError, match="keeps no null"):
        hd.pl.null(cells, "bayes")
