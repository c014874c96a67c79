"""From a statistic to a p-value. `choose` decides which null a test gets, and `resample` is the loop that all share."""

from .cautions import cautions, leans_on_normality, noisy_group, unguarded_pooling
from .centres import permute_residuals
from .choose import (
    choose_for_covariances,
    choose_for_independence,
    choose_for_intraclass,
    choose_for_means,
    choose_for_projections,
    design_apart,
    is_separable,
    shuffle_cost,
)
from .cumulant import match_cumulants
from .draws import Seeds, Shuffles
from .estimators import TraceProducts, effect, mean_and_variance
from .guards import guard_by_rank, guard_by_variances, needs_guard, side_variances
from .permutation import Score, permute, permute_within
from .resampling import (
    ENOUGH_HITS,
    LEVELS,
    NULLS,
    PERMUTED_NULLS,
    Calibration,
    Null,
    batches,
    is_exact,
    resample,
    tally,
)
from .rotation import random_contrasts, rotate
from .tails import NORMAL, Distribution, log_positive

__all__ = [
    "ENOUGH_HITS",
    "LEVELS",
    "NORMAL",
    "NULLS",
    "PERMUTED_NULLS",
    "Calibration",
    "Distribution",
    "Null",
    "Score",
    "Seeds",
    "Shuffles",
    "TraceProducts",
    "batches",
    "cautions",
    "choose_for_covariances",
    "choose_for_independence",
    "choose_for_intraclass",
    "choose_for_means",
    "choose_for_projections",
    "design_apart",
    "effect",
    "guard_by_rank",
    "guard_by_variances",
    "is_exact",
    "is_separable",
    "leans_on_normality",
    "log_positive",
    "match_cumulants",
    "mean_and_variance",
    "needs_guard",
    "noisy_group",
    "permute",
    "permute_residuals",
    "permute_within",
    "random_contrasts",
    "resample",
    "rotate",
    "shuffle_cost",
    "side_variances",
    "tally",
    "unguarded_pooling",
]
