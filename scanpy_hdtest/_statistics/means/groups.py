"""Equal means of groups, whether the samples are paired or not."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..._errors import attempt, check_choice
from ..._nulls import Null
from ..._read import Run, View
from ..._study import Constraint, Hypothesis
from ..._types import Array
from ..outcome import Outcome
from ..statistic import Outcomes, Statistic
from .conditions import check_conditions
from .finish import mean_tests
from .mean_matrix import matrix_test
from .methods import GROUP_METHODS, METHODS
from .whitened import Blocks


class MeanTest(Statistic):
    def __init__(self, method: str, blocks: Blocks = None, by_gene: bool = False) -> None:
        check_choice("method", method, GROUP_METHODS)
        if blocks is not None and method != "block_hotelling":
            raise ValueError("blocks is for method='block_hotelling'.")
        self.method = method
        self.blocks = blocks
        self.by_gene = by_gene
        if method == "auto":
            self.pairing = "either"
        else:
            self.smallest_group = METHODS[method].smallest_group
            # The paired form of Chen–Qin is the mean-matrix test.
            self.pairing = "complete" if method == "chen_qin" else "strata"

    def check(self, hypothesis: Hypothesis, null: Null, run: Run) -> Hypothesis:
        if hypothesis.subjects is None:
            return check_conditions(hypothesis, self.method, null, run)
        return check_conditions(hypothesis, "mean_matrix", null, run, n_paired=len(hypothesis.names))

    def test(self, view: View, genes: Array, hypotheses: Mapping[int, Hypothesis], null: Null, run: Run) -> Outcomes:
        linear = {key: hypothesis for key, hypothesis in hypotheses.items() if hypothesis.subjects is None}
        for key, hypothesis in hypotheses.items():
            if key not in linear:
                yield key, attempt(self._test_subjects, view, hypothesis, null, run)
        blocks = self.blocks[genes] if isinstance(self.blocks, np.ndarray) else self.blocks
        for key, outcome in mean_tests(view, linear, null, run, by_gene=self.by_gene, blocks=blocks):
            model = hypotheses[key].model
            if model is not None and model.strata is not None and isinstance(outcome, Outcome):
                # A difference within a sample has twice the residual variance.
                outcome.scale_effect(distance=1, size=1 / 2)
                outcome.n_units = int(model.strata.max()) + 1
            yield key, outcome

    def _test_subjects(self, view: View, hypothesis: Hypothesis, null: Null, run: Run) -> Outcome:
        n_groups = len(hypothesis.names)
        alike = Constraint.constant(n_groups)
        outcome = matrix_test(
            hypothesis.matrices(view), hypothesis, alike, null, run, by_gene=self.by_gene, within=True
        )
        # G sums squared distances from the mean of the groups; report the mean over pairs, as when unpaired.
        outcome.scale_effect(distance=2 / (n_groups - 1))
        return outcome
