"""The adaptive test as a `Statistic`: each comparison is fitted once, for all its genes and gene sets."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._errors import TooLarge, Untestable, attempt
from ..._limits import MAX_SAMPLES, check_group_count
from ..._nulls import Null
from ..._read import Run, View, dense, progress, threads, within_allowed_cores
from ..._study import Hypothesis, MatchedSets, Response, indicator
from ..results import Results
from ..statistic import Statistic
from .findings import Findings
from .model import SampleModel
from .report import Report
from .samples import compare_samples

# A fit holds about this many arrays of units × genes at once.
_WORKING_COPIES = 6


@dataclass(frozen=True)
class AdaptiveTest(Statistic):
    corr_method: str = "benjamini-hochberg"
    #: Turns a difference of the values into a log2 fold change, if they are logarithms.
    to_log2: float = 1.0
    pairing = "partial"

    def check(self, hypothesis: Hypothesis, null: Null, run: Run) -> Hypothesis:
        sizes = hypothesis.sizes
        check_group_count(len(sizes))
        if sizes.sum() > MAX_SAMPLES:
            raise TooLarge(
                f"A comparison of {sizes.sum():,} samples is past the limit of {MAX_SAMPLES:,}. Test a subset."
            )
        return with_reference(hypothesis)

    @within_allowed_cores
    def screen(self, response: Response, hypotheses: Sequence[Hypothesis], sets: MatchedSets, null: Null) -> Results:
        admitted = {i: hypothesis for i, hypothesis in enumerate(hypotheses) if not hypothesis.refusal}
        weights = sets.matrix(response.genes, len(response.labels)) if sets.are_given else None
        report = Report(response, hypotheses, sets, 1.0 if response.counts else self.to_log2)
        with progress(len(admitted), "Testing") as advance:
            for i, findings in self.findings(response, admitted, weights, null):
                report.add(i, findings)
                advance()
        return report.results(self.corr_method)

    def findings(
        self, response: Response, hypotheses: Mapping[int, Hypothesis], weights: sparse.csr_array | None, null: Null
    ) -> Iterator[tuple[int, Findings | Untestable]]:
        """With their keys, as they become ready. `weights` are the gene sets × all genes."""
        return _by_samples(response, hypotheses, weights, null)


def with_reference(hypothesis: Hypothesis) -> Hypothesis:
    """A joint test of two groups has a sign, so its row must say which is the reference: the first."""
    if len(hypothesis.sides) != 2 or hypothesis.group:
        return hypothesis
    reference, group = hypothesis.names
    return replace(hypothesis, group=group, reference=reference, sides=hypothesis.sides[::-1], names=(group, reference))


def _by_samples(
    response: Response, hypotheses: Mapping[int, Hypothesis], weights: sparse.csr_array | None, null: Null
) -> Iterator[tuple[int, Findings | Untestable]]:
    run = response.run
    view: View = response.all_genes or response.view
    n_units = max(int(hypothesis.sizes.sum()) for hypothesis in hypotheses.values())
    nbytes = 8.0 * _WORKING_COPIES * n_units * view.n_genes
    run.reserve(nbytes, f"Fitting {view.n_genes:,} genes to {n_units:,} samples", "keep fewer genes in the matrix")

    def compare(key: int) -> tuple[int, Findings | Untestable]:
        return key, attempt(_compare, view, response, hypotheses[key], weights, null)

    at_once = int(run.summary_bytes // nbytes)
    return threads.streamed(compare, hypotheses, min(4 * at_once, 16), most=at_once)


def _compare(
    view: View, response: Response, hypothesis: Hypothesis, weights: sparse.csr_array | None, null: Null
) -> Findings:
    units, groups = hypothesis.in_order()
    order = np.argsort(units)
    units = units[order]
    groups = groups[order]
    strata = None if hypothesis.grouping is None else hypothesis.grouping.strata
    model = SampleModel(
        # The last side is the reference.
        tested=indicator(groups)[:, :-1] if hypothesis.slope is None else hypothesis.slope[units],
        covariates=None if hypothesis.covariates is None else hypothesis.covariates[units],
        strata=None if strata is None else strata[units],
        groups=groups if hypothesis.slope is None else None,
        names=None if response.unit_names is None else response.unit_names[units],
    )
    findings = compare_samples(
        dense(view.take(units).fetch().run()),
        model,
        counts=bool(response.counts),
        genes=response.genes,
        sizes=None if response.sizes is None else response.sizes[units],
        n_resamples=null.n_resamples,
        seed=null.seed,
        gene_sets=weights,
        gene_names=response.labels.names,
    )
    if len(hypothesis.sides) == 2:
        n_group, n_reference = np.bincount(groups if findings.units is None else groups[findings.units]).tolist()
        findings = replace(findings, n_group=n_group, n_reference=n_reference)
    if model.strata is None or findings.units is None:
        return findings
    # In a paired test the units that are reported are the samples.
    samples, first = np.unique(model.strata[findings.units], return_index=True)
    n_lost = len(np.unique(model.strata)) - len(samples)
    notes = [f"{n_lost} sample{'s' * (n_lost > 1)} seen in only one group left out."] if n_lost else []
    return replace(findings, units=findings.units[first], notes=notes + findings.notes)
