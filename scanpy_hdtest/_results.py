"""The result of a call as it is stored in `uns`: only values that both file formats keep unchanged."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ._errors import Untestable
from ._limits import MAX_STORED_CONTRIBUTIONS
from ._nulls import LEVELS
from ._statistics import Outcome
from ._types import Array

#: The layout of a stored result, which `docs/results.md` describes.
SCHEMA = 1
LABELS = ("split", "gene_set", "group", "reference")


@dataclass(eq=False)
class Row:
    split: str
    gene_set: str
    group: str
    reference: str
    outcome: Outcome | Untestable
    notes: Sequence[str] = ()
    #: Set where a row is not corrected together with all the others.
    pval_adj: float | None = None
    #: Further columns that are not numbers.
    text: dict[str, str] = field(default_factory=dict)

    @property
    def labels(self) -> tuple[str, ...]:
        return self.split, self.gene_set, self.group, self.reference


def frame(columns: Mapping[str, Any]) -> pd.DataFrame:
    """A table with text as plain objects, which every supported anndata writes."""
    arrays = {
        name: np.asarray(values) if not _is_text(values) else pd.Series(list(values), dtype=object)
        for name, values in columns.items()
    }
    return pd.DataFrame(arrays)


def _is_text(values: Any) -> bool:
    return isinstance(next(iter(values), None), str)


def table(rows: Sequence[Row], adjusted: Array) -> pd.DataFrame:
    outcomes = [row.outcome if isinstance(row.outcome, Outcome) else None for row in rows]

    def each(value: Any, missing: Any = math.nan) -> list[Any]:
        return [missing if outcome is None else value(outcome) for outcome in outcomes]

    columns: dict[str, Any] = {name: [row.labels[i] for row in rows] for i, name in enumerate(LABELS)}
    columns |= {
        "method": each(lambda o: o.method, ""),
        "null": each(lambda o: o.calibration.null, ""),
        "n_units": each(lambda o: o.n_units, 0),
        "n_genes": each(lambda o: o.n_genes, 0),
        "statistic": each(lambda o: o.statistic),
        "pval": each(lambda o: o.calibration.pval),
        "pval_adj": adjusted,
        "log10_pval": each(lambda o: o.calibration.log_pval / math.log(10)),
        "pval_asymptotic": each(lambda o: o.pval_asymptotic),
    }
    for name in next(outcome for outcome in outcomes if outcome is not None).extras:
        columns[name] = each(lambda o, name=name: o.extras[name])
    columns["n_resamples"] = each(lambda o: o.calibration.n_resamples, 0)
    columns |= {name: [row.text[name] for row in rows] for name in rows[0].text}
    columns["note"] = [note_of(row) for row in rows]
    return frame(columns)


def note_of(row: Row) -> str:
    if isinstance(row.outcome, Untestable):
        return " ".join([str(row.outcome), *row.notes])
    return " ".join([*row.notes, row.outcome.note]).strip()


def nulls(rows: Sequence[Row]) -> dict[str, Array]:
    """Each row's calibrated null as quantiles, and its published one as degrees of freedom."""
    quantiles = np.full((len(rows), len(LEVELS)), np.nan, dtype=np.float32)
    dfs = np.full((len(rows), 2), np.nan)
    families = np.full(len(rows), "", dtype=object)
    for i, row in enumerate(rows):
        if isinstance(row.outcome, Outcome):
            if (found := row.outcome.calibration.quantiles) is not None:
                quantiles[i] = np.clip(found, -1e30, 1e30)
            if (reference := row.outcome.reference) is not None:
                families[i] = reference.family
                dfs[i] = (reference.df1, reference.df2)
    return {"levels": LEVELS.copy(), "quantiles": quantiles, "family": families, "df": dfs}


class Contributions:
    """Each gene's term of `distance_sq`. That does not depend on the gene set, so sets share one vector."""

    def __init__(self, n_comparisons: int, names: Array, sets: Mapping[str, Array]) -> None:
        self.sets = sets
        self.used = np.unique(np.concatenate(list(sets.values())))
        self.names = names[self.used]
        self.n_comparisons = n_comparisons
        self.wanted = n_comparisons * len(self.used) <= MAX_STORED_CONTRIBUTIONS
        self.values = np.zeros((n_comparisons, len(self.used) * self.wanted))

    def take(self, comparison: int, gene_set: str, outcome: Outcome | Untestable) -> None:
        """Move an outcome's terms here."""
        if isinstance(outcome, Outcome):
            if self.wanted and outcome.gene_terms is not None:
                self.values[comparison, np.searchsorted(self.used, self.sets[gene_set])] = outcome.gene_terms
            outcome.gene_terms = None

    def stored(self, order: Sequence[tuple[int, int]]) -> dict[str, Any]:
        """`order` gives the comparison and the set of each row of the table."""
        comparisons, sets = np.array(order).T
        return {
            "genes": self.names,
            "values": self.values,
            "comparison": comparisons,
            "set": sets,
            "set_genes": np.searchsorted(self.used, np.concatenate(list(self.sets.values()))),
            "set_starts": np.cumsum([0, *map(len, self.sets.values())]),
        }
