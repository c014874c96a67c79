"""How arrays enter the flow: as a view, with one hypothesis and one set of all genes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from .._errors import NotFinite, require
from .._nulls import Null
from .._read import Run, Stacked, View, as_source
from .._statistics import Outcome, Results, Statistic
from .._study import Grouping, Hypothesis, MatchedSets, Response
from .._types import Matrix


def screen_response(response: Response, hypothesis: Hypothesis, statistic: Statistic, null: Null) -> Results:
    sets = MatchedSets.of_all(response.view.n_genes)
    return statistic.screen(response, statistic.admit([hypothesis], sets, null, response.run), sets, null)


def screen_one(view: View, hypothesis: Hypothesis, statistic: Statistic, null: Null, run: Run) -> Outcome:
    (row,) = screen_response(Response.of_view(view, run), hypothesis, statistic, null).rows
    return require(row.outcome)


@contextmanager
def stacked(samples: Sequence[Matrix]) -> Iterator[tuple[View, Hypothesis]]:
    """Separate matrices as one view, and the hypothesis that they are alike."""
    if len(samples) < 2:
        raise ValueError(f"Give two samples or more, each as an argument of its own; there are {len(samples)}.")
    parts = [as_source(sample, f"Sample {i + 1}") for i, sample in enumerate(samples)]
    if len(widths := {part.shape[1] for part in parts}) > 1:
        raise ValueError(f"The samples must have the same genes in their columns, but they have {sorted(widths)}.")
    source = Stacked(parts)
    sides = tuple(range(len(parts)))
    grouping = Grouping(tuple(np.split(np.arange(source.shape[0]), source.starts[1:-1])))
    try:
        yield source.view(), Hypothesis(grouping=grouping, sides=sides, names=tuple(map(str, sides)))
    except NotFinite as error:
        row, gene = error.position
        sample = int(np.searchsorted(source.starts, row, side="right"))
        raise ValueError(error.describe(f"{row - source.starts[sample - 1]} of sample {sample}", str(gene))) from None
