"""The plots of `compare_groups`."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib.text import Text

import scanpy_hdtest as hd
from tests.helpers import make_adata
from tests.pl.drawn import columns, points, rows


@pytest.fixture(scope="module")
def planted():
    """Genes 0 to 29 rise in "b", and 30 to 49 fall."""
    fold = np.r_[np.full(30, 3.0), np.full(20, 1 / 3), np.ones(250)]
    x = np.random.default_rng(0).poisson(80 * np.vstack([np.ones((6, 300)), np.tile(fold, (6, 1))]))
    adata = make_adata(x, condition=np.repeat(["a", "b"], 6))
    adata.var["symbol"] = [f"S{j}" for j in range(300)]
    spans = {"up": (0, 30), "up too": (0, 24), "down": (30, 50), "flat": (100, 130), "flat too": (200, 230)}
    sets = {name: adata.var_names[start:stop] for name, (start, stop) in spans.items()}
    hd.tl.compare_groups(adata, "condition", gene_sets=sets)
    return adata


def test_the_volcano_has_each_gene_where_the_table_puts_it(planted):
    table = hd.get.genes(planted)
    ax = hd.pl.genes(planted, n_top=25)
    changed = table["pval_adj"] < 0.05
    for label, chosen in {
        "up": changed & (table["z"] > 0),
        "down": changed & (table["z"] < 0),
        "not": ~changed,
    }.items():
        np.testing.assert_allclose(points(ax, label), np.c_[table["log2fc"], -np.log10(table["pval"])][chosen])
    assert {text.get_text(): text.xy[0] for text in ax.texts} == dict(table[["gene", "log2fc"]].head(25).to_numpy())
    assert "higher in b" in ax.get_xlabel()
    ax.figure.canvas.draw()
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


def test_the_volcano_of_one_set_under_other_names(planted):
    ax = hd.pl.genes(planted, gene_set="down", n_top=99, gene_symbols="symbol")
    assert {text.get_text() for text in ax.texts} == {f"S{j}" for j in range(30, 50)}


def test_pathways_are_signed_and_one_of_a_family_stands_for_the_others(planted):
    enrichment = hd.get.results(planted).set_index("gene_set")["enrichment"]
    ax = hd.pl.pathways(planted, n_top=1)
    assert rows(ax) == ["up [+1]", "down"]
    assert [bar.get_width() for bar in ax.patches] == enrichment[["up", "down"]].tolist()
    assert rows(hd.pl.pathways(planted, max_overlap=1)) == enrichment.sort_values(ascending=False).index.tolist()


def test_pathways_say_when_none_is_significant(planted):
    assert "None has" not in hd.pl.pathways(planted).get_title("left")
    assert "None has" in hd.pl.pathways(planted, alpha=1e-200, grid=True).get_title("left")


def test_the_grid_colours_each_set_and_cell_type_by_its_enrichment(study):
    enrichment = hd.get.results(study, "pathways").set_index(["gene_set", "split"])["enrichment"]
    ax = hd.pl.pathways(study, "pathways", n_top=2, max_overlap=1)
    drawn = [dots for dots in ax.collections if dots.get_array() is not None]
    found = {
        (rows(ax)[int(y)], columns(ax)[int(x)]): value
        for dots in drawn
        for (x, y), value in zip(dots.get_offsets(), dots.get_array(), strict=True)
    }
    assert len(found) == 4 * 3
    assert found == enrichment[list(found)].to_dict()
    assert drawn[0].norm(0) == 0.5


def test_results_draws_the_distance_with_its_interval(study):
    table = hd.get.results(study, "compared").set_index("split")
    ax = hd.pl.results(study, "compared")
    lines = [line for each in ax.collections if hasattr(each, "get_segments") for line in each.get_segments()]
    assert len(lines) == 3
    for (low, y), (high, _) in lines:
        distance, error = table.loc[rows(ax)[int(y)], ["distance", "distance_se"]]
        assert (low, high) == pytest.approx((max(distance - 1.96 * error, 0), distance + 1.96 * error))


def test_the_older_plots_take_the_result(study):
    genes = hd.get.genes(study, "compared", split="Monocyte")
    ax = hd.pl.contributions(study, "compared", split="Monocyte", n_top=4)
    assert [bar.get_width() for bar in ax.patches] == genes["z"].head(4).tolist()
    assert "rotation" in hd.pl.null(study, "compared", split="B").get_legend().get_texts()[0].get_text()
    assert len(points(hd.pl.pvalues(study, "compared"), "calibrated")) >= 2


@pytest.mark.parametrize(
    ("plot", "key", "options", "message"),
    [
        (hd.pl.genes, "compared", {}, "Choose with split="),
        (hd.pl.genes, "types", {}, "compare_groups makes one"),
        (hd.pl.pathways, "compared", {}, "with gene_sets"),
        (hd.pl.pathways, "pathways", {"grid": False}, "Choose with split="),
        (hd.pl.pathways, "pathways", {"max_overlap": 2}, "between 0 and 1"),
    ],
)
def test_refusals(study, plot, key, options, message):
    with pytest.raises(ValueError, match=message):
        plot(study, key, **options)
