"""The tests. Each family is a `Statistic`, whose `admit` and `screen` are the way in for `tl` and `stats` alike."""

from .adaptive.cells import CellTest
from .adaptive.report import GENE_COLUMNS
from .adaptive.statistic import AdaptiveTest
from .bayes.manova import BAYES_NULLS, BayesManova, BayesOutcome
from .correction import CORRECTIONS, adjust
from .covariances import CovarianceTest
from .means.groups import MeanTest
from .means.linear import LinearTest
from .means.matrix_search import Classification, GroupSearch
from .means.mean_matrix import MatrixTest, estimate_mean
from .means.methods import LINEAR_METHODS
from .means.whitened import resolve_blocks
from .outcome import Outcome, pvals_of
from .results import Results, Row, require_any
from .statistic import Statistic
from .structure.independence import IndependenceTest, two_sets
from .structure.intraclass import IntraclassTest

__all__ = [
    "BAYES_NULLS",
    "CORRECTIONS",
    "GENE_COLUMNS",
    "LINEAR_METHODS",
    "AdaptiveTest",
    "BayesManova",
    "BayesOutcome",
    "CellTest",
    "Classification",
    "CovarianceTest",
    "GroupSearch",
    "IndependenceTest",
    "IntraclassTest",
    "LinearTest",
    "MatrixTest",
    "MeanTest",
    "Outcome",
    "Results",
    "Row",
    "Statistic",
    "adjust",
    "estimate_mean",
    "pvals_of",
    "require_any",
    "resolve_blocks",
    "two_sets",
]
