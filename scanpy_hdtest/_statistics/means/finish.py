"""From admitted hypotheses to outcomes: ask for the summaries that their nulls need, score them, and calibrate."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import groupby

from ..._errors import Untestable, attempt
from ..._nulls import (
    Calibration,
    Null,
    cautions,
    design_apart,
    effect,
    guard_by_rank,
    guard_by_variances,
    match_cumulants,
    mean_and_variance,
    needs_guard,
    permute,
    rotate,
    side_variances,
)
from ..._read import Run, View, threads
from ..._study import Hypothesis
from ..._summaries import Request, Summary, summarise, summarise_gram
from ..._types import Array
from ..outcome import NO_VARIATION, VARIANCE_FLOOR, Outcome
from ..statistic import Outcomes
from .chen_qin import chen_qin
from .columns import guarded_as_subjects, permuted_within
from .methods import METHODS
from .whitened import Blocks, whitened_test

_MOST_AT_ONCE = 64


def _pools(hypothesis: Hypothesis) -> bool:
    """Whether its null takes the sides to share a covariance."""
    return METHODS[hypothesis.method].pooled and "apart" not in hypothesis.guards


def request_for(hypothesis: Hypothesis) -> Request:
    """What its method and null need of a summary."""
    method = METHODS[hypothesis.method]
    request = Request(hypothesis)
    if method.score is None:
        return replace(request, needs="gram") if "pooling" in hypothesis.guards else request
    if "variances" in hypothesis.guards:
        request = replace(request, cubes="separate")
    elif hypothesis.null == "cumulant":
        request = replace(request, cubes="pooled" if _pools(hypothesis) else "separate")
    if method.one_sample or hypothesis.null == "rotation":
        return replace(request, needs="gram")
    return replace(request, needs="units") if hypothesis.null == "permutation" else request


def mean_tests(
    view: View,
    hypotheses: Mapping[int, Hypothesis],
    null: Null,
    run: Run,
    *,
    by_gene: bool,
    n_dims: int | None = None,
    blocks: Blocks = None,
) -> Outcomes:
    """`n_dims` is the dimension of the response, where that is less than the number of the view's columns."""

    def finished(item: tuple[int, Summary | Untestable]) -> tuple[int, Outcome | Untestable]:
        key, summary = item
        if isinstance(summary, Untestable):
            return key, summary
        if METHODS[hypotheses[key].method].score is None:
            return key, attempt(_finish_whitened, view, hypotheses[key], summary, null, run, blocks)
        return key, attempt(finish, hypotheses[key], summary, view.n_genes, null)

    requests = {key: request_for(hypothesis) for key, hypothesis in hypotheses.items()}
    summaries = summarise(view, requests, run, n_dims or view.n_genes, by_gene)
    for are_points, items in groupby(summaries, lambda item: getattr(item[1], "points", None) is not None):
        if are_points:
            # Points are small and quick to permute, so the threads share out whole tests rather than each test's draws.
            largest_bytes = 8 * view.n_genes * max(each.sizes.sum() for each in hypotheses.values())
            at_once = min(_MOST_AT_ONCE, math.ceil(run.memory_limit / 16 / largest_bytes))
            yield from threads.streamed(finished, items, at_once)
        else:
            yield from map(finished, items)


def finish(
    hypothesis: Hypothesis,
    summary: Summary,
    n_genes: int,
    null: Null,
    column_gram: Array | None = None,
) -> Outcome:
    """From a summary to an outcome. With `column_gram`, columns are permuted within each subject."""
    method = METHODS[hypothesis.method]
    moments = summary.moments
    if method.score is None or method.published is None:
        raise RuntimeError(f"{hypothesis.method} is not a function of moments.")
    if moments.trace.sum() <= summary.noise:
        raise Untestable(NO_VARIATION)
    mean, variance = mean_and_variance(moments, method.pooled)
    if variance <= 10 * VARIANCE_FLOOR * mean**2:
        raise Untestable("Too few units differ from the others for the statistic's variance to be estimated.")
    observed = float(method.score(moments))
    published = method.published(summary)
    pooled = _pools(hypothesis)
    apart = _summary_apart(hypothesis, summary)
    if hypothesis.null == "asymptotic":
        calibration = Calibration.published(published, observed)
    elif hypothesis.null == "cumulant":
        calibration = match_cumulants(method.score, moments, pooled, "largest" in hypothesis.guards)
    elif column_gram is not None:
        calibration = permuted_within(hypothesis, moments, column_gram, null)
    else:
        design = hypothesis.design()
        resample = permute if hypothesis.null == "permutation" else rotate
        calibration = _guarded(resample(method.score, summary, design, null), hypothesis, apart, null)
        if design.is_crossed and design.n_contrasts > 1:
            calibration = guarded_as_subjects(calibration, hypothesis, method.score, summary)

    notes = cautions(hypothesis, pooled, apart.moments)
    if moments.jackknife is not None:
        _, left_out = mean_and_variance(replace(moments, cross=moments.jackknife), pooled)
        error = math.sqrt(len(left_out) - 1) * left_out.std() / variance / 2
        notes.append(f"The variance is sketched, which gives z a standard error of {error:.2%}; exact=True avoids it.")
    if moments.leading is not None:
        notes.append("The skewness is sketched, so a very small pval is only approximate.")
    n_units = int(moments.weights.sizes.sum())
    return Outcome(
        hypothesis.method,
        n_units,
        n_genes,
        observed,
        calibration,
        published,
        notes,
        effect(summary),
        summary.gene_terms,
    )


def _summary_apart(hypothesis: Hypothesis, summary: Summary) -> Summary:
    """A model is summarised with one covariance. Where it is resampled, its sides can be told apart afterwards."""
    apart = None if hypothesis.model is None else hypothesis.model.apart
    if apart is None or summary.gram is None or hypothesis.null not in ("permutation", "rotation"):
        return summary
    return summarise_gram(summary.gram, apart, summary.moments.n_dims, request_for(hypothesis).cubes)


def _guarded(found: Calibration, hypothesis: Hypothesis, apart: Summary, null: Null) -> Calibration:
    guards = hypothesis.guards
    moments = apart.moments
    if not guards or (design := design_apart(hypothesis)) is None:
        return found
    if "rank" in guards or ("pooling" in guards and needs_guard(found, moments)):
        found = guard_by_rank(found, chen_qin, apart, design, null)
    if "variances" in guards and (score := METHODS[hypothesis.method].score) is not None:
        found = guard_by_variances(found, score, moments, side_variances(moments))
    return found


def _finish_whitened(
    view: View, hypothesis: Hypothesis, summary: Summary, null: Null, run: Run, blocks: Blocks
) -> Outcome:
    if summary.moments.trace.sum() <= summary.noise:
        raise Untestable(NO_VARIATION)
    outcome = whitened_test(view, hypothesis.design(), hypothesis.method, hypothesis.null, null, run, blocks)
    apart = _summary_apart(hypothesis, summary)
    return replace(
        outcome,
        calibration=_guarded(outcome.calibration, hypothesis, apart, null),
        notes=cautions(hypothesis, True, apart.moments) + outcome.notes,
        extras=effect(summary),
        gene_terms=summary.gene_terms,
    )
