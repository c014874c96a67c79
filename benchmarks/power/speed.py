"""The time of `compare_groups`, with defaults, against its peers and against itself on larger inputs."""

from functools import partial

import anndata as ad
import numpy as np
import pandas as pd

import scanpy_hdtest as hd
from benchmarks.performance.measure import best, print_header, report

from .methods import peers
from .simulated import draw_counts, draw_rates
from .studies import Trial


def simulate(n_donors, genes, *, paired=False, log_sd=0.0):
    """Summed counts of simulated donors. Every gene differs between the conditions by a log-sd of `log_sd`."""
    rng = np.random.default_rng(0)
    groups = np.arange(n_donors * (1 + paired)) % 2
    means = draw_rates(rng, len(genes)) * rng.lognormal(0, log_sd, (2, len(genes)))[groups]
    obs = pd.DataFrame({"condition": groups.astype(str), "donor": (np.arange(len(groups)) // (1 + paired)).astype(str)})
    return ad.AnnData(draw_counts(rng, means), obs=obs.rename(index=str), var=pd.DataFrame(index=genes))


def compare(adata, **options):
    return partial(hd.tl.compare_groups, adata, "condition", sample_key="donor", **options)


def numbered(n_genes):
    return np.arange(n_genes).astype(str)


def against_edger():
    adata = simulate(20, numbered(18_000))
    (ours,) = best(compare(adata), repeats=2)
    theirs = peers("time_genes", [Trial(adata.X, np.arange(20) % 2)])[0][0]
    return report("20 donors × 18,000 genes", f"{ours:.2f} s; edgeR {theirs:.2f} s", ours / theirs, 1)


def many_pairs():
    few, many = best(*(compare(simulate(n, numbered(18_000), paired=True)) for n in (50, 500)), repeats=1)
    return report("500 paired donors × 18,000 genes", f"{many:.1f} s; 50 of them {few:.2f} s", many / few, 15)


def speed(run):
    print()
    print_header()
    yield against_edger()
    yield many_pairs()
