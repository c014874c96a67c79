"""Groups of single cells that differ in depth, where only their logarithms are given."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..._errors import preview, warn
from ..._types import Array
from ..hypothesis import REST, Grouping, Hypothesis

# A gap in log depth is noted if it is this large, and if chance would bring one to no more than this share of calls.
_LEAST_GAP = 0.05
_FALSE_ALARMS = 0.01


def noting_depth(hypotheses: Sequence[Hypothesis], detected: Array) -> list[Hypothesis]:
    """For logarithms, whose mean follows depth: note and warn where the sides differ in the genes `detected` a cell."""
    depths = np.log(np.maximum(detected, 1))
    least_z = -special.ndtri(_FALSE_ALARMS / 2 / len(hypotheses))
    by_grouping: dict[Grouping, tuple[Array, float]] = {}
    noted = list(hypotheses)
    gaps = {}
    for i, hypothesis in enumerate(hypotheses):
        if hypothesis.refusal or (grouping := hypothesis.grouping) is None:
            continue
        if grouping not in by_grouping:
            by_grouping[grouping] = _depth_sums(grouping, depths)
        sums, spread = by_grouping[grouping]
        group, reference = hypothesis.sides
        n_group, n_reference = hypothesis.sizes
        # The depths are centred, so the rest sums to what the group lacks.
        gap = sums[group] / n_group - (-sums[group] if reference == REST else sums[reference]) / n_reference
        if abs(gap) > max(_LEAST_GAP, least_z * spread * np.sqrt(1 / n_group + 1 / n_reference)):
            gaps[hypothesis.group] = gap
            note = f"Its cells show {np.exp(gap):.0%} as many genes as the reference's; on logarithms, depth can pass"
            noted[i] = hypothesis.noting(f"{note} for a change.")
    if gaps:
        warn(
            f"The values are logarithms, and some groups differ from their reference in depth ({preview(gaps, 3)}). "
            "That makes p-values too small, even after normalising. Give raw counts, for example with layer='counts'."
        )
    return noted


def _depth_sums(grouping: Grouping, depths: Array) -> tuple[Array, float]:
    """Each group's sum of depths, once they are centred within strata; and their standard deviation within groups."""
    units = np.concatenate(grouping.groups)
    groups = np.repeat(np.arange(len(grouping.sizes)), grouping.sizes)
    strata = np.zeros(len(units), int) if grouping.strata is None else grouping.strata[units]
    centred = depths[units] - (np.bincount(strata, depths[units]) / np.maximum(np.bincount(strata), 1))[strata]
    sums = np.bincount(groups, centred)
    return sums, float(np.std(centred - (sums / grouping.sizes)[groups]))
