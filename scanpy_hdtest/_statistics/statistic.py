"""What a family of tests must provide, and the screen of hypotheses × gene sets that they share."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import TypeAlias

from .._errors import Untestable
from .._limits import check_test_count
from .._nulls import Null
from .._read import Run, View, hold, progress, within_allowed_cores
from .._study import Hypothesis, MatchedSets, Pairing, Response
from .._types import Array
from .outcome import Outcome
from .results import Contributions, Results, Row, require_any

#: Each hypothesis's key with its outcome, in the order in which they become ready.
Outcomes: TypeAlias = Iterator[tuple[int, Outcome | Untestable]]


class Statistic:
    """A family of tests. A tool calls `admit` before it reads the data, and `screen` after.

    A family says which hypotheses it takes in `check`, and tests them on one gene set in `test`. One that shares
    work among the sets, or asks further questions as it goes, has its own `screen` instead of `test`.
    """

    #: The fewest units that a group may have.
    smallest_group = 2
    pairing: Pairing = "strata"
    #: Whether to keep each gene's term of `distance_sq`.
    by_gene = False
    #: The most tests that one hypothesis can lead to, on one gene set.
    tests_per_set = 1

    def check(self, hypothesis: Hypothesis, null: Null, run: Run) -> Hypothesis:
        """The hypothesis with its method and null. Raise `Untestable` if it does not meet their conditions."""
        return hypothesis

    def test(self, view: View, genes: Array, hypotheses: Mapping[int, Hypothesis], null: Null, run: Run) -> Outcomes:
        """Test the hypotheses on one gene set: the view's genes, which are at `genes` in the response."""
        raise NotImplementedError

    def admit(self, hypotheses: Sequence[Hypothesis], sets: MatchedSets, null: Null, run: Run) -> list[Hypothesis]:
        """Check each hypothesis, and mark those that are refused. If all are, raise, so that nothing is read."""
        check_test_count(len(hypotheses) * len(sets.genes) * self.tests_per_set)
        checked = []
        for hypothesis in hypotheses:
            try:
                checked.append(hypothesis if hypothesis.refusal else self.check(hypothesis, null, run))
            except Untestable as reason:
                checked.append(hypothesis.refused(reason))
        refused = [Row(hypothesis, "", hypothesis.refusal) for hypothesis in checked if hypothesis.refusal]
        if len(refused) == len(checked):
            require_any(refused)
        return checked

    @within_allowed_cores
    def screen(self, response: Response, hypotheses: Sequence[Hypothesis], sets: MatchedSets, null: Null) -> Results:
        """Test every admitted hypothesis on every gene set, from as few reads as memory allows."""
        refused = [(i, hypothesis.refusal) for i, hypothesis in enumerate(hypotheses) if hypothesis.refusal]
        admitted = {i: hypothesis for i, hypothesis in enumerate(hypotheses) if not hypothesis.refusal}
        contributions = Contributions(len(hypotheses), sets.genes, self.by_gene)
        views = hold(response.view, 1, list(sets.genes.values()), response.run)
        rows = {}
        with progress(len(hypotheses) * len(sets.genes), "Testing") as advance:
            for number, ((name, genes), view) in enumerate(zip(sets.genes.items(), views, strict=True)):
                for i, outcome in chain(refused, self.test(view, genes, admitted, null, response.run)):
                    contributions.take(i, number, outcome)
                    rows[i, number] = Row(hypotheses[i], name, outcome)
                    advance()
        order = table_order(rows, hypotheses)
        further = {"contributions": contributions.stored(order, response.names)} if contributions.wanted else {}
        return Results([rows[key] for key in order], further)


def table_order(keys: Iterable[tuple[int, int]], hypotheses: Sequence[Hypothesis]) -> list[tuple[int, int]]:
    """Pairs of a hypothesis and a gene set, by split, then set, then hypothesis."""
    splits = {split: rank for rank, split in enumerate(dict.fromkeys(each.split for each in hypotheses))}
    return sorted(keys, key=lambda key: (splits[hypotheses[key[0]].split], key[1], key[0]))
