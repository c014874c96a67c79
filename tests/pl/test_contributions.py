import pytest

import scanpy_hdtest as hd
from tests.pl.drawn import rows


def test_bars_are_the_largest_contributions(study):
    expected = hd.get.contributions(study, "types", split="Monocyte").head(5)
    ax = hd.pl.contributions(study, "types", split="Monocyte", n_top=5)
    assert rows(ax) == expected["gene"].tolist()
    assert set(rows(ax)) <= set(study.uns["gene_sets"]["response"])
    assert [bar.get_width() for bar in ax.patches] == expected["contribution"].tolist()
    assert ax.get_title("left") == "Monocyte\nTop 5 of 150 genes"


def test_refusals(study):
    with pytest.raises(ValueError, match=r"Choose with split= .* and gene_set="):
        hd.pl.contributions(study, "sets")
    with pytest.raises(ValueError, match="has no contributions"):
        hd.pl.contributions(study, "intraclass")
