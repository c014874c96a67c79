"""What a reader should know about one comparison among samples, and what to do about it."""

from __future__ import annotations

import numpy as np

from ..._errors import preview
from .model import Layout
from .weights import Weights

_LOW_WEIGHT = 0.15
_ALPHA = 0.05


def design_notes(layout: Layout, weights: Weights, n_assignments: int) -> list[str]:
    notes = []
    if n_assignments < 1 / _ALPHA:
        notes.append(
            f"The samples can be assigned in only {n_assignments} ways, so a p-value below {1 / n_assignments:.2g} "
            "leans on normal noise, and a chance likeness among donors can pass for an effect. Check the genes."
        )
    if layout.unpaired.any():
        notes.append(f"{layout.unpaired.sum()} unpaired samples are compared with each other, and count for less.")
    if weights.n_emptied:
        notes.append(
            f"The samples hardly vary in {weights.n_emptied} direction{'s' * (weights.n_emptied > 1)}, as after a "
            "batch correction or with repeated samples, and the test allows for that. It is safer to test uncorrected "
            "values, with the batch as a covariate."
        )
    noisy = weights.height < np.median(weights.height) + np.log(_LOW_WEIGHT)
    if noisy.any():
        notes.append(
            f"Much noisier than the other samples, and given little weight: {preview(np.unique(layout.names[noisy]))}."
        )
    return notes
