"""Sound calls on real studies, and on the data of the tutorials, raise no warning that is untrue."""

import re

import numpy as np
import pytest
from scipy import sparse

import scanpy_hdtest as hd

from ...helpers import DATA, needs_data, public, with_x
from .made import compare, mean, said

BY_DONOR = {"sample_key": "donor"}
BY_TYPE = BY_DONOR | {"split_by": "cell_type"}
#: For each study, the columns that are compared, and how.
PUBLIC = {
    "agemap_vegf_40x9": {"tissue": {"sample_key": "subject"}},
    "colon_log10": {"group": {}},
    "corneal": {"group": {}},
    "eeg": {"group": {"covariates": "sex"}},
    "hmp16s_54x3": {"body_site": {"sample_key": "subject"}},
    "kang_bcells_8donors": {"condition": BY_DONOR},
    "kang_ctrl_8donors": {"cell_type": BY_DONOR},
    "melanoma_19donors_log": {"condition": BY_DONOR, "cell_type": {"reference": "rest"}},
    "onek1k_40donors": {"sex_code": BY_TYPE | {"covariates": "age"}, "cell_type": BY_DONOR},
    "onek1k_bcells_100donors": {"sex_code": BY_TYPE, "cell_type": BY_DONOR},
    "orthodont": {"group": {}},
    "papalexi_eccite_290genes": {"target": {"sample_key": "replicate", "reference": "non-targeting"}},
    "pig_airway_7donors": {"condition": BY_TYPE, "cell_type": BY_DONOR},
    "srbct_log": {"group": {}},
    "vac18_12x4": {"stimulation": {"sample_key": "subject"}},
    "velmeshev_asd_23donors": {"condition": {"sample_key": "sample", "split_by": "cell_type"}},
    "zhao_glioblastoma_5donors": {"condition": BY_DONOR},
}
BUILT_IN = {
    "pbmc68k": {"bulk_labels": {"reference": "Dendritic"}},
    "simulate_study": {"condition": BY_TYPE},
    "simulate_cohort": {"condition": BY_TYPE | {"covariates": "age"}},
    "simulate_tissues": {"tissue": {"sample_key": "subject"}},
    "simulate_screen": {"target": {"sample_key": "batch"}},
}
# These are not about the data's meaning, and each is tested elsewhere.
OTHER = "tests could not be made|named like a control"


def assert_true_of_depth(message, adata, groupby, sample_key):
    """The groups that it names do differ in their cells' totals, with each sample counted once."""
    shallow, deep = re.findall(rf"{groupby} '([^']+)'", message)
    cells = adata.obs.assign(total=np.asarray(adata.X.sum(axis=1)).ravel())
    depths = cells.groupby([groupby, sample_key or adata.obs_names], observed=True)["total"].mean()
    assert depths[shallow].mean() < 0.9 * depths[deep].mean()


def assert_true_of_genes_seen(message, adata, groupby, reference):
    """The groups that it names do differ from their reference in the genes that a cell shows."""
    seen = np.log(np.asarray((adata.X != 0).sum(axis=1)).ravel())
    labels = adata.obs[groupby]
    for group in re.findall("'([^']+)'", message.partition(". That")[0]):
        others = labels != group if reference == "rest" else labels == reference
        assert abs(seen[labels == group].mean() - seen[others].mean()) > 0.05


def log_normalised(adata):
    x = sparse.diags_array(1e4 / np.maximum(np.asarray(adata.X.sum(axis=1)).ravel(), 1)) @ adata.X
    return with_x(adata, x.log1p() if sparse.issparse(x) else np.log1p(x))


def assert_quiet(adata, calls, **modelled):
    are_counts = adata.X.min() >= 0 and abs(adata.X.astype(int) - adata.X).max() == 0
    for groupby, design in calls.items():
        messages = said(mean, adata, groupby, **design) + said(compare, adata, groupby, **design, **modelled)
        messages += said(mean, log_normalised(adata), groupby, **design) if are_counts else []
        for message in messages:
            if message.startswith("The groups differ in depth"):
                assert_true_of_depth(message, adata, groupby, design.get("sample_key"))
            elif message.startswith("The values are logarithms, and some groups differ"):
                assert_true_of_genes_seen(message, adata, groupby, design["reference"])
            else:
                assert re.search(OTHER, message), message


@needs_data
@pytest.mark.parametrize("name", PUBLIC)
def test_public_studies(name):
    # Distances in millimetres are not expression, and compare_groups rightly asks.
    assert_quiet(public(name), PUBLIC[name], **({"values": "log"} if name == "orthodont" else {}))


@needs_data
def test_the_study_without_groups_and_that_none_is_left_out():
    assert {path.stem for path in DATA.glob("*.h5ad")} == {*PUBLIC, "birthrates"}
    hd.tl.intraclass_test(public("birthrates"), null="asymptotic")


@needs_data
def test_reactome_on_a_whole_transcriptome():
    adata = hd.pp.pseudobulk(public("velmeshev_asd_23donors"), "donor")
    assert not said(mean, adata, "condition", gene_sets=DATA / "reactome.gmt")


@pytest.mark.parametrize("name", hd.datasets.__all__)
def test_built_in_data(name):
    assert_quiet(getattr(hd.datasets, name)(), BUILT_IN[name])
