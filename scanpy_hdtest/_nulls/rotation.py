"""The rotation null: exact under normality for any covariance that all units share."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._study import Design
from .._summaries import Summary
from .._types import Array
from .draws import Flips, Rotations, Scheme
from .permutation import Score, relabellings
from .resampling import Calibration, Null, batches, quantiles_of, resample
from .tails import log_positive


def rotate(score: Score, summary: Summary, design: Design, null: Null) -> Calibration:
    """How often a random subspace takes as large a share of the sum of squares as the hypothesis does."""
    moments = summary.moments
    gram = summary.gram
    if gram is None:
        raise RuntimeError("Rotation needs the Gram route.")
    dimension = len(design.units) - design.nuisance.shape[1]
    eigenvalues = np.maximum(np.linalg.eigvalsh(gram.without(design.nuisance))[-dimension:], 0)
    residual = moments.trace.sum()
    total = residual + moments.between
    scheme = Rotations(dimension, design.n_contrasts)

    def shares(draws: Array) -> Array:
        return np.einsum("dij,dij->di", draws, draws) @ eigenvalues / total

    def as_statistic(share: Array) -> Array:
        """The statistic that the same share would give with the observed residuals."""
        return score(replace(moments, between=residual * share / np.maximum(1 - share, 1e-15)))

    if design.n_contrasts > 1:
        found = resample("rotation", scheme, shares, moments.between / total, null, scheme.width)
        return replace(found, quantiles=None if found.quantiles is None else as_statistic(found.quantiles))
    weights = eigenvalues - moments.between
    weights[-1] = max(weights[-1], 1e-14 * total)  # it is not negative, but for rounding
    log_pval = log_positive(weights, np.ones(dimension))
    drawn = np.concatenate([shares(draws) for draws in batches(scheme, 1280, null.seed)])
    return Calibration("rotation", math.exp(log_pval), log_pval, quantiles=as_statistic(quantiles_of(drawn)))


def random_contrasts(design: Design, kind: str) -> tuple[Scheme, Callable[[Array], Array]]:
    """For tests that work on the data itself: a scheme, and its draws as hypotheses (draws × units × rank)."""
    nuisance = design.nuisance
    tested = design.tested
    scheme = Rotations(*tested.shape) if kind == "rotation" else relabellings(design)

    def contrasts(draws: Array) -> Array:
        if kind != "rotation":
            draws = draws[:, :, None] * tested if isinstance(scheme, Flips) else tested[draws]
            if not design.has_covariates:
                return draws
        q, r = np.linalg.qr(draws - nuisance @ (nuisance.T @ draws))
        diagonal = np.diagonal(r, axis1=1, axis2=2)
        return q * (np.sign(diagonal) * (np.abs(diagonal) > 1e-9))[:, None]

    return scheme, contrasts
