"""A few cells of the papers' tables, and the rule that judges them. `python -m benchmarks.papers` has the rest."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.papers import chi, jiamwattanapong, report, srivastava_reid, touloumis
from benchmarks.papers.experiment import Claim, Experiment, Rate, power_at_simulated_cutoff

QUICK = {
    "mean matrix, size": (touloumis.table_1("size", 10, 0.063), 400),
    "mean matrix, power": (touloumis.table_4(30, 25, "increasing", "normal", 0.647), 300),
    "two samples, size": (jiamwattanapong.experiment(1, "size", 60, 20, (0.051, 0.059, 0.053, 0.058), q=1), 200),
    "independence": (srivastava_reid.independence(1, 15, 50, 50, (0.056, 0.054), (0.612, 0.595)), 400),
    "intraclass": (srivastava_reid.intraclass(4, 15, 50, (0.0447,), (0.6695,)), 1000),
    "intraclass likelihood ratio": (srivastava_reid.intraclass(3, 25, 20, (0.0469, 0.1683), ()), 2000),
    "unirep": (chi.with_covariate(64, 10, {"T2": chi.AT_MOST, "Uncorrected": chi.FAR_ABOVE}), 300),
}


@pytest.mark.parametrize(("experiment", "replicates"), QUICK.values(), ids=QUICK)
def test_cells_are_within_three_standard_errors(experiment, replicates):
    cells = replace(experiment, replicates=replicates).run(seed=0)
    assert len(cells) == len(experiment.printed)
    assert all(cell.agrees for cell in cells), report.table(cells)


@pytest.mark.parametrize("paper", [jiamwattanapong, srivastava_reid])
def test_each_corrected_cell_is_also_run_as_printed(paper):
    def printed(reading):
        return [(each.table, each.printed) for each in paper.EXPERIMENTS if each.reading == reading]

    assert printed("corrected")
    assert printed("corrected") == printed("as printed")


def judged(printed, ours):
    experiment = Experiment("Table 0", "made up", {"test": printed}, lambda *_: {"test": Rate(ours)}, 100, 400)
    return experiment.run(seed=0)[0]


def test_the_error_combines_both_simulations():
    cell = judged(0.45, 0.7)
    assert cell.error == pytest.approx(np.sqrt(0.5 * 0.5 * (1 / 100 + 1 / 400)))
    assert not cell.agrees
    assert "miss" in report.table([cell])
    assert report.tally([cell, judged(0.45, 0.5)]).startswith("1 of 2 cells")


@pytest.mark.parametrize(("ours", "z"), [(0.3, 0), (0.7, 4), (0.02, -8 / 3)])
def test_a_claim_is_judged_from_its_nearer_end(ours, z):
    assert judged(Claim(0.1, 0.5), ours).z == pytest.approx(z)


def test_a_simulated_cutoff_adds_its_own_error():
    """With no signal, the cut-off adds the binomial variance once more."""
    rng = np.random.default_rng(0)
    rate = power_at_simulated_cutoff(*rng.normal(size=(2, 20_000)), 0.05, rng)
    assert rate.value == pytest.approx(0.05, abs=3 * np.sqrt(2 * 0.05 * 0.95 / 20_000))
    assert 0.5 < rate.cutoff_variance / (0.05 * 0.95) < 2
