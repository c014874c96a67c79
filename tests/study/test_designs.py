"""Designs that mislead, are incomplete, or cannot be tested."""

import numpy as np
import pytest

from .. import tools
from ..helpers import assert_same
from ..tools import BETWEEN, HDTEST_MEAN, LINEAR, LONG_FORM, MEAN, TO_TENSOR, over, study


def nested(name="donor"):
    adata = study()
    adata.obs[name] = [f"d{i // 5}" for i in range(30)]
    return adata


@over([*BETWEEN, LINEAR])
@pytest.mark.parametrize("name", ["donor", "Sample_ID", "patient"])
def test_cells_of_nested_donors_get_a_warning_about_pseudoreplication(tool, name):
    with pytest.warns(UserWarning, match=f"pseudoreplication.*sample_key='{name}'"):
        table = tool(nested(name))
    assert_same(table, tool(study()))


@over([MEAN, LINEAR, HDTEST_MEAN])
def test_with_sample_key_the_donors_are_the_units_and_nothing_is_warned(tool):
    assert tool(nested(), sample_key="donor", min_cells=5)["n_units"].item() == 6


@over([*BETWEEN, LINEAR])
@pytest.mark.parametrize("name", ["leiden", "louvain_r2", "clusters"])
def test_clusters_get_a_warning_that_they_always_differ(tool, name):
    adata = study()
    adata.obs[name] = adata.obs["group"]
    adata.uns["clusters"] = {"params": {"resolution": 1.0, "random_state": 0}}
    with pytest.warns(UserWarning, match="Clusters found in these data always differ"):
        tool(adata, **tool.grouped_by(name))


@over([*LONG_FORM, TO_TENSOR])
def test_a_subject_that_lacks_a_tissue_is_left_out_and_counted(tool):
    adata = study()
    with pytest.warns(UserWarning, match="Left out 1 subject that lacks some level of 'group'"):
        table = tool(adata[np.arange(30) != 13])
    expected = tool(adata[adata.obs["subject"] != "s3"])
    if tool is not TO_TENSOR:
        assert table.pop("note").str.contains("1 of 10 subjects lack a column").all()
        del expected["note"]
    assert_same(table, expected)


def test_a_subject_needs_only_the_tissues_that_are_compared():
    assert tools.MATRIX(study()[:21], column_groups=[["a", "b"]])["n_units"].item() == 10


@pytest.mark.filterwarnings("ignore:Left out")
@over(LONG_FORM)
def test_too_few_complete_subjects_is_an_error_with_the_counts(tool):
    with pytest.raises(ValueError, match=r"Only 3 of 10 subjects have every column \('c: 3', 'a: 10', 'b: 10'\)"):
        tool(study()[:23])


def adjusted_for(tool, name):
    return {"formula": f"~ group + {name}", "term": "group"} if tool is LINEAR else {"covariates": [name]}


@over([MEAN, LINEAR, HDTEST_MEAN])
def test_a_confounded_covariate_is_an_error_that_says_so(tool):
    adata = study("ab")
    adata.obs["batch"], adata.obs["dose"] = np.repeat(["x", "y"], 10), np.repeat([0.1, 2.5], 10)
    for name in ("batch", "dose"):
        with pytest.raises(ValueError, match="confounded with the"):
            tool(adata, **adjusted_for(tool, name))


@over([MEAN, LINEAR, HDTEST_MEAN])
def test_a_covariate_that_varies_within_a_sample_is_an_error_that_says_so(tool):
    with pytest.raises(ValueError, match="'age' varies within sample 'd0'"):
        tool(nested(), sample_key="donor", min_cells=5, **adjusted_for(tool, "age"))


@over([MEAN, LINEAR])
def test_a_covariate_with_gaps_loses_those_rows_and_one_with_infinity_is_refused(tool):
    adata, more = study(), adjusted_for(tool, "age")
    adata.obs.loc["cell0", "age"] = np.nan
    with pytest.warns(UserWarning, match="Left out 1 of 30 rows with missing values in 'age'"):
        assert_same(tool(adata, **more), tool(study()[1:], **more))
    adata.obs.loc["cell0", "age"] = np.inf
    with pytest.raises(ValueError, match="'age' holds infinity"):
        tool(adata, **more)
