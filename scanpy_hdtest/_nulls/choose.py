"""What `null="auto"` chooses for a hypothesis, and which second opinions guard that choice."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._read import Run
from .._study import Design, Hypothesis
from .._summaries import gram_bytes, has_few_units
from .._types import Array
from .draws import Flips, Partitions, Shuffles
from .permutation import refit_cost, relabellings, within_subjects
from .resampling import Null

#: With fewer distinct relabellings than this, a permutation p-value is too coarse for a screen.
FEW_RELABELLINGS = 1000
#: Once every group has this many units, the cumulant null does as well as permuting.
LARGE_GROUP = 200
#: Below this many, the cumulant null does badly even when guarded.
SMALL_GROUP = 30
#: The most that one resample may cost by default, in entries of a Gram matrix visited; more for a small group.
AFFORDABLE = 1_000_000
#: The same for a shuffle of genes, in multiply-adds.
AFFORDABLE_SHUFFLE = 30_000_000


def choose_for_means(hypothesis: Hypothesis, null: Null, run: Run, *, pooled: bool, n_paired: int = 0) -> Hypothesis:
    """The hypothesis with its `null` and `guards`. They follow from the design, whichever tool stated it.

    A `pooled` statistic takes all units to share one covariance. `n_paired` is the number of columns that permuting
    reorders within each subject, if it does.
    """
    if null.kind != "auto":
        return replace(hypothesis, null=null.kind)
    kind = _affordable_null(hypothesis, run, n_paired)
    guards = _guards(hypothesis, kind, pooled, n_paired)
    if "apart" in guards and hypothesis.model is not None:
        # Many units are summarised only once, so the summary itself must keep the groups apart.
        hypothesis = replace(hypothesis, model=hypothesis.model.apart)
    return replace(hypothesis, null=kind, guards=guards)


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


def choose_for_covariances(sizes: Array, null: Null, run: Run) -> str:
    if null.kind != "auto":
        return null.kind
    affordable = has_few_units(int(sizes.sum()), run) and _regroup_cost(sizes) <= AFFORDABLE
    return "permutation" if affordable else "asymptotic"


def choose_for_intraclass(n_units: int, n_genes: int, null: Null) -> str:
    if null.kind != "auto":
        return null.kind
    return "permutation" if shuffle_cost(n_units, n_genes) <= AFFORDABLE_SHUFFLE else "asymptotic"


def shuffle_cost(n_units: int, n_genes: int) -> float:
    """Of the inner products, and of moving each value, which is worth about a hundred multiply-adds."""
    return float(n_units) * n_genes * (min(n_units, n_genes) + 100)


def _regroup_cost(sizes: Array) -> float:
    return float(sizes.sum() - sizes.max()) ** 2


def group_sizes(hypothesis: Hypothesis) -> Array | None:
    """Those of the independent groups that it compares, whether by a grouping or by a term. None if it does not."""
    if hypothesis.model is None:
        return hypothesis.sizes
    return np.bincount(hypothesis.model.levels) if hypothesis.model.compares_groups else None


def design_apart(hypothesis: Hypothesis) -> Design | None:
    """Its design with the sides that the guards tell apart, if it has any."""
    return hypothesis.design() if hypothesis.model is None else hypothesis.model.apart


def is_separable(sizes: Array, dof: Array) -> bool:
    """Whether each side can have a covariance of its own, which needs three degrees of freedom.

    Covariates may take a fraction of one.
    """
    return bool(sizes.min() >= 4 and dof.min() > 2.25)


def smallest_group(hypothesis: Hypothesis) -> float:
    """Its size. Without groups, about that: one over the largest weight that the tested terms give a unit."""
    if (sizes := group_sizes(hypothesis)) is not None:
        return float(sizes.min())
    return float(1 / hypothesis.design().leverage.max())


def differ_in_size(sizes: Array) -> bool:
    return bool(sizes.max() >= 1.25 * sizes.min())


def _affordable_null(hypothesis: Hypothesis, run: Run, n_paired: int) -> str:
    n_units = int(hypothesis.sizes.sum())
    if not has_few_units(n_units, run):
        return "cumulant"
    sizes = group_sizes(hypothesis)
    if sizes is not None and (hypothesis.is_one_way or not hypothesis.design().has_covariates):
        n_covariates = 0
        cost = _regroup_cost(sizes)
    else:
        design = hypothesis.design()
        n_moving = design.basis.shape[1] - design.n_fixed
        n_covariates = n_moving - design.n_contrasts
        cost = refit_cost(n_units, n_moving)
    # Residuals of many covariates are far from exchangeable.
    if _n_relabellings(hypothesis, n_paired) < FEW_RELABELLINGS or 3 * n_covariates > n_units:
        return "rotation"
    smallest = smallest_group(hypothesis)
    affordable = AFFORDABLE * (10 if smallest < SMALL_GROUP else 1)
    return "permutation" if smallest < LARGE_GROUP and cost <= affordable else "cumulant"


def _n_relabellings(hypothesis: Hypothesis, n_paired: int) -> float:
    """Orders that only move covariates about are not counted, since they refine no p-value."""
    if (sizes := group_sizes(hypothesis)) is not None:
        return Partitions(tuple(np.sort(sizes).tolist())).count
    model = hypothesis.design()
    n_units = len(model.units)
    if n_paired:
        return within_subjects(n_units, n_paired).count
    if model.n_fixed == 0:
        return Flips(n_units).count
    if model.is_crossed:
        return within_subjects(model.n_fixed, model.n_contrasts + 1).count
    return Shuffles.of(model.levels, model.strata).count


def _guards(hypothesis: Hypothesis, kind: str, pooled: bool, n_paired: int) -> tuple[str, ...]:
    """Second opinions where the first choice is known to err.

    "rank" is `guard_by_rank`, and "pooling" is the same if it `needs_guard`. "variances" is `guard_by_variances`.
    "largest" is an option of `match_cumulants`, and with "apart" that gives each side a covariance of its own.
    """
    if hypothesis.is_one_way:
        sizes = hypothesis.sizes
        dof = sizes - 1
    elif (apart := design_apart(hypothesis)) is not None:
        sizes = apart.weights.sizes
        dof = apart.weights.dof
    elif hypothesis.design().is_crossed:
        return ("variances",) if kind != "cumulant" and hypothesis.design().n_contrasts > 1 else ()
    else:
        return ("variances",) if kind == "permutation" and n_paired > 2 else ()
    are_groups = group_sizes(hypothesis) is not None
    ratio = sizes.max() / sizes.min()
    separable = is_separable(sizes, dof)
    if kind == "cumulant":
        unpools = pooled and separable and are_groups and differ_in_size(sizes)
        applies = {"apart": unpools, "largest": ratio >= 3 and (unpools or not pooled)}
    else:
        pools = pooled or kind == "rotation"
        applies = {
            # A tiny group shows too little of its variance for the guard to wait for a sign of it.
            "rank": are_groups and ratio >= 1.5 and (kind == "rotation" or not separable),
            "pooling": pools and (ratio > 1 or not are_groups),
            "variances": kind == "permutation" and len(sizes) > 2,
        }
    return tuple(guard for guard in applies if applies[guard])
