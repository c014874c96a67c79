"""Results that the plots' tests share. No test changes them."""

import pytest

import scanpy_hdtest as hd
from tests.pl.drawn import AWKWARD


@pytest.fixture(scope="package")
def study():
    adata = hd.datasets.simulate_study(n_donors=16, n_cells=25, n_genes=150)
    options = {"sample_key": "donor", "split_by": "cell_type"}
    hd.tl.mean_test(adata, "condition", key_added="types", **options)
    hd.tl.mean_test(adata, "condition", key_added="published", null="asymptotic", **options)
    hd.tl.mean_test(adata, "condition", key_added="sets", gene_sets=adata.uns["gene_sets"], **options)
    hd.tl.compare_groups(adata, "condition", key_added="compared", **options)
    hd.tl.compare_groups(adata, "condition", key_added="pathways", gene_sets=adata.uns["gene_sets"], **options)
    hd.tl.linear_test(adata, "~ condition", key_added="linear", **options)
    hd.tl.intraclass_test(adata, key_added="intraclass", **options)
    return adata


@pytest.fixture(scope="package")
def tissues():
    adata = hd.datasets.simulate_tissues(n_genes=150, effect=1)
    adata.obs["tissue"] = adata.obs["tissue"].cat.reorder_categories(sorted(adata.obs["tissue"].unique()))
    options = {"sample_key": "subject", "alpha": 0.001}
    hd.tl.mean_matrix_groups(adata, "tissue", key_added="search", **options)
    hd.tl.mean_matrix_groups(adata, "tissue", key_added="by_set", gene_sets=adata.uns["gene_sets"], **options)
    return adata


@pytest.fixture(scope="package")
def cells():
    """Long labels, dollar signs, a group too small to test, and p-values that underflow."""
    adata = hd.datasets.pbmc68k()
    adata.obs["kind"] = adata.obs["bulk_labels"].astype(str).replace(AWKWARD)
    adata.obs.loc[adata.obs_names[0], "kind"] = "lone"
    sets = {f"${i}^$": adata.var_names[i::3] for i in range(3)}
    for key, options in {
        "rest": {"reference": "rest"},
        "pairs": {"pairwise": True},
        "sets": {"reference": "rest", "gene_sets": sets},
    }.items():
        with pytest.warns(UserWarning, match="could not be made"):
            hd.tl.mean_test(adata, "kind", null="cumulant", key_added=key, **options)
    # Each third of a cell type's cells stands in for a donor.
    adata.obs["third"] = adata.obs["kind"] + (adata.obs.groupby("kind").cumcount() % 3).astype(str)
    compared = {"groups": list(AWKWARD.values()), "reference": "CD19+ B", "sample_key": "third", "min_cells": 3}
    long_names = {f"{label} {name}": genes for name, genes in sets.items() for label in AWKWARD.values()}
    hd.tl.compare_groups(
        adata, "kind", gene_sets=long_names, values="log", n_resamples=99, key_added="compared", **compared
    )
    del adata.obs["third"]
    groups = ["CD19+ B", *AWKWARD.values()]
    hd.tl.bayes_manova(adata, "kind", groups=groups, n_projections=40, n_resamples=19, key_added="bayes")
    return adata
