"""Screens with a known truth: label some real control cells as perturbed, and thin their counts to plant an effect."""

import warnings
from dataclasses import dataclass
from functools import cache

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

import scanpy_hdtest as hd
from benchmarks.public_data import load

#: The file, the cells that are kept, the column that is the batch, and that of the cells' totals if there is one.
SOURCES = {
    "Papalexi": ("papalexi_eccite_290genes", "target == 'non-targeting'", "replicate", "total_counts_all_genes"),
    "Kang": ("kang_ctrl_8donors", "cell_type == 'CD4 T cells'", "donor", None),
    "Velmeshev": ("velmeshev_asd_23donors", "cell_type == 'Microglia'", "sample", "total_counts_all_genes"),
}
CONTROL = "control"
# A made-up perturbation has this share of its cells in one batch.
_FAVOURED = 0.7


@dataclass(frozen=True)
class Cells:
    counts: sparse.csr_array
    batches: np.ndarray
    #: Each cell's counts in the genes that the file does not hold.
    unseen: np.ndarray

    def take(self, rows):
        return Cells(self.counts[rows], self.batches[rows], self.unseen[rows])


@cache
def control_cells(source):
    name, query, batch, total = SOURCES[source]
    adata = load(name)
    adata = adata[adata.obs.eval(query)]
    counts = sparse.csr_array(adata.X, dtype=np.int32)
    unseen = adata.obs[total].to_numpy(int) - counts.sum(axis=1) if total else np.zeros(adata.n_obs, int)
    return Cells(counts, pd.factorize(adata.obs[batch])[0], np.maximum(unseen, 0))


def made_up_screen(source, n_groups, n_cells, n_controls, rng, depth=1.0, folds=1.0):
    """No group shares a cell with the controls, which are all others if `n_controls` is None.

    Groups may share cells with one another, so that a screen can have more of them than the cells would fill.
    `depth` is relative to the controls'. `folds` is groups × genes, and at most 1.
    """
    cells = control_cells(source)
    n_all = len(cells.batches)
    order = rng.permutation(n_all)
    n_controls = n_controls or n_all - max(2 * n_cells, n_all // 5)
    spare = order[n_controls:]
    shares = np.bincount(cells.batches[spare]) / len(spare)
    members = []
    for favoured in rng.choice(len(shares), n_groups, p=shares):
        inside = cells.batches[spare] == favoured
        weights = np.where(inside, _FAVOURED / inside.sum(), (1 - _FAVOURED) / (~inside).sum())
        members.append(rng.choice(spare, n_cells, replace=False, p=weights))

    chosen = cells.take(np.concatenate([order[:n_controls], *members]))
    groups = np.r_[np.zeros(n_controls, int), np.repeat(np.arange(1, n_groups + 1), n_cells)]
    depths = np.r_[1, np.full(n_groups, depth)] / max(depth, 1)
    kept = np.outer(depths, np.ones(chosen.counts.shape[1]))
    kept[1:] *= folds
    counts = chosen.counts
    chances = kept[np.repeat(groups, np.diff(counts.indptr)), counts.indices]
    counts.data[chances < 1] = rng.binomial(counts.data[chances < 1], chances[chances < 1])
    counts.eliminate_zeros()
    obs = {
        "target": pd.Categorical.from_codes(groups, [CONTROL, *map(str, range(n_groups))]),
        "batch": pd.Categorical(chosen.batches),
        "total": counts.sum(axis=1) + rng.binomial(chosen.unseen, depths[groups]),
    }
    obs = pd.DataFrame(obs, index=np.arange(len(groups)).astype(str))
    return ad.AnnData(counts, obs=obs, var=load(SOURCES[source][0]).var[[]])


def logged(adata):
    """As `scanpy.pp.normalize_total` and `log1p` leave the counts."""
    scales = sparse.diags_array(1e4 / np.maximum(adata.obs["total"].to_numpy(), 1))
    return ad.AnnData((scales @ adata.X).log1p(), obs=adata.obs)


def compare(adata, rng, **options):
    """The table, which is also left in `uns`."""
    size_key = "total" if adata.X.dtype.kind == "i" else None
    options = {"reference": CONTROL, "covariates": "batch", "size_key": size_key, "units": "cells"} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        hd.tl.compare_groups(adata, "target", rng=rng, **options)
    return hd.get.results(adata, "compare_groups")
