"""Hard studies and the distance's interval, from simulated Poisson-lognormal genes."""

from functools import partial

import anndata as ad
import numpy as np
import pandas as pd

from scanpy_hdtest._statistics.adaptive.model import SampleModel
from scanpy_hdtest._statistics.adaptive.samples import compare_samples

from .methods import adaptive, log_cpm
from .report import ALPHA, header, row
from .studies import Trial

N_GENES = 1000


def draw_rates(rng, n_genes=N_GENES):
    return rng.lognormal(np.log(50), 1, n_genes)


def draw_counts(rng, means, spread=0.2):
    """Each sample strays from `means` (samples × genes) by a log standard deviation of `spread`."""
    return rng.poisson(means * rng.lognormal(-(spread**2) / 2, spread, means.shape))


def _composition(rng, seed):
    groups = np.repeat([0, 1], 8)
    risen = np.arange(N_GENES) < N_GENES // 10
    found = adaptive(Trial(draw_counts(rng, draw_rates(rng) * 4.0 ** np.outer(groups, risen)), groups), seed)
    return 1 - risen[found.genes[found.gene_pval_adj <= ALPHA]].mean()


def _on_in_few(rng, seed):
    groups = np.repeat([0, 1], [40, 4])
    means = np.tile(draw_rates(rng), (44, 1))
    means[:, :10] = 25 * groups[:, None]
    return adaptive(Trial(draw_counts(rng, means), groups), seed).pval <= ALPHA


def _after_combat(rng, seed, *, covariate=False):
    import scanpy as sc

    groups = np.tile([0, 1], 12)
    batch = np.arange(24) // 6
    counts = draw_counts(rng, draw_rates(rng) * rng.lognormal(0, 0.3, (4, N_GENES))[batch])
    obs = pd.DataFrame({"batch": pd.Categorical(batch.astype(str))}).rename(index=str)
    with np.errstate(divide="ignore"):
        corrected = sc.pp.combat(ad.AnnData(log_cpm(counts), obs=obs), inplace=False)
    model = SampleModel(groups, np.eye(4)[batch] if covariate else None, groups=groups)
    return compare_samples(corrected, model, counts=False, seed=seed).pval <= ALPHA


def _unequal_spread(rng, seed, *, sizes=(7, 3), factor=1.5, n_genes=N_GENES):
    groups = np.repeat([0, 1], sizes)
    counts = draw_counts(rng, np.tile(draw_rates(rng, n_genes), (len(groups), 1)), 0.2 * factor ** groups[:, None])
    return adaptive(Trial(counts, groups), seed).pval <= ALPHA


HARD = [
    ("8 v 8; a tenth of the genes rise 4-fold", "Called genes that are false", _composition, 100, (0, 5)),
    ("4 v 40; ten genes at 25 counts in the 4, none in the 40", "Power", _on_in_few, 40, (100, 100)),
    ("True null, 12 v 12 in four batches, after ComBat", "Rejected", _after_combat, 300, (0, 10)),
    (
        "The same, with the batch as a covariate",
        "Rejected",
        partial(_after_combat, covariate=True),
        300,
        (0, 7),
    ),
    ("True null, 3 v 7, with the 3 spread 1.5 times as far", "Rejected", _unequal_spread, 400, (0, 12)),
    ("The same in 10,000 genes", "Rejected", partial(_unequal_spread, n_genes=10_000), 200, (0, 12)),
    ("The same at 4 v 16, twice as far", "Rejected", partial(_unequal_spread, sizes=(16, 4), factor=2), 200, (0, 12)),
]


def hard(run):
    header("Study", "Measure", "Per cent", "Allowed")
    for number, (study, measure, trial, n_trials, (least, most)) in enumerate(HARD):
        rng = np.random.default_rng([run.seed, number])
        rate = 100 * np.mean([trial(rng, seed) for seed in range(run.count(n_trials))])
        yield row([study, measure, rate, f"≥ {least}" if least else f"≤ {most}"], least <= rate <= most)


def _covers(rng, sizes, log_sd, kind):
    groups = np.repeat(np.arange(len(sizes)), sizes)
    rates = draw_rates(rng) * rng.lognormal(0, log_sd, (len(sizes), N_GENES))
    shares = rates / rates.sum(axis=1, keepdims=True)
    pairs = [(a - b) ** 2 for at, a in enumerate(shares) for b in shares[:at]]
    truth = np.sqrt(np.sum(np.mean(pairs, axis=0) / shares.mean(axis=0)))

    means = rates[groups] * rng.lognormal(0, 0.5, (len(groups), 1))
    # Donors also differ along two programmes, which move many genes together.
    means *= np.exp(rng.normal(size=(len(groups), 2)) @ rng.normal(0, 0.07, (2, N_GENES)))
    donors = np.tile(np.arange(sizes[0]), len(sizes)) if kind == "paired" else None
    covariate = groups + rng.normal(size=len(groups)) if kind == "covariate" else None
    if donors is not None:
        means *= rng.lognormal(0, 0.3, (sizes[0], N_GENES))[donors]
    if covariate is not None:
        means *= np.exp(np.outer(covariate - covariate.mean(), rng.normal(0, 0.1, N_GENES)))
    found = adaptive(Trial(draw_counts(rng, means), groups, covariate, donors), 0, n_resamples=1)
    return found.distance, truth, abs(found.distance - truth) <= 1.96 * found.distance_se


def distance(run):
    header("Design", "Mean estimate", "Mean truth", "Covered")
    designs = [
        ((3, 3), 0.2, ""),
        ((8, 8), 0.0, ""),
        ((8, 8), 0.05, ""),
        ((8, 8), 0.4, ""),
        ((4, 16), 0.2, ""),
        ((8, 8), 0.2, "paired"),
        ((10, 10), 0.2, "covariate"),
        ((6, 6, 6), 0.2, ""),
    ]
    for number, (sizes, log_sd, kind) in enumerate(designs):
        rng = np.random.default_rng([run.seed, number])
        estimate, truth, covered = np.mean([_covers(rng, sizes, log_sd, kind) for _ in range(run.count(200))], axis=0)
        name = " v ".join(map(str, sizes)) + (f", {kind}" if kind else "")
        yield row([name, f"{estimate:.3f}", f"{truth:.3f}", 100 * covered], covered >= 0.9)
