"""The table of genes: moderated F tests on the deviance (Smyth 2004; Lund et al. 2012), and their corrections."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._types import Array
from .fits import GeneFits
from .moderation import Prior, Trend, standardise
from .pvalues import SMALLEST_PVAL, normal_score, step_down_hits
from .regression import dot
from .rotations import PLAINLY_LARGE, Rotations, squared_lengths

_VALUES_AT_ONCE = 2**20
# The share of genes that are erratic, their variance against that of the others, and its degrees of freedom.
_ERRATIC_SHARE = 0.02
_ERRATIC_VARIANCE = 2.0
_ERRATIC_DF = 4.0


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
        pval, variance = np.zeros((2, len(fits.df)))
        for kind, chance in _kinds_of_gene(fits, prior):
            df = np.maximum(fits.df + kind.df, 1e-3)
            moderated = kind.squares(fits.squares) / df
            pval += chance * special.fdtrc(n_tested, df, fits.explained / n_tested / moderated)
            variance += chance * moderated
        pval = np.clip(pval, SMALLEST_PVAL, 1)
        contrast = np.ones_like(fits.coefficients) if n_tested == 1 else _highest_less_lowest(fits.coefficients)
        change = dot(contrast, fits.coefficients)
        change_se = np.sqrt(variance * np.einsum("ag,abg,bg->g", contrast, fits.covariances, contrast))
        return cls(change, change_se, np.copysign(normal_score(pval), change), pval)


def _kinds_of_gene(fits: GeneFits, usual: Prior) -> list[tuple[Prior, Array]]:
    """The priors of usual and of erratic genes, each with the chance that a gene is of that kind, given its residuals.

    In real tissue a few genes vary far more than the rest allow for. Under one prior their variances would be shrunk
    too far, and they would head the table in studies where nothing has changed.
    """
    erratic = Prior(_ERRATIC_VARIANCE * usual.variance, min(_ERRATIC_DF, usual.df))
    log_ratio = erratic.log_density(fits.squares, fits.df) - usual.log_density(fits.squares, fits.df)
    chance = special.expit(log_ratio + special.logit(_ERRATIC_SHARE))
    return [(usual, 1 - chance), (erratic, chance)]


def _highest_less_lowest(coefficients: Array) -> Array:
    """Tested terms × genes. The group without a term of its own stands at zero."""
    levels = np.vstack([np.zeros(coefficients.shape[1]), coefficients])
    groups = np.arange(1, len(levels))[:, None]
    return (groups == levels.argmax(axis=0)).astype(float) - (groups == levels.argmin(axis=0))


def family_wise(fits: GeneFits, trend: Trend, pvals: Array, rotations: Rotations) -> Array:
    """Step-down p-values (Westfall and Young 1993), which respect the correlation among genes.

    A gene's score is the share of its moderated sum of squares that lies in a frame. It is credited with the lesser of
    the share that it has and the share that its own p-value stands for.
    """
    effects, df = standardise(fits.symmetric, trend)
    n_tested = rotations.n_tested
    implied = 1 - special.betaincinv((df - n_tested) / 2, n_tested / 2, pvals)
    observed = np.minimum(implied, np.sum(effects[:n_tested] ** 2, axis=0)).astype(np.float32)
    order = np.argsort(observed, kind="stable")
    observed = observed[order]
    effects = effects[:, order].astype(np.float32)
    width = max(_VALUES_AT_ONCE // len(order), 64)

    def count_hits(frames: Array) -> Array:
        starts = range(0, frames.shape[2], width)
        batches = (squared_lengths(effects, frames[:, :, start : start + width]) for start in starts)
        return sum((step_down_hits(observed, shares) for shares in batches), np.zeros(len(order), int))

    for stage in rotations.stages:
        n_draws = sum(frames.shape[2] for frames in stage)
        hits = _falling(np.sum([count_hits(frames) for frames in stage], axis=0))
        stepped = (hits + 1) / (n_draws + 1)
        if stepped[-1] > PLAINLY_LARGE:
            break
    else:
        # Beyond the draws, Bonferroni's bound takes over.
        stepped = np.where(hits > 0, stepped, np.minimum(stepped, len(pvals) * pvals[order]))
        stepped = rotations.checked(stepped, _falling(count_hits(rotations.relabellings)))
    return stepped[np.argsort(order)]


def _falling(hits: Array) -> Array:
    """No gene has fewer hits than a stronger one, which comes later."""
    return np.maximum.accumulate(hits[::-1])[::-1]
