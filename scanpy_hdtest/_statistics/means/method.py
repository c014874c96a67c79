"""What defines a mean test: a formula on `Moments`, its published null distribution, and its conditions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._nulls import NORMAL, Distribution, Score, mean_and_variance
from ..._summaries import Moments, Summary
from ..._types import Array
from ..outcome import VARIANCE_FLOOR


@dataclass(frozen=True)
class Method:
    #: A function that rises with `Moments.between`, treats the sides alike, and broadcasts over leading axes.
    #: None for a test that scales the genes, and so needs more than moments.
    score: Score | None
    #: The null distribution that its paper gives the score, for `pval_asymptotic`. None where `score` is.
    published: Callable[[Summary], Distribution] | None
    #: It takes all units to share one covariance.
    pooled: bool = True
    two_sample: bool = False
    one_sample: bool = False
    #: The fewest units that a group may have.
    smallest_group: int = 2
    #: Whether `mean_test` and `linear_test` offer it.
    for_groups: bool = True
    for_terms: bool = False


def normal(_: Summary) -> Distribution:
    return NORMAL


def z_score(moments: Moments, pooled: bool) -> Array:
    """The hypothesis sum of squares T, less its estimated null mean, over the standard deviation of that difference."""
    mean, variance = mean_and_variance(moments, pooled)
    return (moments.between - mean) / np.sqrt(np.maximum(variance, VARIANCE_FLOOR * mean**2 + 1e-300))


def f_ratio(moments: Moments) -> Array:
    """T for each contrast, over the residual sum of squares for each degree of freedom."""
    weights = moments.weights
    residual = moments.trace @ np.ones(len(weights.sizes))
    # A relabelling that leaves no residual must score high, not divide by zero.
    residual = np.maximum(residual, 1e-15 * moments.between + 1e-300)
    return moments.between / weights.n_contrasts / (residual / weights.residual_df)
