"""The tests themselves: formulas on the engine's summaries. `stats` and `tl` are two ways to call them."""

from .bayes_ensemble import Ensemble, Settings
from .correction import CORRECTIONS, adjust
from .covariances import COVARIANCE_METHODS, SMALLEST_GROUP, covariance_tests, plan_covariance_test
from .formulas import GROUP_METHODS, LINEAR_METHODS, METHODS
from .linear import (
    as_theta0,
    as_within,
    carriers_of,
    check_width,
    contrast_columns,
    distinct_rows,
    linear_design,
    response,
)
from .matrix_search import classify, find_groups, ordered_hypotheses
from .mean_matrix import Constraint, estimate_mean, matrix_test, plan_matrix_test
from .means import MeanTest, mean_tests, plan_test
from .outcome import LEANS_ON_NORMALITY, Outcome, pvals_of
from .structure import Sample
from .whitened import Blocks, resolve_blocks

__all__ = [
    "CORRECTIONS",
    "COVARIANCE_METHODS",
    "GROUP_METHODS",
    "LEANS_ON_NORMALITY",
    "LINEAR_METHODS",
    "METHODS",
    "SMALLEST_GROUP",
    "Blocks",
    "Constraint",
    "Ensemble",
    "MeanTest",
    "Outcome",
    "Sample",
    "Settings",
    "adjust",
    "as_theta0",
    "as_within",
    "carriers_of",
    "check_width",
    "classify",
    "contrast_columns",
    "covariance_tests",
    "distinct_rows",
    "estimate_mean",
    "find_groups",
    "linear_design",
    "matrix_test",
    "mean_tests",
    "ordered_hypotheses",
    "plan_covariance_test",
    "plan_matrix_test",
    "plan_test",
    "pvals_of",
    "resolve_blocks",
    "response",
]
