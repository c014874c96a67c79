"""Running mean tests: check the conditions, choose a null, get the summaries, and finish each test."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from .._errors import TooLarge, Untestable, attempt
from .._limits import MAX_JOINT_GROUPS
from .._nulls import (
    Calibration,
    Guard,
    Null,
    cautions,
    choose_guard,
    choose_null,
    effect,
    guard_by_rank,
    guard_by_variances,
    match_cumulants,
    mean_and_variance,
    permute,
    rotate,
    within_subjects,
)
from .._read import Run, View, threads
from .._study import Comparison, Design
from .._summaries import Cubes, Gram, Needs, Request, Summary, summarise
from .formulas import METHODS, VARIANCE_FLOOR, chen_qin
from .outcome import NO_VARIATION, Outcome
from .whitened import Blocks, whitened_test

_MOST_WAITING = 64


@dataclass(frozen=True)
class MeanTest:
    """A test that meets its method's conditions, with its null chosen."""

    job: Comparison | Design
    method: str
    null: str
    guard: Guard
    notes: tuple[str, ...]

    @property
    def needs(self) -> Needs:
        spec = METHODS[self.method]
        if spec.one_sample or (spec.statistic is not None and self.null == "rotation"):
            return "gram"
        return "units" if spec.statistic is not None and self.null == "permutation" else "moments"

    @property
    def cubes(self) -> Cubes:
        if not (self.null == "cumulant" or self.guard == "variances") or METHODS[self.method].statistic is None:
            return None
        return "pooled" if METHODS[self.method].pooled else "separate"


def plan_test(job: Comparison | Design, method: str, null: Null, run: Run, n_paired: int = 0) -> MeanTest:
    """`n_paired` is the number of columns that permuting reorders within each unit, if it does."""
    sizes = job.sizes
    if len(sizes) > MAX_JOINT_GROUPS:
        raise TooLarge(
            f"A joint test of {len(sizes):,} groups is past the limit of {MAX_JOINT_GROUPS}. "
            "Compare each group with a reference, or choose some with groups."
        )
    if isinstance(job, Design):
        n_contrasts = job.n_contrasts
        dof = job.weights.dof
    elif job.layout.covariates is None:
        n_contrasts = len(sizes) - 1
        dof = sizes - 1
    else:
        n_contrasts = len(sizes) - 1
        dof = job.design().weights.dof
    # A side's own covariance needs three degrees of freedom, of which covariates may take a fraction.
    separable = sizes.min() >= 4 and dof.min() > 2.25
    if chosen := method == "auto":
        method = "chen_qin" if separable and len(sizes) > 1 else "unirep"
    spec = METHODS[method]
    if not spec.pooled and not separable:
        raise Untestable(
            f"{method} needs at least 4 units in each group (more with covariates), and the smallest has "
            f"{sizes.min():.0f}; method='unirep' works with fewer."
        )
    if spec.two_sample and n_contrasts > 1:
        raise Untestable(
            f"{method} compares two groups, not {n_contrasts + 1}; use method='chen_qin' or 'unirep', or test pairs."
        )
    if spec.one_sample and not (isinstance(job, Design) and job.basis.shape[1] == 1 and job.weights.plain):
        raise Untestable(f"{method} tests the mean of one sample ('~ 1'); use method='unirep' for other designs.")
    if dof.sum() < 1.5:
        raise Untestable(f"The design leaves {dof.sum():.0f} residual degrees of freedom; a test needs at least 2.")
    count = within_subjects(int(sizes[0]), n_paired).count if n_paired else None
    kind = choose_null(job, run, count) if null.kind == "auto" else null.kind
    if kind == "cumulant" and (dof.sum() if spec.pooled else dof.min()) < 2.25:
        raise Untestable("null='cumulant' needs 3 residual degrees of freedom; use null='rotation'.")
    guard = choose_guard(job, kind, spec.pooled, chosen, n_paired) if null.kind == "auto" else None
    return MeanTest(job, method, kind, guard, tuple(cautions(job, kind, spec.pooled, guard == "largest")))


