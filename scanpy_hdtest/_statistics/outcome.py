"""What one test finds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import Untestable
from .._nulls import Calibration, Distribution
from .._types import Array

#: A null variance below this share of the squared null mean is rounding error.
VARIANCE_FLOOR = 1e-13
NO_VARIATION = "The units do not vary within groups, so there is nothing to judge a difference against."


@dataclass(eq=False)
class Outcome:
    method: str
    n_units: int
    n_genes: int
    statistic: float
    calibration: Calibration
    #: The published null distribution, if it has a closed form.
    published: Distribution | None
    notes: list[str] = field(default_factory=list)
    #: Further columns of the result table.
    extras: dict[str, Any] = field(default_factory=dict)
    #: Each gene's term of `distance_sq`.
    gene_terms: Array | None = None

    @property
    def pval_asymptotic(self) -> float:
        return math.nan if self.published is None else float(self.published.sf(self.statistic))

    @property
    def note(self) -> str:
        return " ".join(note for note in (*self.notes, self.calibration.note) if note)

    def scale_effect(self, distance: float, size: float = 1.0) -> None:
        for name in ("distance_sq", "distance_sq_se"):
            self.extras[name] *= distance
        for name in ("effect_size", "effect_size_se"):
            self.extras[name] *= size
        if self.gene_terms is not None:
            self.gene_terms = self.gene_terms * distance


def pvals_of(outcomes: Sequence[Outcome | Untestable]) -> Array:
    return np.array([o.calibration.pval if isinstance(o, Outcome) else np.nan for o in outcomes])


def dropped_genes(count: int) -> list[str]:
    return [f"{count} constant gene{'s' * (count > 1)} left out."] if count else []
