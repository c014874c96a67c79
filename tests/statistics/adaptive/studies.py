"""Simulated counts of samples, and short ways to test them."""

import numpy as np

from scanpy_hdtest._statistics.adaptive.model import SampleModel
from scanpy_hdtest._statistics.adaptive.samples import compare_samples


def simulate(sizes, n_genes=300, *, folds=(), spread=0.2, seed=0):
    """Poisson-lognormal counts, and each sample's group. The first genes change by `folds` in the last group."""
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(len(sizes)), sizes)
    means = np.tile(rng.lognormal(np.log(50), 1, n_genes), (len(groups), 1))
    means[:, : len(folds)] = 50 * np.where(groups[:, None] == groups.max(), folds, 1)
    return rng.poisson(means * rng.lognormal(-(spread**2) / 2, spread, means.shape)).astype(float), groups


def compare(values, groups, *, covariates=None, strata=None, counts=True, **options):
    tested = np.eye(groups.max() + 1)[groups, 1:]
    return compare_samples(values, SampleModel(tested, covariates, strata, groups), counts=counts, **options)
