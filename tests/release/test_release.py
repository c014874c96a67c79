"""The compatibility promise: what release 52684b3 gave, and how it was called, still holds. Additions are free.

The frozen values are the release's, but for the corrected results that `docs/upgrading.md` lists.
"""

import json
import math
import re
from pathlib import Path

import pytest

import scanpy_hdtest as hd

from . import freeze
from .calls import ARRAYS, TOOLS

FROZEN = json.loads(Path(__file__).with_name("52684b3.json").read_text(encoding="utf-8"))
RESAMPLED = {"permutation", "rotation", "bootstrap"}
# Bayes factors come from random projections of principal axes, whose last digits differ between BLAS builds.
PROJECTED = 1e-6
# These stood on every row of a kind of design, and the docs now say them instead.
RETIRED_NOTES = {
    "With few samples, pval leans on symmetric differences; skew makes it too small.",
    "The groups differ in size, and pval leans on their variances being equal.",
    "The variances differ, so a small pval leans on the groups being large.",
}


def assert_holds(found, frozen, where, rel=1e-9):
    """All that was frozen is still there, and the same."""
    if isinstance(frozen, dict):
        for key in frozen:
            assert key in found, f"{where} lacks {key}"
            assert_holds(found[key], frozen[key], f"{where}/{key}", rel)
    elif isinstance(frozen, list):
        assert len(found) == len(frozen), where
        for i, pair in enumerate(zip(found, frozen, strict=True)):
            assert_holds(*pair, f"{where}/{i}", rel)
    elif where.endswith("/note"):
        # A row may come to say more, but not less.
        for sentence in set(re.split(r"(?<=\.) ", frozen)) - RETIRED_NOTES:
            assert sentence in found, where
    elif isinstance(frozen, float):
        assert found == pytest.approx(frozen, rel=rel, abs=0 if "pval" in where else rel / 100, nan_ok=True), where
    else:
        assert found == frozen, where


def assert_row_holds(found, frozen, where, rel):
    frozen = dict(frozen)
    assert_holds(found["note"], frozen.pop("note"), f"{where}/note")
    if sketched := re.search(r"standard error of ([\d.]+)%", found["note"]):
        error = 3 * float(sketched[1]) / 100
        assert found["statistic"] == pytest.approx(frozen["statistic"], rel=error), where
        frozen = {key: value for key, value in frozen.items() if key == "distance_sq" or not isinstance(value, float)}
    elif frozen["null"] in RESAMPLED and frozen["n_resamples"] and found["pval"] != frozen["pval"]:
        # Other draws are no break, if the p-values agree within three standard errors of their difference.
        error = math.sqrt(2 * frozen["pval"] * (1 - frozen["pval"]) / frozen["n_resamples"])
        assert found["pval"] == pytest.approx(frozen["pval"], abs=3 * error + 1e-9), where
        frozen = {key: frozen[key] for key in frozen.keys() - {"pval", "pval_adj", "log10_pval", "n_resamples"}}
    assert_holds(found, frozen, where, rel)


def rows_of(table):
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


@pytest.mark.parametrize("name", TOOLS)
def test_stored_results(name):
    found, frozen = freeze.run_tool(name), dict(FROZEN[name])
    rel = PROJECTED if name.startswith("bayes") else 1e-9
    table = frozen.pop("results")
    assert [column for column in found["results"] if column in table] == list(table)
    for i, pair in enumerate(zip(rows_of(found["results"]), rows_of(table), strict=True)):
        assert_row_holds(*pair, f"results/{i}", rel)
    assert_holds(found, frozen, name, rel)


@pytest.mark.parametrize("name", ARRAYS)
def test_returned_values(name):
    assert_holds(freeze.run_array(name), FROZEN[name], name, PROJECTED if "bayes" in name else 1e-9)


def test_signatures():
    found = freeze.signatures()
    for name, frozen in FROZEN["signatures"].items():
        positional = [parameter for parameter in frozen if parameter[1] != "KEYWORD_ONLY"]
        assert found[name][: len(positional)] == positional, name
        assert all(parameter in found[name] for parameter in frozen), name
        assert not [new for new in found[name] if new not in frozen and "_empty" in new[2]], f"{name} requires more"


def test_flags():
    found = freeze.flags()
    for command, frozen in FROZEN["flags"].items():
        assert frozen.items() <= found[command].items(), command
        assert not [flag for flag in found[command].keys() - frozen if found[command][flag][0]], command


def test_the_calls_cover_every_released_function_route_and_null():
    released = {name.removeprefix("scanpy_hdtest.") for name in FROZEN["signatures"]}
    called = {f"tl.{function}" for function, *_ in TOOLS.values()} | {name.partition("-")[0] for name in ARRAYS}
    for module in ("tl", "stats", "pp"):
        functions = {f"{module}.{name}" for name in getattr(hd, module).__all__ if name.islower()}
        assert functions & released <= called
    used = {key: {v for name in TOOLS for v in FROZEN[name]["params"][key].split(", ")} for key in ("route", "null")}
    assert used["route"] == {"aggregate", "gram", "points", "scatter", "sketch", "tiles"}
    assert used["null"] == {"asymptotic", "cumulant", *RESAMPLED}
