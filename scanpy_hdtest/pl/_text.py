"""Labels as they are drawn: short enough to fit, and never read as mathematics."""

from __future__ import annotations

import math
import re

import pandas as pd

from .._results import LABELS

_STEPS = {"overall": "all columns", "groups": "groups found"}


def fit(label: str, width: int = 44) -> str:
    """At most two lines. What does not fit is cut from the middle, as related names differ at their ends."""
    label = " ".join(label.split())
    if len(label) > width:
        breaks = [match.end() for match in re.finditer(r"[ _/-]", label[:width])]
        cut = breaks[-1] if breaks and breaks[-1] > width / 2 else width
        if 0 < (versus := label.find(" vs ")) <= width:
            cut = versus
        rest = label[cut:].lstrip()
        label = label[:cut].rstrip() + "\n" + (rest if len(rest) <= width else "…" + rest[1 - width :])
    return label.replace("$", r"\$")


def describe(table: pd.DataFrame) -> tuple[list[str], str]:
    """What sets each row apart, and what all share. A lone row is described in full."""
    parts = {name: table[name].tolist() for name in LABELS if name in table}
    if "step" in table:
        parts["group"] = [_STEPS.get(step, group) for step, group in zip(table["step"], parts["group"], strict=True)]
    if "reference" in parts:
        parts["reference"] = [reference and f"vs {reference}" for reference in parts["reference"]]
    shared = {name: values[0] for name, values in parts.items() if len(table) > 1 and len(set(values)) == 1}
    if "group" in shared and "reference" not in shared:
        del shared["group"]
    if shared.get("reference") and "group" not in shared:
        shared["reference"] = f"Each {shared['reference']}"
    own = {name: values for name, values in parts.items() if name not in shared}
    rows = [_join({name: values[i] for name, values in own.items()}) for i in range(len(table))]
    return [row or "overall" for row in rows], _join(shared)


def _join(parts: dict[str, str]) -> str:
    comparison = f"{parts.get('group', '')} {parts.get('reference', '')}".strip()
    return " · ".join(part for part in (parts.get("split"), parts.get("gene_set"), comparison) if part)


def heading(test: pd.DataFrame) -> str:
    """The title for a plot of one test; empty if it has no labels."""
    return fit(describe(test)[0][0], 60) if any(test[name].iloc[0] for name in LABELS) else ""


def direction(test: pd.Series) -> str:
    """What a positive sign means in this row of a result of `compare_groups`. A joint test has no sign."""
    if test["reference"]:
        return fit(f"higher in {test['group']}", 40)
    return fit(f"rising with {test['group']}", 40) if test["group"] else ""


def extent(shown: int, total: int, what: str) -> str:
    return f"Top {shown:,} of {total:,} {what}" if shown < total else ""


def p_equals(log10_pval: float) -> str:
    if log10_pval < -300:
        return "$p < 10^{-300}$"
    if log10_pval >= -3:
        return f"$p = {10**log10_pval:.2g}$"
    exponent = math.floor(log10_pval)
    digits, carry = f"{10 ** (log10_pval - exponent):.1e}".split("e")
    return rf"$p = {digits} \times 10^{{{exponent + int(carry)}}}$"
