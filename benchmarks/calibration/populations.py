"""Real units to draw studies from."""

from functools import cache

import numpy as np
import scanpy as sc

import scanpy_hdtest as hd
from benchmarks.public_data import load

STUDIES = {
    "Velmeshev astrocytes": ("velmeshev_asd_23donors", "AST-FB"),
    "Velmeshev microglia": ("velmeshev_asd_23donors", "Microglia"),
    "OneK1K B cells": ("onek1k_bcells_100donors", "bin"),
    "OneK1K CD4 T cells": ("onek1k_40donors", "cd4nc"),
    "Kang CD4 T cells": ("kang_ctrl_8donors", "CD4 T cells"),
}
ARRAYS = {"Colon": "colon_log10", "SRBCT": "srbct_log", "Corneal": "corneal"}
SUBJECTS = {"AGEMAP": "agemap_vegf_40x9"}


@cache
def counts(study):
    name, cell_type = STUDIES[study]
    adata = load(name)
    return adata[adata.obs["cell_type"] == cell_type].copy()


@cache
def cells(study):
    adata = counts(study).copy()
    sc.pp.normalize_total(adata, target_sum=1e4)
    return np.log1p(adata.X.toarray(), dtype=np.float64)


@cache
def donors(study):
    """Donors × genes, aggregated as by default, but with every donor kept."""
    if study in ARRAYS:
        return load(ARRAYS[study]).X
    return hd.pp.pseudobulk(counts(study), "donor", min_cells=10 if "Velmeshev" in study else 1).X


@cache
def summed(study):
    """Donors × genes, as counts."""
    return hd.pp.pseudobulk(counts(study), "donor", aggregate="sum").X


@cache
def tissues(study):
    """Mice × 3 × genes."""
    tensor = hd.pp.to_tensor(load(SUBJECTS[study]), "tissue", sample_key="subject")
    return tensor.sel(column=["cerebrum", "hippocampus", "lung"]).to_numpy().swapaxes(1, 2)


@cache
def pairs(study):
    """Subjects × 2 × genes, for two real columns of each subject."""
    if study == "AGEMAP":
        return tissues(study)[:, :2]
    tensor = hd.pp.to_tensor(load("onek1k_bcells_100donors"), "cell_type", sample_key="donor", min_cells=1)
    return tensor.to_numpy().swapaxes(1, 2)


@cache
def halves(study):
    """Donors × 2 × genes: each donor's cells in two random halves."""
    adata = counts(study).copy()
    shuffled = adata.obs.sample(frac=1, random_state=0)
    adata.obs["half"] = shuffled.groupby("donor", observed=True).cumcount() % 2
    return hd.pp.to_tensor(adata, "half", sample_key="donor", min_cells=1).to_numpy().swapaxes(1, 2)


def rotated(values):
    """The same inner products in as few columns as there are rows. The tests cannot tell, and run faster."""
    flat = values.reshape(-1, values.shape[-1])
    if flat.shape[1] <= len(flat):
        return values
    return np.linalg.qr(flat.T, mode="r").T.reshape(*values.shape[:-1], -1)
