"""Plots of stored results. Each takes `ax` and `show`, and returns the axes."""

from ._bayes import bayes
from ._contributions import contributions
from ._genes import genes
from ._null import null
from ._pairwise import pairwise
from ._pathways import pathways
from ._pvalues import pvalues
from ._results import results

__all__ = ["bayes", "contributions", "genes", "null", "pairwise", "pathways", "pvalues", "results"]
