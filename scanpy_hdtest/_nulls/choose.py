"""What `null="auto"` chooses for a hypothesis, which second opinion guards that choice, and what the row must say."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._read import Run
from .._study import Design, Hypothesis
from .._summaries import Moments, gram_bytes, has_few_units
from .._types import Array
from .cumulant import match_cumulants
from .draws import Flips, Partitions, Shuffles
from .permutation import Score, refit_cost, relabellings, within_subjects
from .resampling import Calibration, Null

#: With fewer distinct relabellings than this, a permutation p-value is too coarse for a screen.
FEW_RELABELLINGS = 1000
#: Once every group has this many units, the cumulant null does as well as permuting.
LARGE_GROUP = 200
#: Below this many, the cumulant null does badly even when guarded.
SMALL_GROUP = 30
#: The most that one resample may cost by default, in entries of a Gram matrix visited; more for a small group.
AFFORDABLE = 1_000_000
LEANS_ON_NORMALITY = "pval is the published approximation, which leans on normality."
UNEQUAL_SIZES = "The groups differ in size, and pval leans on their variances being equal."


def choose_for_means(
    hypothesis: Hypothesis, null: Null, run: Run, *, pooled: bool, method_was_chosen: bool, n_paired: int = 0
) -> Hypothesis:
    """The hypothesis with its `null` and `guard`.

    A `pooled` statistic takes all units to share one covariance. `n_paired` is the number of columns that permuting
    reorders within each subject, if it does.
    """
    if null.kind != "auto":
        return replace(hypothesis, null=null.kind)
    kind = _affordable_null(hypothesis, run, n_paired)
    return replace(hypothesis, null=kind, guard=_guard(hypothesis, kind, pooled, method_was_chosen, n_paired))


def choose_for_projections(designs: list[Design], null: Null, run: Run, n_units: int) -> str:
    """For the Bayes-factor test, which has a design for each covariance that it estimates."""
    if null.kind != "auto":
        return null.kind
    if designs[0].strata is None and not has_few_units(n_units, run):
        return "bootstrap"
    fewest = min(relabellings(design).count for design in designs)
    return "permutation" if fewest >= FEW_RELABELLINGS else "rotation"


def choose_for_independence(n_units: int, null: Null, run: Run) -> str:
    if null.kind != "auto":
        return null.kind
    return "permutation" if n_units**2 <= AFFORDABLE and gram_bytes(n_units) <= run.summary_bytes else "asymptotic"


def _affordable_null(hypothesis: Hypothesis, run: Run, n_paired: int) -> str:
    sizes = np.sort(hypothesis.sizes)
    n_units = int(sizes.sum())
    if not has_few_units(n_units, run):
        return "cumulant"
    if hypothesis.model is None:
        n_relabellings = Partitions(tuple(sizes.tolist())).count
    elif n_paired:
        n_relabellings = within_subjects(n_units, n_paired).count
    elif hypothesis.model.n_fixed:
        # Orders that only move covariates about are not counted, since they refine no p-value.
        n_relabellings = Shuffles.of(hypothesis.model.levels, hypothesis.model.strata).count
    else:
        n_relabellings = Flips(n_units).count
    if hypothesis.is_one_way:
        n_covariates = 0
        cost = float(sizes[:-1].sum()) ** 2
    else:
        design = hypothesis.design()
        n_moving = design.basis.shape[1] - design.n_fixed
        n_covariates = n_moving - design.n_contrasts
        cost = refit_cost(n_units, n_moving)
    # Residuals of many covariates are far from exchangeable.
    if n_relabellings < FEW_RELABELLINGS or 3 * n_covariates > n_units:
        return "rotation"
    smallest = _smallest_group(hypothesis)
    affordable = AFFORDABLE * (10 if smallest < SMALL_GROUP else 1)
    return "permutation" if smallest < LARGE_GROUP and cost <= affordable else "cumulant"


def _smallest_group(hypothesis: Hypothesis) -> float:
    """Its size. In a model, about that: one over the largest weight that the tested terms give a unit."""
    if hypothesis.model is None:
        return float(hypothesis.sizes.min())
    return float(1 / (hypothesis.model.tested**2).sum(axis=1).max())


def differ_in_size(sizes: Array) -> bool:
    return bool(sizes.max() >= 1.25 * sizes.min())


def cautions(hypothesis: Hypothesis, pooled: bool) -> list[str]:
    """Where the calibration benchmark finds too many false positives, the row says so."""
    kind = hypothesis.null
    if kind == "asymptotic":
        return []
    notes = []
    model = hypothesis.model
    sizes = hypothesis.sizes if model is None else np.bincount(model.levels)
    smallest = _smallest_group(hypothesis)
    if model is not None and (model.n_fixed == 0 or model.strata is not None):
        if smallest < 50:
            notes.append("With few samples, pval leans on symmetric differences; skew makes it too small.")
    # A continuous term has values that only one unit takes, and no groups.
    elif sizes.min() > 1 and differ_in_size(sizes) and (pooled or kind == "rotation" or smallest < 10):
        notes.append(UNEQUAL_SIZES)
    if kind == "cumulant" and smallest < (SMALL_GROUP if hypothesis.guard == "largest" else LARGE_GROUP):
        notes.append(f"The test rests on about {smallest:.0f} units, so a small cumulant pval is only approximate.")
    return notes


def _guard(hypothesis: Hypothesis, kind: str, pooled: bool, method_was_chosen: bool, n_paired: int) -> str:
    """A second opinion where the first choice is known to err. None lowers a p-value.

    "rank" and "variances" are the functions below, and "largest" is an option of `match_cumulants`.
    """
    sizes = hypothesis.sizes
    ratio = sizes.max() / sizes.min()
    if kind == "cumulant":
        return "largest" if ratio >= 3 and not pooled else ""
    if kind == "rotation" or pooled:
        return "rank" if ratio >= 1.5 and (kind == "rotation" or method_was_chosen) else ""
    if max(len(sizes), n_paired) > 2:
        return "variances"
    return "variances note" if differ_in_size(sizes) else ""


def guard_by_rank(found: Calibration, studentised: Calibration, sizes: Array) -> Calibration:
    """No smaller than the share of relabellings whose Chen–Qin statistic is beyond the observed one.

    To a null that pools the variances, a small group that is noisy, or holds an outlier, looks like a difference.
    """
    beaten = studentised.pval - 1 / Partitions(tuple(np.sort(sizes).tolist())).count
    return replace(found, pval=beaten, log_pval=math.log(beaten), note="") if beaten > found.pval + 1e-12 else found


def guard_by_variances(
    found: Calibration, guard: str, statistic: Score, moments: Moments, variances: Array
) -> Calibration:
    """If the groups' total variances differ twofold: a note, and for three groups or more at least the cumulant p.

    Permuting spreads a noisy group over all, which makes the null's tail too light.
    """
    if guard not in ("variances", "variances note") or variances.max() <= 2 * variances.min():
        return found
    if guard == "variances":
        found = max(found, match_cumulants(statistic, moments, pooled=False), key=lambda each: each.pval)
    if moments.weights.sizes.min() >= 100:
        return found
    return replace(
        found, note=f"The variances differ, so a small pval leans on the groups being large. {found.note}".strip()
    )
