"""A simulated study of donors, with the unevenness of a real one."""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from .._errors import check_count
from .._types import Array, Seed
from ._parts import FEWEST_GENES, abundances, correlated, numbered, sequence, unrelated_sets, well_expressed

if TYPE_CHECKING:
    from anndata import AnnData

#: How common each cell type is, relative to `n_cells`.
_CELL_TYPES = {"B": 0.7, "Monocyte": 1.1, "NK": 0.6, "T": 1.6}
_CONDITIONS = ("control", "treated")
#: Where each planted set lies among the well-expressed genes.
_PLANTED = {
    "Defence": slice(0, 40),
    "Defence, early genes": slice(0, 20),
    "Growth": slice(40, 90),
    "Ageing": slice(90, 130),
}


def simulate_cohort(
    n_donors: int = 12,
    n_cells: int = 50,
    n_genes: int = 2000,
    *,
    paired: bool = True,
    effect: float = 1.0,
    rng: Seed = 0,
) -> AnnData:
    """Simulated counts of four blood cell types from donors, with and without a treatment.

    As in a real study, samples differ in depth and in their numbers of cells, most genes are rare, and some vary far
    more between donors than others. Each cell type answers the treatment in its own way:

    - Monocytes raise the set `"Defence"`, a few of its genes more than tenfold, and lower the set `"Growth"`.
    - B cells raise three genes of `"Defence"`, and nothing else.
    - T cells change every gene a little.
    - NK cells do not respond.

    Age raises the set `"Ageing"` in every cell type.

    Parameters
    ----------
    n_donors
        The number of donors.
    n_cells
        The typical number of cells for each donor, condition and cell type.
    n_genes
        The number of genes, at least 500.
    paired
        Whether every donor is in both conditions, or each in one.
    effect
        A factor on every log fold change of the treatment; 0 makes every comparison of conditions null.
    rng
        A seed or a generator.

    Returns
    -------
    Sparse counts with `donor`, `condition`, `cell_type` and `age` in `obs`, the planted genes × cell types
    `varm["log2fc"]`, and the sets in `uns["gene_sets"]`: those above, a part of `"Defence"`, and 60 random ones.

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.simulate_cohort(n_donors=4, n_genes=500)
    >>> (adata.varm["log2fc"] != 0).sum().to_dict()
    {'B': 3, 'Monocyte': 90, 'NK': 0, 'T': 500}
    """
    from anndata import AnnData

    check_count("n_donors", n_donors, 2)
    check_count("n_cells", n_cells, 1)
    check_count("n_genes", n_genes, FEWEST_GENES)
    rng = np.random.default_rng(rng)
    genes = numbered("gene", n_genes)
    abundance = abundances(rng, n_genes)
    expressed = well_expressed(rng, abundance)
    members = {name: expressed[where] for name, where in _PLANTED.items()}
    log2fc = pd.DataFrame(_responses(rng, members, n_genes), index=genes) * effect
    sets = {name: genes[positions] for name, positions in members.items()} | unrelated_sets(rng, genes, 60)

    loadings = rng.standard_normal((4, n_genes))
    baseline = {kind: abundance + rng.normal(0, 0.5, n_genes) for kind in _CELL_TYPES}
    spread = rng.lognormal(np.log(0.2), 0.5, n_genes)
    ages = rng.uniform(25, 75, n_donors).round(1)
    personal = spread * correlated(rng, loadings, n_donors)
    personal[:, members["Ageing"]] += 0.01 * (ages[:, None] - 50)

    blocks = []
    labels = []
    for (donor, name), treated in product(enumerate(numbered("donor", n_donors)), (0, 1)):
        if not paired and treated != donor % 2:
            continue
        depth = rng.lognormal(0, 0.3)
        captured = rng.lognormal(0, 0.35)
        for kind, share in _CELL_TYPES.items():
            size = max(rng.poisson(n_cells * share * captured), 1)
            log_rate = baseline[kind] + personal[donor] + 0.4 * spread * correlated(rng, loadings)
            log_rate += treated * np.log(2) * log2fc[kind].to_numpy()
            blocks.append(sequence(rng, log_rate, loadings, size, depth))
            labels += [(name, _CONDITIONS[treated], kind, ages[donor])] * size
    obs = pd.DataFrame(labels, columns=["donor", "condition", "cell_type", "age"], index=numbered("cell", len(labels)))
    obs = obs.astype(dict.fromkeys(["donor", "condition", "cell_type"], "category"))
    counts = sparse.vstack(blocks, format="csr")
    return AnnData(counts, obs=obs, var=log2fc[[]], varm={"log2fc": log2fc}, uns={"gene_sets": sets})


def _responses(rng: np.random.Generator, members: dict[str, Array], n_genes: int) -> dict[str, Array]:
    """Each cell type's log2 fold changes."""
    log2fc = {kind: np.zeros(n_genes) for kind in _CELL_TYPES}
    defence = members["Defence"]
    growth = members["Growth"]
    log2fc["Monocyte"][defence] = np.geomspace(4, 0.3, len(defence))
    log2fc["Monocyte"][growth] = -rng.uniform(0.2, 0.8, len(growth))
    log2fc["B"][defence[:3]] = [2.0, 1.6, 1.3]
    log2fc["T"] = rng.normal(0, 0.08, n_genes)
    return log2fc
