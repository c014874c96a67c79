"""Variances that borrow strength from genes of like expression (Smyth 2004)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._types import Array

_MOST_PRIOR_DF = 200.0
# With fewer genes than this, each stands alone.
_FEWEST_GENES = 10


def spread_evenly(level: Array, most: int) -> Array:
    """The positions of at most so many genes, from the least expressed to the most."""
    return np.argsort(level, kind="stable")[:: -(-len(level) // most)]


class Trend:
    """Smooths a quantity over the genes' expression, by joining its medians in bins."""

    def __init__(self, level: Array) -> None:
        self.level = level
        n_bins = int(np.clip(len(level) // 60, 1, 20))
        order = np.argsort(level, kind="stable")
        # Bins of one size, which may overlap by a gene.
        starts = np.linspace(0, len(level) - len(level) // n_bins, n_bins).astype(int)
        self.bins = order[starts[:, None] + np.arange(len(level) // n_bins)]
        self.centres = self._medians(level)

    def __call__(self, values: Array) -> Array:
        return np.interp(self.level, self.centres, self._medians(values))

    def _medians(self, values: Array) -> Array:
        ordered = np.sort(values[self.bins], axis=1)
        width = ordered.shape[1]
        return (ordered[:, (width - 1) // 2] + ordered[:, width // 2]) / 2


@dataclass(frozen=True)
class Prior:
    """A scaled inverse chi-squared distribution for each gene's variance."""

    variance: Array
    df: float

    @classmethod
    def fit(cls, squares: Array, df: Array | float, trend: Trend) -> Prior:
        """Match the mean and spread of the logarithms of sums of `squares`, each with `df` degrees of freedom."""
        n_genes = len(squares)
        if n_genes < _FEWEST_GENES:
            return cls(np.full(n_genes, squares.mean() + 1e-280), 1e-9)
        half = np.broadcast_to(df, n_genes) / 2
        # Ties give sums of zero, whose logarithms would swamp the rest.
        floor = 1e-4 * np.median(squares) + 1e-12 * squares.mean() + 1e-280
        logs = np.log(np.maximum(squares, floor) / 2) - special.digamma(half)
        centre = trend(logs)
        centre += np.mean(logs - centre)
        # One standard error is added, so that a short list of genes is not trusted too far.
        spread = np.var(logs - centre) * (1 + np.sqrt(2 / n_genes))
        prior_df = _df_of_spread(spread - special.zeta(2, np.mean(half)))
        return cls(np.exp(centre + special.digamma(prior_df / 2) - np.log(prior_df / 2)), prior_df)

    def squares(self, squares: Array) -> Array:
        """Sums of squares, with the prior's share added."""
        return squares + self.df * self.variance

    def log_density(self, squares: Array, df: Array) -> Array:
        """Of sums of squares with `df` degrees of freedom, less the terms that are the same under any prior."""
        total = (df + self.df) / 2
        own = self.df / 2 * np.log(self.df * self.variance) - special.gammaln(self.df / 2)
        return own + special.gammaln(total) - total * np.log(self.squares(squares))


def _df_of_spread(spread: float) -> float:
    """The degrees of freedom at which the logarithm of a chi-square has this variance."""
    if spread <= special.zeta(2, _MOST_PRIOR_DF / 2):
        return _MOST_PRIOR_DF
    # Newton's method on the reciprocal of the trigamma function, which is nearly straight.
    half = 0.5 + 1 / spread
    for _ in range(10):
        trigamma = special.zeta(2, half)
        half += trigamma * (trigamma / spread - 1) / (2 * special.zeta(3, half))
    return float(2 * half)


def standardise(effects: Array, trend: Trend) -> tuple[Array, float]:
    """Divide each gene's effects (axes × genes) by the root of its moderated sum of squares.

    Also give that sum's degrees of freedom. No axis is singled out, so the result is as likely in any rotation as the
    effects were.
    """
    squares = np.einsum("ag,ag->g", effects, effects)
    prior = Prior.fit(squares, len(effects), trend)
    return effects / np.sqrt(prior.squares(squares)), len(effects) + prior.df
