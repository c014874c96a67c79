"""The rules that judge `python -m benchmarks.calibration`, which must be able to fail."""

import numpy as np
import pandas as pd
import pytest

import scanpy_hdtest as hd
from benchmarks.calibration import __main__ as command
from benchmarks.calibration import targets
from benchmarks.calibration.measure import Row
from benchmarks.calibration.structures import Normal

SIZE_TARGETS = [targets.holds_size, targets.near_size, targets.under_seven_percent, targets.under_ten_percent]


def table(times_alpha, null="rotation"):
    pvals = (np.arange(10_000) + 0.5) / 10_000 / times_alpha
    return pd.DataFrame({"pval": pvals, "null": null, "note": "pval leans on something."})


@pytest.mark.parametrize("target", SIZE_TARGETS)
def test_neither_a_note_nor_a_refusal_excuses_a_false_positive(target):
    assert target(table(1))
    assert not target(table(2.1))
    assert not target(table(1).assign(pval=lambda rows: rows["pval"].where(rows["pval"] > 0.1)))


def test_the_far_tail_is_judged_and_permuting_is_held_to_alpha():
    heavy_tail = table(1)
    heavy_tail.loc[:39, "pval"] = 1e-4
    assert not targets.near_size(heavy_tail)
    assert targets.holds_size(table(1.3))
    assert not targets.holds_size(table(1.3, "permutation"))


def test_every_tool_has_a_row():
    measured = {row.tool for rows, *_ in command.TABLES.values() for row in rows}
    assert measured == set(hd.tl.__all__)


@pytest.mark.parametrize(("variance", "status", "verdict"), [(1, 0, "| met |"), (4, 1, "| **missed** |")])
def test_the_exit_status_follows_the_rates(monkeypatch, capsys, variance, status, verdict):
    row = Row("covariance_test", Normal((20, 20), 10, first_variance=variance), 200, n_resamples=99)
    monkeypatch.setattr(command, "TABLES", {"made-up": ([row], command.sizes, targets.under_ten_percent)})
    assert command.main([]) == status
    assert verdict in capsys.readouterr().out
