"""Work past a limit is refused before any data is read."""

import re

import dask.array as da
import numpy as np
import pytest

import scanpy_hdtest as hd
from scanpy_hdtest import _limits

from .. import tools
from ..helpers import ROOT, make_adata
from ..tools import BAYES, LINEAR, MEAN, PSEUDOBULK, TL, TO_TENSOR, over


def _never(_):
    raise AssertionError("The data was read.")


def unreadable(*shape):
    return da.zeros(shape, chunks=-1).map_blocks(_never, meta=np.empty((0,) * len(shape)))


def grid(n_groups, n_subjects, n_genes=12):
    rows = np.arange(n_groups * n_subjects)
    group = np.char.add("t", (rows // n_subjects).astype(str))
    return make_adata(unreadable(len(rows), n_genes), group=group, subject=rows % n_subjects, barcode=rows.astype(str))


@over([*TL, TO_TENSOR])
def test_a_column_with_a_level_for_each_cell(tool):
    adata = grid(3, 1000)
    adata.obs.loc["cell0", "barcode"] = None
    with pytest.raises(ValueError, match=r"'barcode' has 2,999 levels in 2,999 rows.*Choose a column of groups"):
        tool(adata, split_by="barcode") if tool is LINEAR else tool(adata, **tool.grouped_by("barcode"))


@over(TL)
def test_a_split_for_each_cell(tool):
    with pytest.raises(ValueError, match="split_by: 'barcode' has 30 levels"):
        tool(grid(3, 10), split_by="barcode")


def test_too_many_levels():
    with pytest.raises(ValueError, match="has 50,001 levels"):
        MEAN(grid(50_001, 2), reference="t0")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MEAN(grid(1500, 4), pairwise=True), "1,124,250 tests.*Compare with a reference"),
        (
            lambda: MEAN(grid(1002, 2), reference="t0", gene_sets=dict.fromkeys(range(1000), tools.SETS["first"])),
            "1,001,000 tests",
        ),
        (lambda: tools.MATRIX_GROUPS(grid(1500, 4)), "1,124,252 tests"),
        (lambda: hd.stats.mean_matrix_groups(unreadable(4, 2, 1500)), "1,124,252 tests"),
        (lambda: MEAN(grid(201, 4)), "201 groups is past the limit of 200"),
        (lambda: tools.COVARIANCE(grid(201, 4)), "201 groups is past the limit of 200"),
        (lambda: BAYES(grid(21, 4)), "takes up to 20 groups, not 21"),
        (lambda: BAYES(grid(3, 10), n_projections=100_001), "n_projections=100001 is past the limit of 100,000"),
        (lambda: LINEAR(grid(3, 1000), formula="~ barcode"), "past the limit of 2,000"),
        (lambda: LINEAR(grid(3, 1000), formula="~ C(subject):group"), "past the limit of 2,000"),
        (lambda: MEAN(grid(3, 1000), covariates="barcode"), "past the limit of 2,000"),
    ],
)
def test_a_stated_limit(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@over([tool for tool in TL if "n_resamples" in tool.arguments])
def test_too_many_resamples(tool):
    with pytest.raises(ValueError, match="past the limit of 10,000,000"):
        tool(grid(3, 10), n_resamples=10**7 + 1)


SIZE_AND_WAY_OUT = r"would need a memory_limit of [\d.,]+ [kMGT]B, and it is 1.0 MB. Raise memory_limit, or \w+"


@over([*TL, PSEUDOBULK, TO_TENSOR])
def test_units_that_cannot_fit(tool):
    with pytest.raises(ValueError, match=SIZE_AND_WAY_OUT):
        tool(grid(3, 10, 5000), sample_key="subject", memory_limit="1MB", **_unpaired(tool))


def _unpaired(tool):
    return {"groupby": None, "min_cells": 3} if tool in (tools.INDEPENDENCE, tools.INTRACLASS) else {}


@pytest.mark.parametrize(
    "call",
    [
        lambda **limit: MEAN(grid(2, 2000), null="permutation", **limit),
        lambda **limit: hd.stats.chen_qin(unreadable(2000, 5), unreadable(2000, 5), null="permutation", **limit),
        lambda **limit: hd.stats.mean_matrix_test(unreadable(4000, 5, 3), **limit),
    ],
)
def test_inner_products_that_cannot_fit(call):
    with pytest.raises(ValueError, match=SIZE_AND_WAY_OUT):
        call(memory_limit="1MB")


def test_the_docs_state_every_limit():
    stated = set(re.findall(r"\| ([\d,]+) \|", (ROOT / "docs" / "limits.md").read_text(encoding="utf-8")))
    assert stated == {f"{value:,}" for name, value in vars(_limits).items() if name.startswith("MAX_")}
