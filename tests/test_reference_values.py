"""Values from R packages and from the papers, on public data."""

import numpy as np
import pytest
from scipy import stats

import scanpy_hdtest as hd
from tests.helpers import needs_data, public, reference_values

pytestmark = needs_data
ENTRIES = reference_values()


def entries(*tests):
    chosen = [entry for entry in ENTRIES if entry["test"] in tests or not tests]
    return pytest.mark.parametrize("entry", chosen, ids=lambda entry: f"{entry['test']}-{entry['file']}")


def close(value, rel=1e-8):
    return pytest.approx(value, rel=rel, abs=0)


BY_GROUPS = (
    "chen_qin",
    "bai_saranadasa",
    "dempster",
    "srivastava_du",
    "srivastava_fujikoshi",
    "unirep",
    "li_chen",
    "schott",
)


def test_no_entry_is_passed_over():
    assert {entry["test"] for entry in ENTRIES} == {"mean_matrix", "unirep_t1", *BY_GROUPS}


@entries("mean_matrix")
def test_mean_matrix(entry):
    adata = public(entry["file"])
    subjects = adata.obs["subject"].unique()[: entry["first_subjects"]]
    adata = adata[adata.obs["subject"].isin(subjects), : entry["first_genes"]]
    groups = {name: entry[name] for name in ("column_groups", "gene_groups") if name in entry}
    row = hd.tl.mean_matrix_test(adata, "tissue", sample_key="subject", out=True, **groups).iloc[0]
    result = hd.stats.mean_matrix_test(hd.pp.to_tensor(adata, "tissue", sample_key="subject"), **groups)
    for found in (row, result):
        assert found.statistic == close(entry["statistic"])
        assert found.distance_sq == close(entry["distance_sq"])


@entries(*BY_GROUPS)
def test_groups(entry):
    adata, method = public(entry["file"]), entry["test"]
    tool = hd.tl.covariance_test if method in ("li_chen", "schott") else hd.tl.mean_test
    row = tool(adata, "group", groups=entry["groups"], method=method, out=True).iloc[0]
    result = getattr(hd.stats, method)(*(adata.X[adata.obs["group"] == group] for group in entry["groups"]))
    expected = close((entry["statistic"], entry["pvalue"]), rel=1e-8 if method == "chen_qin" else 1e-7)
    assert (row.statistic, row.pval_asymptotic) == expected
    assert (result.statistic, result.pvalue) == expected


@entries("unirep_t1")
@pytest.mark.parametrize("method", ["unirep_t1", "greenhouse_geisser", "uncorrected"])
def test_linear(entry, method):
    adata = public(entry["file"])
    mask = np.arange(adata.n_vars) < entry.get("first_genes", adata.n_vars)
    options = {"term": entry["term"], "within": entry.get("within"), "method": method, "mask_var": mask}
    row = hd.tl.linear_test(adata, entry["formula"], null="asymptotic", out=True, **options).iloc[0]
    assert row.statistic == close(entry["statistic"])
    assert row.pval == close(entry.get(f"pvalue_{method}", entry["pvalue"]))


def test_colon_covariance_structure():
    adata = public("colon_log10")
    tumour = (adata.obs["group"] == "tumour").to_numpy()
    order = np.argsort(-np.abs(stats.ttest_ind(adata.X[tumour], adata.X[~tumour]).statistic), kind="stable")
    found = [
        hd.tl.independence_test(adata, np.isin(np.arange(2000), order[:m]), groupby="group", out=True).statistic[0]
        for m in (25, 50, 100)
    ]
    assert np.round(found, 3).tolist() == [30.252, 34.393, 36.363]
    assert round(hd.tl.intraclass_test(adata, groupby="group", out=True).statistic[0], 3) == 24.264
