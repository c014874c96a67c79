"""The adaptive test of cells as a `Statistic`: the comparisons of a split share their reads."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from ...._errors import Untestable
from ...._nulls import Null
from ...._read import Run, hold
from ...._study import Grouping, Hypothesis, MatchedSets, Response, noting_depth
from ...._types import Array
from ...results import Results
from ..findings import Findings
from ..statistic import AdaptiveTest, with_reference
from .cells import Cells
from .screen import compare_cells


@dataclass(frozen=True)
class CellTest(AdaptiveTest):
    def check(self, hypothesis: Hypothesis, null: Null, run: Run) -> Hypothesis:
        if len(hypothesis.sides) != 2:
            asked, remedy = "a joint test", "Pass a reference, such as 'rest', or pairwise=True"
            if hypothesis.slope is not None:
                asked, remedy = "a slope", "Cut the variable into groups"
            raise ValueError(
                f"The rows are taken to be single cells, which are compared two groups at a time, and not by {asked}. "
                f"{remedy}, or aggregate the cells with sample_key. If the rows are samples, pass units='samples'."
            )
        return with_reference(hypothesis)

    def screen(self, response: Response, hypotheses: Sequence[Hypothesis], sets: MatchedSets, null: Null) -> Results:
        if not response.counts and (facts := response.run.seen.facts) is not None:
            hypotheses = noting_depth(hypotheses, facts.detected)
        return super().screen(response, hypotheses, sets, null)

    def findings(
        self, response: Response, hypotheses: Mapping[int, Hypothesis], weights: sparse.csr_array | None, null: Null
    ) -> Iterator[tuple[int, Findings | Untestable]]:
        splits: dict[Grouping, list[int]] = {}
        for key, hypothesis in hypotheses.items():
            assert hypothesis.grouping is not None
            splits.setdefault(hypothesis.grouping, []).append(key)
        units_by_split = [np.sort(np.concatenate(grouping.groups)) for grouping in splits]
        views = hold(response.view, 0, units_by_split, response.run)
        weights = None if weights is None else weights[:, response.genes]
        for (grouping, keys), units, view in zip(splits.items(), units_by_split, views, strict=True):
            pairs = [(hypotheses[key].sides[0], hypotheses[key].sides[1]) for key in keys]
            cells = _cells(grouping, units, response)
            found = compare_cells(view, cells, pairs, response.run, gene_sets=weights, n_resamples=null.n_resamples)
            for key, (group, _), findings in zip(keys, pairs, found, strict=True):
                if isinstance(findings, Untestable):
                    yield key, findings
                    continue
                used = cells.groups[findings.units]
                n_group = int((used == group).sum())
                # The view holds only the genes that the call keeps.
                genes = response.genes[findings.genes]
                yield key, replace(findings, genes=genes, n_group=n_group, n_reference=len(used) - n_group)


def _cells(grouping: Grouping, units: Array, response: Response) -> Cells:
    groups = np.empty(len(units), np.int32)
    for number, members in enumerate(grouping.groups):
        groups[np.searchsorted(units, members)] = number
    strata = np.zeros(len(units), int) if grouping.strata is None else grouping.strata[units]
    return Cells(
        groups=groups,
        strata=np.unique(strata, return_inverse=True)[1],
        covariates=np.zeros((len(units), 0)) if grouping.covariates is None else grouping.covariates[units],
        sizes=None if response.sizes is None else response.sizes[units],
        keys=units.astype(np.uint64) if response.unit_names is None else _keys(response.unit_names[units]),
    )


def _keys(names: Array) -> Array:
    """Cells that share a name, as the barcodes of two batches may, are told apart by their order."""
    keys = pd.Series(pd.util.hash_array(names, categorize=False))
    return keys.to_numpy() + keys.groupby(keys, sort=False).cumcount().to_numpy(np.uint64)
