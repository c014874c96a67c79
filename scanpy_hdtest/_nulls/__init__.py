"""From a statistic to a p-value. `choose` decides which null a test gets, and `resample` is the loop that all share."""

from .choose import (
    LEANS_ON_NORMALITY,
    UNEQUAL_SIZES,
    cautions,
    choose_for_independence,
    choose_for_means,
    choose_for_projections,
    differ_in_size,
    guard_by_rank,
    guard_by_variances,
)
from .cumulant import match_cumulants
from .draws import Shuffles
from .estimators import TraceProducts, effect, mean_and_variance
from .permutation import Score, permute, permute_within
from .resampling import ENOUGH_HITS, LEVELS, NULLS, Calibration, Null, batches, is_exact, resample, tally
from .rotation import random_contrasts, rotate
from .tails import NORMAL, Distribution, log_positive

__all__ = [
    "ENOUGH_HITS",
    "LEANS_ON_NORMALITY",
    "LEVELS",
    "NORMAL",
    "NULLS",
    "UNEQUAL_SIZES",
    "Calibration",
    "Distribution",
    "Null",
    "Score",
    "Shuffles",
    "TraceProducts",
    "batches",
    "cautions",
    "choose_for_independence",
    "choose_for_means",
    "choose_for_projections",
    "differ_in_size",
    "effect",
    "guard_by_rank",
    "guard_by_variances",
    "is_exact",
    "log_positive",
    "match_cumulants",
    "mean_and_variance",
    "permute",
    "permute_within",
    "random_contrasts",
    "resample",
    "rotate",
    "tally",
]
