import numpy as np
import pytest

import scanpy_hdtest as hd
from tests.pl.drawn import columns, points, rows


def test_cells_and_dots_match_the_table(tissues):
    ax = hd.pl.pairwise(tissues, "search")
    names, image = rows(ax), ax.images[0].get_array()
    assert names == columns(ax)
    dots = {(names[int(x)], names[int(y)]) for x, y in points(ax, "adjusted $p$ < 0.001")}
    for pair in hd.get.results(tissues, "search").query("step == 'pair'").itertuples():
        i, j = names.index(pair.group), names.index(pair.reference)
        assert image[i, j] == image[j, i] == pair.effect_size
        assert ((pair.group, pair.reference) in dots) == (pair.pval_adj < 0.001)
    assert len(dots) == 22


@pytest.mark.parametrize(
    ("key", "gene_set", "expected"),
    [
        ("search", None, ["cerebellum cortex hippocampus", "liver", "spleen thymus"]),
        ("by_set", "metabolic", ["cerebellum cortex hippocampus spleen thymus", "liver"]),
    ],
)
def test_groups_are_put_together_and_outlined(tissues, key, gene_set, expected):
    ax = hd.pl.pairwise(tissues, key, gene_set=gene_set)
    assert [" ".join(rows(ax)[round(box.get_x() + 0.5) :][: box.get_width()]) for box in ax.patches] == expected


def test_untested_pairs_are_crossed_out(cells):
    ax = hd.pl.pairwise(cells, "pairs")
    crosses = points(ax, "not tested")
    assert len(crosses) == 20
    assert (crosses == rows(ax).index("lone")).any(axis=1).all()


def test_thousands_of_pairs_fit_a_page():
    adata = hd.datasets.pbmc68k()[:400, :30].copy()
    adata.obs["well"] = np.arange(400) % 50
    hd.tl.mean_test(adata, "well", pairwise=True, null="asymptotic")
    ax = hd.pl.pairwise(adata)
    assert ax.images[0].get_array().count() == 50 * 49
    assert rows(ax) == [str(i) for i in range(0, 50, 2)]
    assert "one in 2 is named" in ax.get_title("left")
    assert ax.figure.get_figheight() < 11.7


def test_refusals(cells, tissues):
    for key in ("rest", "bayes"):
        with pytest.raises(ValueError, match="does not test every pair"):
            hd.pl.pairwise(cells, key)
    with pytest.raises(ValueError, match=r"Choose with gene_set= \('housekeeping'"):
        hd.pl.pairwise(tissues, "by_set")
