"""Who is who, and what is asked: a `Study` of units, its `Hypothesis` objects, and its `Response`.

Input is checked here, and no expression is read before `Study.read`.
"""

from .checks import check_design, check_scale, check_values
from .checks.cell_depth import noting_depth
from .columns import Factor, check_levels, column
from .comparisons import comparisons, whole_splits
from .constraint import Axes, Constraint
from .contrasts import carriers_of, contrast_columns, distinct_rows, linear_design
from .data import Data, check_adata, resolve_use, symbols
from .design import Design, Weights, check_width, column_squares, indicator, pair_contrasts, span
from .formula import Formula
from .gene_sets import MatchedSets, match_gene_sets
from .groups import GroupStudy
from .hypothesis import REST, Grouping, Hypothesis
from .pairing import Pairing
from .response import Response
from .single_cells import UNITS, compares_cells, control_comparisons, rows_are_cells
from .slopes import SlopeStudy, is_slope
from .study import Study
from .subjects import LongStudy, TensorStudy, subject_study
from .tensor import DIMS, STORE_ATTRIBUTE, STORE_SCHEMA, open_tensor
from .terms import repeated_hypotheses, term_hypotheses
from .values import VALUES, by_unit, read_values, survey_cells, with_merged_units

__all__ = [
    "DIMS",
    "REST",
    "STORE_ATTRIBUTE",
    "STORE_SCHEMA",
    "UNITS",
    "VALUES",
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
    "SlopeStudy",
    "Study",
    "TensorStudy",
    "Weights",
    "by_unit",
    "carriers_of",
    "check_adata",
    "check_design",
    "check_levels",
    "check_scale",
    "check_values",
    "check_width",
    "column",
    "column_squares",
    "compares_cells",
    "comparisons",
    "contrast_columns",
    "control_comparisons",
    "distinct_rows",
    "indicator",
    "is_slope",
    "linear_design",
    "match_gene_sets",
    "noting_depth",
    "open_tensor",
    "pair_contrasts",
    "read_values",
    "repeated_hypotheses",
    "resolve_use",
    "rows_are_cells",
    "span",
    "subject_study",
    "survey_cells",
    "symbols",
    "term_hypotheses",
    "whole_splits",
    "with_merged_units",
]
