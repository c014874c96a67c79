"""Null distributions: from a statistic to a p-value."""

from .cumulant import match_cumulants
from .draws import Shuffles
from .estimators import TraceProducts, effect, mean_and_variance
from .guards import Guard, choose_guard, guard_by_rank, guard_by_variances
from .permutation import Statistic, permute, permute_within, relabellings, within_subjects
from .policy import AFFORDABLE, FEW_RELABELLINGS, UNEQUAL_SIZES, cautions, choose_null, differ_in_size
from .resampling import LEVELS, NULLS, Calibration, Null, batches, is_exact, resample, tally
from .rotation import random_contrasts, rotate
from .tails import NORMAL, Reference, log_positive

__all__ = [
    "AFFORDABLE",
    "FEW_RELABELLINGS",
    "LEVELS",
    "NORMAL",
    "NULLS",
    "UNEQUAL_SIZES",
    "Calibration",
    "Guard",
    "Null",
    "Reference",
    "Shuffles",
    "Statistic",
    "TraceProducts",
    "batches",
    "cautions",
    "choose_guard",
    "choose_null",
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
    "relabellings",
    "resample",
    "rotate",
    "tally",
    "within_subjects",
]
