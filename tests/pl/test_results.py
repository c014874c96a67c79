import numpy as np
import pytest

import scanpy_hdtest as hd
from tests.pl.drawn import columns, points, rows


def test_rows_are_ranked_with_intervals_and_significance(study):
    table = hd.get.results(study, "types").sort_values("effect_size", ascending=False)
    ax = hd.pl.results(study, "types", alpha=0.001)
    assert rows(ax) == table["split"].tolist()
    assert ax.yaxis_inverted()
    effect, error = table["effect_size"].to_numpy(), table["effect_size_se"].to_numpy()
    np.testing.assert_allclose(points(ax, "adjusted $p$ < 0.001"), [[effect[0], 0]])
    np.testing.assert_allclose(points(ax, "adjusted $p$ ≥ 0.001"), [[effect[1], 1], [effect[2], 2]])
    ends = [segment[:, 0] for lines in ax.collections[::2] for segment in lines.get_segments()]
    np.testing.assert_allclose(ends, np.c_[effect - 1.96 * error, effect + 1.96 * error])


def test_a_cut_is_stated_and_shared_labels_move_to_the_title(study):
    ax = hd.pl.results(study, "sets", split="Monocyte", n_top=2)
    assert (rows(ax)[0], len(rows(ax))) == ("response", 2)
    assert ax.get_title("left") == "Monocyte\nTop 2 of 6 tests"


def test_an_untested_row_comes_last_and_says_so(cells):
    ax = hd.pl.results(cells, "rest")
    assert rows(ax)[-1] == "lone"
    assert [(text.get_text(), text.get_position()[1]) for text in ax.texts] == [("not tested", 10)]


def test_statistic_stands_in_for_a_missing_effect_size(study):
    ax = hd.pl.results(study, "intraclass")
    assert ax.get_xlabel() == "Statistic"
    drawn = np.concatenate([dots.get_offsets()[:, 0] for dots in ax.collections])
    np.testing.assert_allclose(np.sort(drawn), np.sort(hd.get.results(study, "intraclass")["statistic"]))


def test_each_cell_of_the_grid_is_its_test(study):
    table = hd.get.results(study, "sets").set_index(["split", "gene_set"])
    ax = hd.pl.results(study, "sets", n_top=4)
    assert (columns(ax), rows(ax)[0]) == (["B", "Monocyte", "T"], "response")
    large, small = ax.collections[0], ax.collections[2]
    assert len(large.get_offsets()) + len(small.get_offsets()) == 12
    assert large.get_sizes()[0] > small.get_sizes()[0]
    for dots in (large, small):
        for (x, y), value in zip(dots.get_offsets().astype(int), dots.get_array(), strict=True):
            test = table.loc[columns(ax)[x], rows(ax)[y]]
            assert (value, dots is large) == (test["effect_size"], test["pval_adj"] < 0.05)


def test_the_grid_crosses_out_what_was_not_tested(cells):
    ax = hd.pl.results(cells, "sets")
    assert [columns(ax)[int(x)] for x in points(ax, "not tested")[:, 0]] == ["lone"] * 3


def test_the_steps_of_a_search_are_one_column_each(tissues):
    names = columns(hd.pl.results(tissues, "by_set"))
    assert (len(names), names[0], names[-1]) == (17, "all columns", "groups found")


def test_the_grid_can_be_declined_but_needs_gene_sets(study):
    assert rows(hd.pl.results(study, "sets", grid=False))[0] == "Monocyte · response"
    with pytest.raises(ValueError, match="gene sets as its rows"):
        hd.pl.results(study, "types", grid=True)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"n_top": 0}, ValueError, "n_top"),
        ({"alpha": 5}, ValueError, "alpha"),
        ({"group": "CD19 B"}, KeyError, "Did you mean"),
        ({"group": "lone"}, ValueError, "has 1 unit"),
    ],
)
def test_refusals(cells, options, error, message):
    with pytest.raises(error, match=message):
        hd.pl.results(cells, "rest", **options)
