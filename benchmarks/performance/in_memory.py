"""Tests on data in memory, against the bare matrix product that each one needs."""

import anndata as ad
import numpy as np

import scanpy_hdtest as hd
from scanpy_hdtest._read import as_source
from scanpy_hdtest._read.run import Run
from scanpy_hdtest._statistics import BayesManova
from scanpy_hdtest._statistics.bayes.ensemble import Ensemble
from scanpy_hdtest._statistics.bayes.theory import pooled_threshold, spherical_null
from scanpy_hdtest._study import Grouping, Hypothesis

from . import simulate
from .measure import best, report


def mean_matrix(_):
    tensor = np.random.default_rng(0).normal(size=(40, 8932, 9))
    flat = tensor.reshape(40, -1)
    ours, bare = best(lambda: hd.stats.mean_matrix_test(tensor), lambda: flat @ flat.T, repeats=30)
    yield report("Mean matrix, 40 × 8,932 × 9", f"{ours * 1e3:.1f} ms; `Y @ Y.T` {bare * 1e3:.1f} ms", ours / bare, 3)


def dense(_):
    x = np.random.default_rng(0).normal(size=(5000, 2000))
    ours, bare = best(lambda: hd.stats.chen_qin(x[:2500], x[2500:]), lambda: x.T @ x, repeats=10)
    yield report("Chen–Qin, 2 × 2,500 × 2,000 dense", f"{ours:.3f} s; `X.T @ X` {bare:.3f} s", ours / bare, 1.5)


def sparse(_):
    adata = simulate.in_memory(100_000, 2_000, 0.1, 10)
    ours, bare = best(
        lambda: hd.tl.mean_test(adata, "group", reference="rest", null="asymptotic"),
        lambda: adata.X.T @ adata.X,
        repeats=3,
    )
    work = "10 groups against the rest, 100,000 × 2,000 CSR"
    yield report(work, f"{ours:.2f} s; scipy's `X.T @ X` {bare:.1f} s", ours / bare, 0.1)


def sketch(_):
    adata = simulate.in_memory(12_000, 20_000, 0.05, 10)
    sketched, exact = (
        hd.tl.mean_test(adata, "group", reference="rest", null="asymptotic", out=True, **options)
        for options in ({}, {"exact": True, "memory_limit": "12GB"})
    )
    assert sketched["note"].str.contains("sketched").all()
    error = 100 * np.abs(sketched["statistic"] / exact["statistic"] - 1)
    work = "Sketched z against exact, 12,000 × 20,000, 10 groups"
    yield report(work, f"mean error {error.mean():.2f}%; the largest is", error.max(), 2, "%")


def bayes(_):
    labels = np.repeat([0, 1, 2], [138, 98, 120])
    x = simulate.counts(labels, 2641, 0.3, np.random.default_rng(0)).log1p().toarray().astype(np.float64)
    adata = ad.AnnData(x, obs={"group": labels.astype(str)})

    def default():
        spherical_null.cache_clear()
        pooled_threshold.cache_clear()
        hd.tl.bayes_manova(adata, "group", covariance="pooled")

    def observed():
        settings = BayesManova("pooled", "dense", 1000, None, 0.05)
        hypothesis = Hypothesis(grouping=Grouping(tuple(np.split(np.arange(356), [138, 236]))), sides=(0, 1, 2))
        Ensemble(as_source(x, "x").view(), hypothesis, settings, Run.of()).on_units(None, 0)

    ours, bare = best(default, observed, repeats=3)
    work = "`bayes_manova`, pooled, 356 × 2,641, 1,000 projections"
    yield report(work, f"{ours:.1f} s; the statistic alone {bare:.2f} s", ours / bare, 10)
