"""Each test on plain arrays. The default null here is the published one."""

from ._adaptive import adaptive_test
from ._bayes import bayes_manova
from ._covariance import independence_test, intraclass_test, li_chen, schott
from ._groups import (
    bai_saranadasa,
    block_hotelling,
    chen_qin,
    dempster,
    hotelling,
    srivastava_du,
    srivastava_fujikoshi,
    unirep,
)
from ._linear import ahmad_werner_brunner, linear_test, unirep_sf
from ._matrix import mean_matrix_classify, mean_matrix_estimate, mean_matrix_groups, mean_matrix_power, mean_matrix_test
from ._results import AdaptiveResult, BayesResult, ColumnGroups, MeanResult, Result

__all__ = [
    "AdaptiveResult",
    "BayesResult",
    "ColumnGroups",
    "MeanResult",
    "Result",
    "adaptive_test",
    "ahmad_werner_brunner",
    "bai_saranadasa",
    "bayes_manova",
    "block_hotelling",
    "chen_qin",
    "dempster",
    "hotelling",
    "independence_test",
    "intraclass_test",
    "li_chen",
    "linear_test",
    "mean_matrix_classify",
    "mean_matrix_estimate",
    "mean_matrix_groups",
    "mean_matrix_power",
    "mean_matrix_test",
    "schott",
    "srivastava_du",
    "srivastava_fujikoshi",
    "unirep",
    "unirep_sf",
]
