"""The simulated studies hold what their docstrings say was planted."""

import numpy as np
import pytest

import scanpy_hdtest as hd

SMALL = {
    "cohort": lambda **more: hd.datasets.simulate_cohort(4, 5, 500, **more),
    "screen": lambda **more: hd.datasets.simulate_screen(4, 4, 500, **more),
}


def log2_ratio(adata, rows, reference):
    """Of summed counts, with the typical gene taken as unchanged."""
    sums = [np.asarray(adata.X[chosen.to_numpy()].sum(axis=0)).ravel() + 0.5 for chosen in (rows, reference)]
    ratio = np.log2(sums[0] / sums[1])
    return ratio - np.median(ratio)


def test_a_cohort_shows_its_planted_fold_changes():
    adata = hd.datasets.simulate_cohort(n_genes=500)
    monocytes = adata.obs["cell_type"] == "Monocyte"
    treated = adata.obs["condition"] == "treated"
    planted = adata.varm["log2fc"]["Monocyte"].to_numpy()
    found = log2_ratio(adata, monocytes & treated, monocytes & ~treated)
    assert np.abs(found - planted)[planted != 0].mean() < 0.25
    assert set(adata.var_names[planted > 0]) == set(adata.uns["gene_sets"]["Defence"])


def test_a_screen_shows_its_planted_fold_changes_less_the_cells_that_escape():
    adata = hd.datasets.simulate_screen(n_targets=4, n_cells=400, n_genes=500)
    in_batch = adata.obs["batch"] == "batch3"
    target = adata.obs["target"]
    planted = adata.varm["log2fc"]["KO1"].to_numpy()
    found = log2_ratio(adata, in_batch & (target == "KO1"), in_batch & (target == "non-targeting"))
    assert np.abs(found - np.log2(0.2 + 0.8 * 2**planted))[planted != 0].mean() < 0.25


def test_unpaired_donors_are_in_one_condition_each():
    assert (SMALL["cohort"](paired=False).obs.groupby("donor", observed=True)["condition"].nunique() == 1).all()


@pytest.mark.parametrize("simulate", SMALL.values(), ids=SMALL)
def test_a_simulation_follows_its_seed_and_can_be_saved(simulate, tmp_path):
    assert np.array_equal(simulate().X.toarray(), simulate().X.toarray())
    assert not np.array_equal(simulate().X.toarray(), simulate(rng=1).X.toarray())
    assert not simulate(effect=0).varm["log2fc"].to_numpy().any()
    simulate().write_h5ad(tmp_path / "a.h5ad")
