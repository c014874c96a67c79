"""Designs in which only some samples are seen in several groups."""

import numpy as np
import pytest

import scanpy_hdtest as hd
from tests.helpers import assert_same, make_adata, skewed

TOOLS = {
    "mean_test": lambda adata: hd.tl.mean_test(adata, "group", sample_key="donor", out=True),
    "linear_test": lambda adata: hd.tl.linear_test(adata, "~ group", sample_key="donor", out=True),
    "bayes_manova": lambda adata: hd.tl.bayes_manova(adata, "group", sample_key="donor", n_projections=16, out=True),
}
each_tool = pytest.mark.parametrize("tool", TOOLS.values(), ids=TOOLS)


def study(**donors):
    groups = np.repeat(list(donors), [len(each) for each in donors.values()])
    return make_adata(skewed(len(groups), 20), group=groups, donor=np.concatenate(list(donors.values())))


@each_tool
@pytest.mark.parametrize(
    ("adata", "unused", "note"),
    [
        (study(a=range(20), b=range(17, 37)), [17, 18, 19], "3 samples seen in several groups"),
        (study(a=range(8), b=range(1, 9)), [0, 8], "2 samples (seen in only one|not seen in every) group"),
    ],
    ids=["mostly unpaired", "mostly paired"],
)
def test_the_larger_part_is_tested_and_the_other_counted(tool, adata, unused, note):
    found = tool(adata)
    assert_same(found.drop(columns="note"), tool(adata[~adata.obs["donor"].isin(unused)]).drop(columns="note"))
    assert found["note"].str.count(note).item() == 1


@each_tool
def test_a_group_with_donors_of_its_own_is_not_passed_over(tool):
    with pytest.raises(ValueError, match=r"others share none|part between them"):
        tool(study(a=range(10), b=range(10), c=range(10, 20)))


def test_a_dose_given_to_every_donor_is_tested_within_donors():
    adata = make_adata(skewed(18, 20), donor=np.repeat(list("abcdef"), 3), dose=np.tile([0, 1, 10.0], 6))
    found = hd.tl.linear_test(adata, "~ dose", sample_key="donor", out=True)
    explicit = hd.tl.linear_test(adata, "~ donor + dose", term="dose", out=True)
    assert found["statistic"].item() == pytest.approx(explicit["statistic"].item(), rel=1e-9)


def test_theta0_for_a_term_inside_an_interaction_is_refused():
    adata = make_adata(skewed(16, 20), a=np.resize(list("xy"), 16), b=np.repeat(list("uv"), 8))
    with pytest.raises(ValueError, match="state the hypothesis with contrast"):
        hd.tl.linear_test(adata, "~ a * b", term="a", theta0=0)
    plain, zero = (hd.tl.linear_test(adata, "~ a * b", term="a:b", theta0=value, out=True) for value in (None, 0))
    assert_same(zero, plain)


def test_the_rest_of_a_sample_is_never_a_mean_of_sums():
    adata = study(a=range(6), b=range(6), c=range(6))
    with pytest.raises(ValueError, match="aggregate must be 'mean' or 'lognorm'"):
        hd.tl.mean_test(adata, "group", sample_key="donor", reference="rest", aggregate="sum")
