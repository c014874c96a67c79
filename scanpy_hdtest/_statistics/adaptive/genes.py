"""The table of genes: moderated F tests on the deviance (Smyth 2004; Lund et al. 2012), and their corrections."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._types import Array
from .fits import GeneFits
from .moderation import Prior
from .pvalues import SMALLEST_PVAL, normal_score, step_down, step_down_hits
from .regression import dot
from .rotations import PLAINLY_LARGE, Rotations, squared_lengths

_VALUES_AT_ONCE = 2**22


@dataclass(frozen=True)
class GeneTests:
    """The change in each gene and its test, both from the fit with the tested terms."""

    #: On the scale of the coefficients. In a joint test, the highest group less the lowest.
    change: Array
    change_se: Array
    z: Array
    pval: Array

    @classmethod
    def of(cls, fits: GeneFits, prior: Prior) -> GeneTests:
        n_tested = len(fits.coefficients)
        df = np.maximum(fits.df + prior.df, 1e-3)
        variance = prior.squares(fits.squares) / df
        pval = np.maximum(special.fdtrc(n_tested, df, fits.explained / n_tested / variance), SMALLEST_PVAL)
        contrast = np.ones_like(fits.coefficients) if n_tested == 1 else _highest_less_lowest(fits.coefficients)
        change = dot(contrast, fits.coefficients)
        change_se = np.sqrt(variance * np.einsum("ag,abg,bg->g", contrast, fits.covariances, contrast))
        return cls(change, change_se, np.copysign(normal_score(pval), change), pval)


def _highest_less_lowest(coefficients: Array) -> Array:
    """Tested terms × genes. The group without a term of its own stands at zero."""
    levels = np.vstack([np.zeros(coefficients.shape[1]), coefficients])
    groups = np.arange(1, len(levels))[:, None]
    return (groups == levels.argmax(axis=0)).astype(float) - (groups == levels.argmin(axis=0))


def family_wise(fits: GeneFits, prior: Prior, pvals: Array, rotations: Rotations) -> Array:
    """Step-down p-values, which respect the correlation among genes."""
    order = np.argsort(-pvals, kind="stable")
    effects = (fits.symmetric / np.sqrt(prior.squares(dot(fits.symmetric, fits.symmetric))))[:, order]
    # The share of a gene's moderated sum of squares that has its p-value.
    df = rotations.n_axes - rotations.n_tested + prior.df
    observed = (1 - special.betaincinv(df / 2, rotations.n_tested / 2, pvals[order])).astype(np.float32)
    width = max(_VALUES_AT_ONCE // len(order), 64)
    for stage in rotations.stages:
        hits = np.zeros(len(order), int)
        n_draws = 0
        for frames in stage:
            n_draws += frames.shape[2]
            for start in range(0, frames.shape[2], width):
                hits += step_down_hits(observed, squared_lengths(effects, frames[:, :, start : start + width]))
        if hits[-1] > PLAINLY_LARGE * n_draws:
            break
    adjusted = np.empty(len(order))
    adjusted[order] = step_down(hits, n_draws, pvals[order])
    return adjusted
