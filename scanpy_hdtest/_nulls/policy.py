"""What `null="auto"` chooses for a design, and what a row must say about that choice."""

from __future__ import annotations

import numpy as np

from .._read import Run
from .._study import Comparison, Design
from .._summaries import has_few_units
from .._types import Array
from .draws import Flips, Partitions, Shuffles
from .permutation import refit_cost

#: With fewer distinct relabellings than this, a permutation p-value is too coarse for a screen.
FEW_RELABELLINGS = 1000
#: Once every group has this many units, the cumulant null does as well as permuting.
LARGE_GROUP = 200
#: Below this many, the cumulant null does badly even when guarded.
SMALL_GROUP = 30
#: The most that one resample may cost by default, in entries of a Gram matrix visited; more for a small group.
AFFORDABLE = 1_000_000
UNEQUAL_SIZES = "The groups differ in size, and pval leans on their variances being equal."


def choose_null(job: Comparison | Design, run: Run, count: float | None = None) -> str:
    """`count` is the number of relabellings, where it is not the design's own."""
    n_units = int(job.sizes.sum())
    if not has_few_units(n_units, run):
        return "cumulant"
    if isinstance(job, Comparison):
        sizes = np.sort(job.sizes)
        count = Partitions(tuple(sizes.tolist())).count
        smallest = float(sizes[0])
    else:
        # Orders that only move covariates about are not counted, since they refine no p-value.
        count = count or (Shuffles.of(job.cells, job.blocks) if job.n_fixed else Flips(n_units)).count
        smallest = effective_size(job)
    if isinstance(job, Comparison) and job.layout.covariates is None:
        n_covariates = 0
        cost = float(sizes[:-1].sum()) ** 2
    else:
        design = job.design()
        n_moving = design.basis.shape[1] - design.n_fixed
        n_covariates = n_moving - design.n_contrasts
        cost = refit_cost(n_units, n_moving)
    # Residuals of many covariates are far from exchangeable.
    if count < FEW_RELABELLINGS or 3 * n_covariates > n_units:
        return "rotation"
    affordable = AFFORDABLE * (10 if smallest < SMALL_GROUP else 1)
    return "permutation" if smallest < LARGE_GROUP and cost <= affordable else "cumulant"


def effective_size(design: Design) -> float:
    """About the size of the smallest group: one over the largest weight that the hypothesis gives a unit."""
    return float(1 / (design.hypothesis**2).sum(axis=1).max())


def differ_in_size(sizes: Array) -> bool:
    return bool(sizes.max() >= 1.25 * sizes.min())


def cautions(job: Comparison | Design, kind: str, pooled: bool, guarded: bool) -> list[str]:
    """Where the calibration benchmark finds too many false positives, the row says so."""
    if kind == "asymptotic":
        return []
    notes = []
    sizes = job.sizes if isinstance(job, Comparison) else np.bincount(job.cells)
    smallest = sizes.min() if isinstance(job, Comparison) else effective_size(job)
    if isinstance(job, Design) and (job.n_fixed == 0 or job.blocks is not None):
        if smallest < 50:
            notes.append("With few samples, pval leans on symmetric differences; skew makes it too small.")
    # A continuous term has values that only one unit takes, and no groups.
    elif sizes.min() > 1 and differ_in_size(sizes) and (pooled or kind == "rotation" or smallest < 10):
        notes.append(UNEQUAL_SIZES)
    if kind == "cumulant" and smallest < (SMALL_GROUP if guarded else LARGE_GROUP):
        notes.append(f"The test rests on about {smallest:.0f} units, so a small cumulant pval is only approximate.")
    return notes
