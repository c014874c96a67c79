"""Time and memory on simulated data, against `mean_test` and against a tenth of the size."""

from functools import partial

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

import scanpy_hdtest as hd
from benchmarks.performance.measure import best, in_turns, print_header, report, seconds
from benchmarks.performance.out_of_core import cells_case, stored


def simulated_screen(n_perturbations=200, n_batches=3):
    """Counts of 10,000 controls and 100 cells a perturbation. Every tenth leaves a quarter of 100 common genes."""
    from benchmarks.performance import simulate  # not at the top, so that the measured processes do not load it

    rng = np.random.default_rng(0)
    labels = rng.permutation(np.r_[np.zeros(10_000, int), np.repeat(np.arange(1, n_perturbations + 1), 100)])
    batches = rng.integers(n_batches, size=len(labels))
    counts = simulate.counts(batches, 2000, 0.1, rng)
    lowered = np.repeat((labels > 0) & (labels % 10 == 0), np.diff(counts.indptr)) & (counts.indices < 100)
    counts.data[lowered] = rng.binomial(counts.data[lowered].astype(int), 0.25)
    counts.eliminate_zeros()
    obs = {"perturbation": pd.Categorical(labels), "batch": pd.Categorical(batches)}
    return ad.AnnData(counts, obs=pd.DataFrame(obs, index=np.arange(len(labels)).astype(str)))


def in_memory(run):
    counts = simulated_screen()
    scales = sparse.diags_array(1e4 / np.ravel(counts.X.sum(axis=1)))
    logs = ad.AnnData((scales @ counts.X).log1p(), obs=counts.obs)
    options = {"reference": 0, "covariates": "batch", "out": True}
    (ours,) = best(partial(hd.tl.compare_groups, counts, "perturbation", **options), repeats=2)
    # This takes a minute, so it is timed once, after a small call that compiles.
    hd.tl.mean_test(logs, "perturbation", groups=[1], **options)
    papers = seconds(partial(hd.tl.mean_test, logs, "perturbation", **options))
    print_header()
    measured = f"{ours:.1f} s; `mean_test` {papers:.1f} s"
    yield report("200 perturbations in three batches, speed-up", measured, papers / ours, 15, at_least=True)


def atlas(run):
    path = stored(run.folder, "atlas", 1_000_000)
    cases = [partial(cells_case, path, "cells", False, tool) for tool in ("compare_groups", "mean_test")]
    ours, papers = in_turns(cases)
    print_header()
    work = "Atlas, ten cell types against the rest"
    yield report(work, f"{ours[0]:.1f} s; `mean_test` {papers[0]:.1f} s", ours[0] / papers[0], 2)
    yield report(work, "peak memory", ours[1] / 1e9, 2, "GB")


def from_store(run):
    paths = [stored(run.folder, "screen", size) for size in (2000, 200)]
    full, tenth = in_turns([partial(cells_case, path, "screen", False, "compare_groups") for path in paths])
    print_header()
    work = "2,000 perturbations from Zarr"
    yield report(work, f"{full[0]:.1f} s; 200 of them {tenth[0]:.1f} s", full[0] / tenth[0], 12)
    yield report(work, "peak memory", full[1] / 1e9, 2, "GB")