def mean_tests(
    view: View,
    tests: Sequence[MeanTest],
    null: Null,
    run: Run,
    *,
    by_gene: bool = False,
    n_dims: int | None = None,
    blocks: Blocks = None,
) -> Iterator[tuple[int, Outcome | Untestable]]:
    """The outcome of each test with its position, as they become ready."""
    requests = {index: Request(test.job, test.needs, test.cubes) for index, test in enumerate(tests)}

    def finished(item: tuple[int, Summary | Untestable]) -> tuple[int, Outcome | Untestable]:
        (index, summary) = item
        test = tests[item[0]]
        if isinstance(summary, Untestable):
            return index, summary
        if METHODS[test.method].statistic is None:
            return index, attempt(_finish_whitened, view, test, summary, null, run, blocks)
        return index, attempt(finish, test, summary, view.n_genes, null)

    # Points are small and quick to permute, so the threads share out whole tests rather than each test's draws.
    waiting: list[tuple[int, Summary]] = []
    for index, summary in summarise(view, requests, run, n_dims or view.n_genes, by_gene):
        if isinstance(summary, Untestable) or not isinstance(summary.units, np.ndarray):
            yield finished((index, summary))
            continue
        waiting.append((index, summary))
        if len(waiting) >= min(_MOST_WAITING, run.memory_limit / 16 / summary.units.nbytes):
            yield from threads.parallel(finished, waiting)
            waiting.clear()
    yield from threads.parallel(finished, waiting)


def finish(
    test: MeanTest,
    summary: Summary,
    n_genes: int,
    null: Null,
    permuted: Callable[[], Calibration] | None = None,
) -> Outcome:
    """From a summary to an outcome. `permuted` stands in for the design's own permutation null."""
    spec = METHODS[test.method]
    moments = summary.moments
    units = summary.units
    statistic = spec.statistic
    if statistic is None:
        raise RuntimeError(f"{test.method} is not a function of moments.")
    if moments.trace.sum() <= summary.noise:
        raise Untestable(NO_VARIATION)
    mean, variance = mean_and_variance(moments, spec.pooled)
    if variance <= 10 * VARIANCE_FLOOR * mean**2:
        raise Untestable("Too few units differ from the others for the statistic's variance to be estimated.")
    observed = float(statistic(moments))
    reference = spec.reference(summary)
    if test.null == "asymptotic":
        calibration = Calibration.published(reference, observed)
    elif test.null == "cumulant":
        calibration = match_cumulants(statistic, moments, spec.pooled, test.guard == "largest")
    elif units is None:
        raise RuntimeError("Resampling needs the units.")
    elif test.null == "permutation" and permuted is not None:
        calibration = permuted()
    else:
        design = test.job.design()
        if test.null == "permutation":
            calibration = permute(statistic, moments, units, design, null)
        else:
            calibration = rotate(statistic, moments, cast(Gram, units), design, null)
        if test.guard == "rank":
            calibration = guard_by_rank(calibration, permute(chen_qin, moments, units, design, null), test.job.sizes)
        variances = moments.weights.unmix @ moments.trace
        calibration = guard_by_variances(calibration, test.guard, statistic, moments, variances)

    notes = list(test.notes)
    if moments.jackknife is not None:
        _, left_out = mean_and_variance(replace(moments, cross=moments.jackknife), spec.pooled)
        error = math.sqrt(len(left_out) - 1) * left_out.std() / variance / 2
        notes.append(f"The variance is sketched, which gives z a standard error of {error:.2%}; exact=True avoids it.")
    if moments.leading is not None:
        notes.append("The skewness is sketched, so a very small pval is only approximate.")
    n_units = int(moments.weights.sizes.sum())
    return Outcome(
        test.method,
        n_units,
        n_genes,
        observed,
        calibration,
        reference,
        notes,
        effect(summary),
        summary.gene_terms,
    )


def _finish_whitened(view: View, test: MeanTest, summary: Summary, null: Null, run: Run, blocks: Blocks) -> Outcome:
    if summary.moments.trace.sum() <= summary.noise:
        raise Untestable(NO_VARIATION)
    outcome = whitened_test(view, test.job.design(), test.method, test.null, null, run, blocks)
    return replace(outcome, notes=[*test.notes, *outcome.notes], extras=effect(summary), gene_terms=summary.gene_terms)
