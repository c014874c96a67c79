"""The rows that a call's tests give, and what is kept beside them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import Untestable
from .._limits import MAX_STORED_CONTRIBUTIONS
from .._study import Hypothesis
from .._types import Array
from .outcome import Outcome


@dataclass(eq=False)
class Row:
    hypothesis: Hypothesis
    gene_set: str
    outcome: Outcome | Untestable
    #: Set where a row is not corrected together with all the others.
    pval_adj: float | None = None
    #: Further columns of text, which a refused row has too.
    text: dict[str, str] = field(default_factory=dict)

    @property
    def labels(self) -> dict[str, str]:
        asked = self.hypothesis
        return {"split": asked.split, "gene_set": self.gene_set, "group": asked.group, "reference": asked.reference}

    @property
    def note(self) -> str:
        if isinstance(self.outcome, Untestable):
            return " ".join([str(self.outcome), *self.hypothesis.notes])
        return " ".join([*self.hypothesis.notes, self.outcome.note]).strip()

    @property
    def located_note(self) -> str:
        """The note, for a message that must say which row it is about."""
        where = " / ".join(label for label in self.labels.values() if label)
        return f"For {where}: {self.note}" if where else self.note


@dataclass(frozen=True, eq=False)
class Results:
    rows: list[Row]
    #: Further tables and arrays, under the keys that they get in `uns`.
    further: dict[str, Any] = field(default_factory=dict)


def require_any(rows: Sequence[Row]) -> None:
    """A call of which nothing can be tested is an error, not a table of NaN."""
    if all(isinstance(row.outcome, Untestable) for row in rows):
        several = f"None of the {len(rows)} tests can be made. " if len(rows) > 1 else ""
        raise Untestable(several + rows[0].located_note)


class Contributions:
    """Each gene's term of `distance_sq`. That does not depend on the gene set, so sets share one vector."""

    def __init__(self, n_hypotheses: int, sets: Mapping[str, Array], wanted: bool) -> None:
        self.sets = list(sets.values())
        self.used = np.unique(np.concatenate(self.sets)) if wanted else np.empty(0, dtype=np.intp)
        self.wanted = wanted and n_hypotheses * len(self.used) <= MAX_STORED_CONTRIBUTIONS
        self.values = np.zeros((n_hypotheses, len(self.used) * self.wanted))

    def take(self, hypothesis: int, gene_set: int, outcome: Outcome | Untestable) -> None:
        """Move an outcome's terms here."""
        if isinstance(outcome, Outcome):
            if self.wanted and outcome.gene_terms is not None:
                self.values[hypothesis, np.searchsorted(self.used, self.sets[gene_set])] = outcome.gene_terms
            outcome.gene_terms = None

    def stored(self, order: Sequence[tuple[int, int]], names: Array) -> dict[str, Any]:
        """`order` gives the hypothesis and the set of each row of the table."""
        hypotheses, sets = np.array(order).T
        return {
            "genes": names[self.used],
            "values": self.values,
            "comparison": hypotheses,
            "set": sets,
            "set_genes": np.searchsorted(self.used, np.concatenate(self.sets)),
            "set_starts": np.cumsum([0, *map(len, self.sets)]),
        }
