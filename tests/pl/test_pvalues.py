import numpy as np
import pytest

import scanpy_hdtest as hd
from tests.pl.drawn import points


def test_points_are_ordered_pvalues_against_uniform_ones(study):
    table = hd.get.results(study, "sets").query("split == 'B'")
    ax = hd.pl.pvalues(study, "sets", split="B")
    for label, column in (("calibrated", "pval"), ("published", "pval_asymptotic")):
        np.testing.assert_allclose(10 ** -points(ax, label), np.c_[np.arange(1, 7) / 7, np.sort(table[column])])


def test_no_test_is_lost_to_a_pvalue_of_zero(cells):
    assert (hd.get.results(cells, "rest")["pval_asymptotic"] == 0).any()
    ax = hd.pl.pvalues(cells, "rest")
    drawn = np.vstack([dots.get_offsets() for dots in ax.collections[1:]])
    assert len(drawn) == 20
    assert (drawn[:, 1] < ax.get_ylim()[1]).all()
    assert "off scale" in ax.get_legend_handles_labels()[1]
    assert ax.get_title("left").endswith("10 tests (1 more could not be made)")


@pytest.mark.parametrize(
    ("key", "published", "only"), [("types", False, "calibrated"), ("published", True, "published")]
)
def test_one_series(study, key, published, only):
    assert hd.pl.pvalues(study, key, published=published).get_legend_handles_labels()[1][1:] == [only]


def test_one_test_is_refused(study):
    with pytest.raises(ValueError, match="needs several tests"):
        hd.pl.pvalues(study, "types", split="B")
