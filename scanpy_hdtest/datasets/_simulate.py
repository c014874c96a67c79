"""Small, regular simulated studies."""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from .._errors import check_count
from .._types import Seed
from ._parts import correlated, numbered

if TYPE_CHECKING:
    from anndata import AnnData

_CELL_TYPES = ("B", "Monocyte", "T")
_ORGANS = {
    "cortex": "brain",
    "hippocampus": "brain",
    "cerebellum": "brain",
    "spleen": "lymphoid",
    "thymus": "lymphoid",
    "liver": "liver",
}
_SET_SIZE = 25


def simulate_study(
    n_donors: int = 24,
    n_cells: int = 40,
    n_genes: int = 500,
    *,
    paired: bool = True,
    effect: float = 0.6,
    rng: Seed = 0,
) -> AnnData:
    """Simulated counts from a study of several donors, two conditions and three cell types.

    Only monocytes respond to the treatment, and only in the gene set `"response"`. Age acts on the set `"ageing"` in
    every cell type. Donors and their samples differ at random, so cells are not independent. It is small and
    regular, for quick checks; :func:`simulate_cohort` looks more like a real study.

    Parameters
    ----------
    n_donors
        The number of donors.
    n_cells
        The typical number of cells for each donor, condition and cell type.
    n_genes
        The number of genes; each 25 form a set.
    paired
        Whether every donor is in both conditions, or each in one.
    effect
        The response as a natural-log fold change; 0 makes every comparison of conditions null.
    rng
        A seed or a generator.

    Returns
    -------
    Sparse counts with `donor`, `condition`, `cell_type` and `age` in `obs`, the true `log_fold_change` of
    monocytes in `var`, and the sets in `uns["gene_sets"]`.

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.simulate_study(n_donors=6, paired=False)
    >>> adata.obs.groupby("condition", observed=True)["donor"].nunique().to_dict()
    {'control': 3, 'treated': 3}
    """
    from anndata import AnnData

    check_count("n_donors", n_donors, 2)
    check_count("n_cells", n_cells, 1)
    check_count("n_genes", n_genes, 4 * _SET_SIZE)
    rng = np.random.default_rng(rng)
    genes = numbered("gene", n_genes)
    donors = numbered("donor", n_donors)
    set_of = np.arange(n_genes) // _SET_SIZE
    # Half of the responding genes rise and half fall, so that the others' share of a cell hardly changes.
    signs = np.resize([1.0, -1.0], n_genes)
    response = effect * signs * (set_of == 0)
    ageing = 0.02 * signs * (set_of == 1)
    loadings = rng.standard_normal((4, n_genes))
    ages = rng.integers(25, 76, n_donors)
    baseline = rng.normal(0, 0.8, n_genes) + rng.normal(0, 0.5, (len(_CELL_TYPES), n_genes))
    personal = 0.25 * correlated(rng, loadings, n_donors) + np.outer(ages - 50, ageing)

    blocks = []
    labels = []
    for donor, treated, kind in product(range(n_donors), (False, True), range(len(_CELL_TYPES))):
        if paired or treated == donor % 2:
            size = max(round(n_cells * rng.uniform(0.5, 1.5)), 1)
            log_rate = baseline[kind] + personal[donor] + 0.12 * correlated(rng, loadings)
            log_rate += response * (treated and _CELL_TYPES[kind] == "Monocyte")
            rate = np.exp(log_rate + 0.3 * correlated(rng, loadings, size) + rng.normal(0, 0.25, (size, 1)))
            blocks.append(sparse.csr_matrix(rng.poisson(rate).astype(np.int32)))
            labels += [(donors[donor], ("control", "treated")[treated], _CELL_TYPES[kind], ages[donor])] * size
    obs = pd.DataFrame(labels, columns=["donor", "condition", "cell_type", "age"], index=numbered("cell", len(labels)))
    obs = obs.astype(dict.fromkeys(["donor", "condition", "cell_type"], "category"))
    set_names = ["response", "ageing", *numbered("inert", int(set_of.max()) - 1)]
    sets = {name: genes[set_of == i] for i, name in enumerate(set_names)}
    var = pd.DataFrame({"log_fold_change": response + 0.0}, index=genes)
    return AnnData(sparse.vstack(blocks, format="csr"), obs=obs, var=var, uns={"gene_sets": sets})


def simulate_tissues(n_subjects: int = 30, n_genes: int = 500, *, effect: float = 0.5, rng: Seed = 0) -> AnnData:
    """Simulated log expression of six tissues in each subject, in long form.

    Tissues of one `organ` share a mean: three of the brain, two lymphoid ones, and the liver. The gene set
    `"housekeeping"` is constant, `"metabolic"` differs only in the liver, and `"identity"` between all organs.
    :func:`scanpy_hdtest.pp.to_tensor` makes the tensor.

    Parameters
    ----------
    n_subjects, n_genes
        The size of the study.
    effect
        The standard deviation of the differences between organs, in units of the noise; 0 for none.
    rng
        A seed or a generator.

    Returns
    -------
    A row for each `subject` and `tissue`, the true genes × tissues mean in `varm["mean"]`, and the sets in
    `uns["gene_sets"]`.

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> hd.datasets.simulate_tissues(n_subjects=10).shape
    (60, 500)
    """
    from anndata import AnnData

    check_count("n_subjects", n_subjects, 1)
    check_count("n_genes", n_genes, 15)
    rng = np.random.default_rng(rng)
    genes = numbered("gene", n_genes)
    organ_of, organs = pd.factorize(pd.Series(_ORGANS))
    set_of = np.arange(n_genes) * 3 // n_genes
    differs = (set_of == 2) | ((set_of == 1) & (np.asarray(organs) == "liver")[:, None])
    mean = rng.normal(5, 1, n_genes) + (effect * rng.standard_normal(differs.shape) * differs)[organ_of]
    loadings = rng.standard_normal((4, n_genes))
    values = mean + correlated(rng, loadings, n_subjects, 1) + correlated(rng, loadings, n_subjects, len(_ORGANS))
    labels = [(subject, *tissue) for subject in numbered("subject", n_subjects) for tissue in _ORGANS.items()]
    obs = pd.DataFrame(labels, columns=["subject", "tissue", "organ"], index=[f"{s}_{t}" for s, t, _ in labels])
    obs = obs.astype({"subject": "category", "tissue": pd.CategoricalDtype(list(_ORGANS)), "organ": "category"})
    sets = {name: genes[set_of == i] for i, name in enumerate(("housekeeping", "metabolic", "identity"))}
    truth = pd.DataFrame(mean.T, index=genes, columns=list(_ORGANS))
    return AnnData(values.reshape(-1, n_genes), obs=obs, var=truth[[]], varm={"mean": truth}, uns={"gene_sets": sets})
