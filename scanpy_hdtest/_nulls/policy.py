"""What `null="auto"` chooses for a design, and what a row must say about that choice."""

from __future__ import annotations

import numpy as np

from .._engine.design import Comparison, Design
from .._engine.gram import gram_bytes
from .._engine.planner import FEW_UNITS
from .._engine.run import Run
from .permutation import refit_cost
from .schemes import Flips, Partitions, Shuffles

#: With fewer distinct relabellings than this, a permutation p-value is too coarse for a screen.
FEW_RELABELLINGS = 1000
#: Once every group has this many units, the cumulant null does as well as permuting.
LARGE_GROUP = 200
#: The most that one resample may cost by default, in entries of a Gram matrix visited.
AFFORDABLE = 1_000_000


def choose_null(job: Comparison | Design, run: Run, count: float | None = None) -> str:
    """`count` is the number of relabellings, where it is not the design's own."""
    n_units = int(job.sizes.sum())
    if isinstance(job, Comparison):
        sizes, covariates = np.sort(job.sizes), job.layout.covariates
        count, smallest = Partitions(tuple(sizes.tolist())).count, float(sizes[0])
        cost = float(sizes[:-1].sum()) ** 2
        n_covariates = 0 if covariates is None else covariates.shape[1]
        if n_covariates:
            cost = refit_cost(n_units, n_covariates + len(sizes) - 1)
    else:
        if count is None and n_units > FEW_UNITS:
            count = np.inf
        elif count is None:
            count = (Shuffles.of(job.cells, job.blocks) if job.n_fixed else Flips(n_units)).count
        smallest = effective_size(job)
        n_covariates = job.basis.shape[1] - job.n_fixed - job.n_contrasts
        cost = refit_cost(n_units, n_covariates + job.n_contrasts)
    if n_units > FEW_UNITS or gram_bytes(n_units) > max(run.summary_bytes, gram_bytes(LARGE_GROUP)):
        return "cumulant"
    # Residuals of many covariates are far from exchangeable.
    if count < FEW_RELABELLINGS or 3 * n_covariates > n_units:
        return "rotation"
    return "permutation" if smallest < LARGE_GROUP and cost <= AFFORDABLE else "cumulant"


def effective_size(design: Design) -> float:
    """About the size of the smallest group: one over the largest weight that the hypothesis gives a unit."""
    return float(1 / (design.hypothesis**2).sum(axis=1).max())


def is_lopsided(job: Comparison | Design) -> bool:
    """Whether the default guards its rotation and cumulant nulls, which err when one group is much the smallest."""
    return isinstance(job, Comparison) and bool(job.sizes.max() >= 3 * job.sizes.min())


def cautions(job: Comparison | Design, kind: str, pooled: bool, guarded: bool) -> list[str]:
    """Where the calibration benchmark finds too many false positives, the row says so."""
    if kind == "asymptotic":
        return []
    sizes = job.sizes
    if isinstance(job, Design):
        if job.n_fixed == 0 or job.blocks is not None:
            small = effective_size(job) < 50
            return ["With few samples, pval leans on symmetric differences; skew makes it too small."] * small
        sizes = np.bincount(job.cells)
        if sizes.min() < 2:  # not groups, but a continuous term
            return []
    notes = []
    if sizes.max() >= 1.25 * sizes.min() and (pooled or kind == "rotation" or sizes.min() < 10):
        notes.append("The groups differ in size, and pval leans on their variances being equal.")
    if kind == "cumulant" and sizes.min() < (30 if guarded and not pooled else LARGE_GROUP):
        notes.append(f"With a group of {sizes.min():.0f}, a small pval from the cumulant null is only approximate.")
    return notes
