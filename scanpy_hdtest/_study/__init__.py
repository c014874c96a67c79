"""Who is who, and what is asked: a `Study` of units, its `Hypothesis` objects, and its `Response`.

Input is checked here, and no expression is read before `Study.read`.
"""

from .advice import advise
from .columns import Factor, check_levels, column
from .comparisons import comparisons, whole_splits
from .constraint import Axes, Constraint
from .contrasts import carriers_of, contrast_columns, distinct_rows, linear_design
from .data import Data, check_adata, resolve_use
from .design import Design, Weights, check_width, column_squares, indicator, pair_contrasts, span
from .formula import Formula
from .gene_sets import MatchedSets, match_gene_sets
from .groups import GroupStudy
from .hypothesis import REST, Grouping, Hypothesis
from .pairing import Pairing
from .response import Response
from .study import Study
from .subjects import LongStudy, subject_study
from .tensor import DIMS, STORE_ATTRIBUTE, STORE_SCHEMA, open_tensor
from .terms import repeated_hypotheses, term_hypotheses

__all__ = [
    "DIMS",
    "REST",
    "STORE_ATTRIBUTE",
    "STORE_SCHEMA",
    "Axes",
    "Constraint",
    "Data",
    "Design",
    "Factor",
    "Formula",
    "GroupStudy",
    "Grouping",
    "Hypothesis",
    "LongStudy",
    "MatchedSets",
    "Pairing",
    "Response",
    "Study",
    "Weights",
    "advise",
    "carriers_of",
    "check_adata",
    "check_levels",
    "check_width",
    "column",
    "column_squares",
    "comparisons",
    "contrast_columns",
    "distinct_rows",
    "indicator",
    "linear_design",
    "match_gene_sets",
    "open_tensor",
    "pair_contrasts",
    "repeated_hypotheses",
    "resolve_use",
    "span",
    "subject_study",
    "term_hypotheses",
    "whole_splits",
]
