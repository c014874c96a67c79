"""A simulated perturbation screen."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from .._errors import check_count
from .._types import Array, Seed
from ._parts import FEWEST_GENES, abundances, correlated, numbered, sequence, unrelated_sets, well_expressed

if TYPE_CHECKING:
    from anndata import AnnData

_CONTROL = "non-targeting"
_N_CONTROL_GUIDES = 20
_GUIDES_PER_TARGET = 2
#: Each batch's relative depth.
_BATCHES = {"batch1": 1.0, "batch2": 0.6, "batch3": 1.4}
#: The share of a guide's cells in which it does nothing.
_ESCAPING = 0.2


def simulate_screen(
    n_targets: int = 40, n_cells: int = 80, n_genes: int = 1000, *, effect: float = 1.0, rng: Seed = 0
) -> AnnData:
    """Simulated counts from a CRISPR screen, with knock-outs, negative controls and three batches.

    The first quarter of the knock-outs do something, from strong to faint. In turn, they lower the set
    `"Signalling"`, raise the set `"Stress"`, or lower a single gene. A fifth of their cells escape. Batches differ in
    depth and expression, and each guide is spread unevenly over them, so the batch has to be adjusted for.

    Parameters
    ----------
    n_targets
        The number of knock-outs. Each has two guides, and the controls have 20.
    n_cells
        The typical number of cells for each knock-out.
    n_genes
        The number of genes, at least 500.
    effect
        A factor on every log fold change; 0 makes every knock-out null.
    rng
        A seed or a generator.

    Returns
    -------
    Sparse counts with `target` (`"non-targeting"` for the controls), `guide` and `batch` in `obs`, the planted
    genes × knock-outs `varm["log2fc"]`, and the sets in `uns["gene_sets"]`: the two above, and 20 random ones.

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.simulate_screen(n_targets=12, n_cells=20)
    >>> (adata.varm["log2fc"] != 0).sum().head(4).to_dict()
    {'KO01': 40, 'KO02': 40, 'KO03': 1, 'KO04': 0}
    """
    from anndata import AnnData

    check_count("n_targets", n_targets, 1)
    check_count("n_cells", n_cells, 1)
    check_count("n_genes", n_genes, FEWEST_GENES)
    rng = np.random.default_rng(rng)
    genes = numbered("gene", n_genes)
    targets = numbered("KO", n_targets)
    abundance = abundances(rng, n_genes)
    expressed = well_expressed(rng, abundance)
    members = {"Signalling": expressed[:40], "Stress": expressed[40:80]}
    singles = np.argsort(-abundance)[n_genes // 20 :]
    log2fc = pd.DataFrame(_responses(members, singles, n_genes, n_targets), index=genes, columns=targets) * effect
    sets = {name: genes[positions] for name, positions in members.items()} | unrelated_sets(rng, genes, 20)

    loadings = rng.standard_normal((4, n_genes))
    baseline = {batch: abundance + 0.3 * correlated(rng, loadings) for batch in _BATCHES}
    guides = dict.fromkeys(numbered("NT", _N_CONTROL_GUIDES), _CONTROL)
    guides |= {guide: target for target in targets for guide in numbered(f"{target}g", _GUIDES_PER_TARGET)}

    blocks = []
    labels = []
    for guide, target in guides.items():
        response = 0.0 if target == _CONTROL else np.log(2) * log2fc[target].to_numpy()
        n_guide_cells = max(round(n_cells / _GUIDES_PER_TARGET * rng.lognormal(0, 0.3)), 1)
        sizes = rng.multinomial(n_guide_cells, rng.dirichlet([3.0] * len(_BATCHES)))
        for (batch, depth), size in zip(_BATCHES.items(), sizes, strict=True):
            perturbed = rng.random((size, 1)) > _ESCAPING
            blocks.append(sequence(rng, baseline[batch] + perturbed * response, loadings, size, depth))
            labels += [(target, guide, batch)] * size
    obs = pd.DataFrame(labels, columns=["target", "guide", "batch"], index=numbered("cell", len(labels)))
    counts = sparse.vstack(blocks, format="csr")
    return AnnData(counts, obs=obs.astype("category"), var=log2fc[[]], varm={"log2fc": log2fc}, uns={"gene_sets": sets})


def _responses(members: dict[str, Array], singles: Array, n_genes: int, n_targets: int) -> Array:
    """Genes × knock-outs log2 fold changes."""
    log2fc = np.zeros((n_genes, n_targets))
    profile = np.geomspace(2.5, 0.3, 40)
    for target, strength in enumerate(np.geomspace(1, 0.25, -(-n_targets // 4))):
        if target % 3 == 0:
            log2fc[members["Signalling"], target] = -strength * profile
        elif target % 3 == 1:
            log2fc[members["Stress"], target] = 0.7 * strength * profile
        else:
            log2fc[singles[target % len(singles)], target] = -4 * strength
    return log2fc
