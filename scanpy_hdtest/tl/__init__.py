"""Tests on an AnnData. Each writes its result to `adata.uns`, and calibrates its p-value by default."""

from ._bayes_manova import bayes_manova
from ._compare_groups import compare_groups
from ._covariance_test import covariance_test
from ._linear_test import linear_test
from ._mean_matrix_classify import mean_matrix_classify
from ._mean_matrix_groups import mean_matrix_groups
from ._mean_matrix_test import mean_matrix_test
from ._mean_test import mean_test
from ._structure import independence_test, intraclass_test

__all__ = [
    "bayes_manova",
    "compare_groups",
    "covariance_test",
    "independence_test",
    "intraclass_test",
    "linear_test",
    "mean_matrix_classify",
    "mean_matrix_groups",
    "mean_matrix_test",
    "mean_test",
]
