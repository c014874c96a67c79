"""Plots of stored results. Each takes `ax` and `show`, and returns the axes."""

from ._bayes import bayes
from ._contributions import contributions
from ._null import null
from ._pairwise import pairwise
from ._pvalues import pvalues
from ._results import results

__all__ = ["bayes", "contributions", "null", "pairwise", "pvalues", "results"]
