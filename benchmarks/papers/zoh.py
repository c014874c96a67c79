"""Tables 1 and 3 to 6 of Zoh (2022): three groups, against the paper's simulated null.

The labels of the two alternatives are swapped between the paper's text and its tables, so Table 1 has
μᵀΣ⁻¹μ = 2 and the others have ‖μ‖²/√tr Σ² = 0.1. Tables 5 and 6 follow the text, whose cases are not the captions'.
The paper does not give its number of replicates; three decimals suggest 1,000.
"""

from __future__ import annotations

from itertools import cycle

import numpy as np
from scipy import linalg

import scanpy_hdtest as hd

from .covariances import autoregressive, exchangeable, lags, root
from .experiment import Experiment, rejection_rates

TITLE = "Zoh (2022)"
#: The paper's application has 1,000. Fewer add noise to ψ, which costs a little power.
PROJECTIONS = 300
NULL_DRAWS = 399
#: A simulated null is cached for each seed, so the replicates take turns among a few.
PROJECTION_SEEDS = range(4)


def _covariance(number: int, p: int, rng: np.random.Generator) -> np.ndarray:
    match number:
        case 1:
            return np.eye(p)
        case 2:
            return linalg.block_diag(*[exchangeable(25, 0.15)] * (p // 25))
        case 3:
            return np.diag(np.maximum(0.2 * p / np.arange(1, p + 1), 1))
        case 4:
            return autoregressive(p, 0.4) * (lags(p) < 2)
        case 5:
            return autoregressive(p, 0.6)
    deviations = np.sqrt(rng.uniform(1, 3, p))
    return linalg.block_diag(*[exchangeable(2, 0.8)] * (p // 2)) * np.outer(deviations, deviations)


def experiment(
    table: int, number: int, zeros: float, printed: float, projection: str = "sparse", n: int = 50, p: int = 200
) -> Experiment:
    """`number` names the covariance, and `zeros` is the share of a mean's entries that are zero."""
    form = "pooled" if table == 4 else "pairwise"
    shifted = (0, 1) if table == 6 else (2,)
    correlated = shifted if table >= 5 else (0, 1, 2)

    def simulate(rng, replicates):
        covariance, seeds = _covariance(number, p, rng), cycle(PROJECTION_SEEDS)
        factor = root(covariance)
        metric = np.linalg.inv(covariance) / 2 if table == 1 else np.eye(p) / (0.1 * np.linalg.norm(covariance))

        def replicate():
            x = rng.standard_normal((3, n, p))
            for group in correlated:
                x[group] = x[group] @ factor
            for group in shifted if zeros < 1 else ():
                mean = rng.normal(1, 1, p) * (rng.permutation(p) >= round(zeros * p))
                x[group] += mean / np.sqrt(mean @ metric @ mean)
            options = {"covariance": form, "projection": projection, "n_projections": PROJECTIONS}
            return {test: hd.stats.bayes_manova(*x, n_resamples=NULL_DRAWS, rng=next(seeds), **options).pvalue}

        return rejection_rates(replicate, replicates)

    test = f"{form}, {projection}"
    setting = f"{'size' if zeros == 1 else 'power'}, n={n}, p={p}, Σ{'₀₁₂₃₄₅₆'[number]}, p₀={zeros}"
    return Experiment(f"Table {table}", setting, {test: printed}, simulate, 100, 1000)


EXPERIMENTS = [
    experiment(1, 1, 1, 0.033),
    experiment(1, 1, 0.5, 0.658),
    experiment(1, 1, 0.99, 0.833),
    experiment(1, 5, 0.8, 0.343),
    experiment(3, 6, 1, 0.073),
    experiment(3, 1, 0.5, 0.408, "dense"),
    experiment(3, 2, 0.95, 0.637),
    experiment(3, 4, 0.75, 0.518),
    experiment(4, 5, 1, 0.063),
    experiment(4, 1, 0.8, 0.438),
    experiment(4, 3, 0.5, 0.999),
    experiment(4, 6, 0.5, 0.708, "dense"),
    experiment(4, 1, 0.5, 0.659, n=70, p=1000),
    experiment(5, 5, 0.5, 0.631),
    experiment(5, 6, 0.8, 0.925),
    experiment(6, 1, 0.5, 0.712),
    experiment(6, 2, 0.8, 0.922),
]
