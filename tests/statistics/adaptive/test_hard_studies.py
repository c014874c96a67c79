"""Studies of the kinds that have misled other tools, and real ones with a known answer.

Rates of false positives need many studies, and are in `benchmarks/power`.
"""

import numpy as np
import pandas as pd
import pytest

import scanpy_hdtest as hd
from scanpy_hdtest._errors import Untestable
from scanpy_hdtest._statistics.adaptive.model import SampleModel
from scanpy_hdtest._statistics.adaptive.samples import compare_samples
from tests.helpers import needs_data, public

from .studies import compare, simulate


def test_many_genes_that_rise_do_not_pull_the_rest_down():
    found = compare(*simulate((8, 8), 1000, folds=[4] * 100))
    assert (found.gene_pval_adj[:100] < 0.05).all()
    assert abs(np.median(found.log2fc[100:])) < 0.02


def test_genes_that_are_on_in_one_small_group_are_tested_and_have_finite_changes():
    counts, groups = simulate((40, 4), folds=[0.5] * 10)
    counts[:40, :10] = 0
    found = compare(counts, groups)
    assert found.pval < 0.001
    assert (found.gene_pval_fwer[:10] < 0.05).all()
    assert ((found.log2fc[:10] > 5) & (found.log2fc[:10] < 10)).all()


def test_a_batch_that_was_regressed_out_is_found_and_allowed_for():
    counts, groups = simulate((12, 12), 1000)
    batches = np.eye(4)[np.arange(24) % 4]
    values = np.log1p(counts)
    values -= batches @ np.linalg.lstsq(batches, values - values.mean(axis=0), rcond=None)[0]
    found = compare(values, groups, counts=False)
    assert "hardly vary in 3 directions" in " ".join(found.notes)
    assert found.pval_broad > 0.01


def test_a_small_noisy_group_is_not_taken_for_a_changed_one():
    spread = np.repeat([0.2, 0.4], [16, 4])[:, None]
    found = [compare(*simulate((16, 4), 600, spread=spread, seed=seed), n_resamples=99) for seed in range(20)]
    assert np.mean([each.pval for each in found]) > 0.3
    assert np.mean(np.concatenate([each.gene_pval for each in found]) < 0.01) < 0.02


def test_a_very_noisy_sample_is_named_and_hides_nothing():
    spread = np.where(np.arange(12) == 3, 1.2, 0.2)[:, None]
    found = compare(*simulate((6, 6), folds=[3], spread=spread))
    assert "given little weight: '3'" in " ".join(found.notes)
    assert found.gene_pval_fwer[0] < 0.05


def test_an_extreme_value_leaves_signs_in_agreement_and_its_sample_is_named():
    counts, groups = simulate((10, 10), folds=[4])
    counts[2, 0] *= 60
    found = compare(counts, groups)
    assert (np.sign(found.z) == np.sign(found.log2fc)).all()
    assert "the sample '2' hides the change" in " ".join(found.notes)


def test_an_extreme_value_at_the_end_of_a_slope_makes_no_gene_significant():
    counts, _ = simulate((10, 10), 300)
    dose = np.r_[np.linspace(0, 1, 19), 3]
    counts[-1, 0] *= 30
    found = compare_samples(counts, SampleModel(dose), counts=True)
    assert found.gene_pval[0] > 0.01
    assert "the sample '19' makes the fold change of '0'" in " ".join(found.notes)


def test_genes_that_are_high_in_one_donor_do_not_head_the_table():
    counts, groups = simulate((3, 3), 2000)
    counts[0, :10] *= 12
    assert compare(counts, groups).gene_pval_adj[:10].min() > 0.05


def test_a_covariate_that_repeats_the_groups_is_refused():
    counts, groups = simulate((5, 5))
    with pytest.raises(Untestable, match="confounded with the groups"):
        compare(counts, groups, covariates=3.0 - 2 * groups)


def test_a_group_of_one_is_refused_by_its_samples_name():
    with pytest.raises(Untestable, match="'5' is alone in its group"):
        compare(*simulate((5, 1)))


def test_three_against_three_carries_a_note():
    assert "only 10 ways" in compare(*simulate((3, 3))).notes[0]


def by_donor(adata, groupby="condition", **options):
    hd.tl.compare_groups(adata, groupby, sample_key="donor", **options)
    return hd.get.results(adata).iloc[0], hd.get.genes(adata).set_index("gene")


@pytest.fixture
def kang():
    adata = public("kang_bcells_8donors")
    return adata[adata.obs["multiplets"] == "singlet"].copy()


@pytest.mark.parametrize("seed", range(3))
@needs_data
def test_the_knocked_out_gene_comes_first_in_the_pig(seed):
    adata = public("pig_airway_7donors")
    genes = by_donor(adata[adata.obs["cell_type"] == "Secretory cell"].copy(), reference="WT", rng=seed)[1]
    assert genes.index[0] == "CFTR"
    assert genes.loc["CFTR", "pval_fwer"] < 0.05
    assert genes.loc["CFTR", "log2fc"] < -1


@needs_data
def test_sex_shows_in_microglia_without_xist():
    adata = public("velmeshev_asd_23donors")
    expressing = pd.Series(adata[:, "XIST"].X.toarray().ravel() > 0, adata.obs_names)
    female = expressing.groupby(adata.obs["donor"], observed=True).transform("mean") > 0.1
    microglia = adata[adata.obs["cell_type"] == "Microglia", adata.var_names != "XIST"].copy()
    microglia.obs["sex"] = female.map({True: "female", False: "male"})
    row, genes = by_donor(microglia, "sex")
    assert row["pval"] < 0.01
    assert {"UTY", "USP9Y"} <= set(genes.index[:5])


@needs_data
def test_interferon_genes_rise_in_kang_and_keep_their_changes_under_a_mask(kang):
    genes = by_donor(kang)[1]
    assert "ISG15" in genes.index[:10]
    assert genes.loc["ISG15", "z"] > 0
    # The genes that rose most would give size factors that make the others fall.
    chosen = genes.nlargest(1000, "log2fc").index
    masked = by_donor(kang, mask_var=kang.var_names.isin(chosen))[1]
    assert abs(np.median(masked["log2fc"] - genes.loc[chosen, "log2fc"])) < 0.02


@needs_data
def test_the_distance_in_kang_stays_with_few_cells_or_few_counts(kang):
    rng = np.random.default_rng(0)
    shuffled = kang[rng.permutation(kang.n_obs)]
    few_cells = shuffled[shuffled.obs.groupby(["donor", "condition"], observed=True).cumcount() < 15].copy()
    shallow = kang.copy()
    shallow.X.data[:] = rng.binomial(shallow.X.data.astype(int), 0.4)
    whole = by_donor(kang)[0]["distance"]
    assert [by_donor(each)[0]["distance"] for each in (few_cells, shallow)] == pytest.approx([whole, whole], rel=0.1)
