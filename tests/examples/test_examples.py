"""Files that an earlier version saved can always be opened."""

from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scanpy_hdtest as hd
from scanpy_hdtest._results import SCHEMA
from scanpy_hdtest._study import STORE_SCHEMA

from .. import literal
from ..helpers import read_lazy
from ..tools import BAYES, MATRIX_GROUPS, MEAN, study

HERE = Path(__file__).parent


@pytest.mark.parametrize("schema", range(1, SCHEMA + 1))
@pytest.mark.parametrize("read", [ad.read_h5ad, read_lazy])
def test_stored_results(schema, read):
    adata = read(HERE / f"results_schema{schema}.h5ad")
    x, table = np.asarray(adata.X), hd.get.results(adata, "mean_test")
    assert table["group"].tolist() == ["a_b", "α β"] * 2
    assert table["pval"].isna().tolist() == [False, True] * 2
    assert table["statistic"][0] == pytest.approx(literal.chen_qin(x[:10, :6], x[10:20, :6]), rel=1e-9)
    terms = hd.get.contributions(adata, "mean_test", gene_set="second", group="a_b")["contribution"]
    assert terms.sum() == pytest.approx(literal.u_distance_sq(x[:10, 5:], x[10:20, 5:]), rel=1e-9)
    assert hd.get.results(adata, "bayes_manova", table="pairs")["reference"].tolist() == ["a_b", "α β", "α β"]
    assert set(hd.get.results(adata, "mean_matrix_groups", table="groups")["column"]) == {"CD4/CD8", "a_b", "α β"}


@pytest.mark.parametrize("schema", range(1, STORE_SCHEMA + 1))
def test_a_tensor_store(schema):
    x = ad.read_h5ad(HERE / "results_schema1.h5ad").X
    result = hd.stats.mean_matrix_test(HERE / f"tensor_schema{schema}.zarr", [["CD4/CD8", "α β"]])
    assert result.statistic == pytest.approx(literal.mean_matrix(x[:10] - x[20:], np.eye(12))[0], rel=1e-9)


def layout(entry, prefix=""):
    for name, value in entry.items():
        yield prefix + name
        if name != "params" and isinstance(value, dict | pd.DataFrame):
            yield from layout(value, f"{prefix}{name}/")


@pytest.mark.parametrize("tool", [MEAN, BAYES, MATRIX_GROUPS], ids=lambda tool: tool.name)
def test_nothing_leaves_the_layout_without_a_new_schema_number(tool):
    tool.store(adata := study())
    saved = ad.read_h5ad(HERE / f"results_schema{SCHEMA}.h5ad").uns[tool.name]
    assert set(layout(saved)) <= set(layout(adata.uns[tool.name]))
