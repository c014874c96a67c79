"""The Bayes-factor MANOVA on arrays."""

from __future__ import annotations

from typing import cast

from .._docs import document
from .._nulls import Null
from .._read import DEFAULT_MEMORY_LIMIT, Run
from .._statistics import BAYES_NULLS, BayesManova, BayesOutcome
from .._types import Matrix, Seed
from ._results import BayesResult, as_result
from ._screen import screen_one, stacked


@document
def bayes_manova(
    *samples: Matrix,
    covariance: str = "pairwise",
    projection: str = "dense",
    n_projections: int = 1000,
    n_components: int | None = None,
    alpha: float = 0.05,
    null: str = "asymptotic",
    n_resamples: int | None = None,
    rng: Seed = 0,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
) -> BayesResult:
    """Bayes-factor MANOVA by random projections (Zoh, 2022).

    Each projection to m dimensions gives every pair of groups a Bayes factor, through Hotelling's F. The statistic
    ψ is the share of projections in which some pair reaches the evidence threshold γ.

    Parameters
    ----------
    {samples}
    {bayes}
    {memory_limit}

    Returns
    -------
    A :class:`BayesResult`, with ψ, its p-value, and each pair's Bayes factors.

    {references zoh}

    Examples
    --------
    >>> import numpy as np, scanpy_hdtest as hd
    >>> x, y, z = np.random.default_rng(0).normal(size=(3, 20, 200))
    >>> result = hd.stats.bayes_manova(x, y, z + 1, n_projections=100)
    >>> result.pvalue < 0.01, (result.shares > 0.5).tolist()
    (True, [False, True, True])
    """
    run = Run.of(memory_limit, rng=rng)
    statistic = BayesManova(covariance, projection, n_projections, n_components, alpha)
    asked = Null.of(null, n_resamples, run.seed, BAYES_NULLS)
    with stacked(samples) as (view, hypothesis):
        outcome = cast(BayesOutcome, screen_one(view, hypothesis, statistic, asked, run))
    return as_result(
        BayesResult,
        outcome,
        n_components=int(outcome.extras["n_components"]),
        gamma=outcome.pairs["gamma"],
        tau0=outcome.pairs["tau0"],
        shares=outcome.pairs["share"],
        log_bayes_factors=outcome.log_bayes_factors,
    )
