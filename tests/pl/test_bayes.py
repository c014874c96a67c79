import numpy as np
import pytest

import scanpy_hdtest as hd
from tests.pl.drawn import artist, points


def test_pairs_are_drawn_against_their_own_threshold(cells):
    pairs = hd.get.results(cells, "bayes", table="pairs")
    pairs = pairs.iloc[np.argsort(np.log(pairs["gamma"]) - pairs["log_bayes_factor"])]
    ax = hd.pl.bayes(cells, "bayes")
    np.testing.assert_allclose(points(ax, "median")[:, 0], pairs["log_bayes_factor"])
    np.testing.assert_allclose(np.exp(points(ax, "threshold")[:, 0]), pairs["gamma"])
    quartiles = np.quantile(cells.uns["bayes"]["log_bayes_factors"][pairs.index], [0.25, 0.75], axis=1).T
    np.testing.assert_allclose([segment[:, 0] for segment in artist(ax, "50%").get_segments()], quartiles)
    assert [text.get_text() for text in ax.texts] == [f"{share:.0%}" for share in pairs["share"]]


def test_another_result_is_refused(cells):
    with pytest.raises(ValueError, match="no Bayes factors"):
        hd.pl.bayes(cells, "rest")
