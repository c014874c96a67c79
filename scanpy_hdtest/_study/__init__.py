"""Who is who, and what is asked: a `Study` of units, and its `Hypothesis` objects. No expression is read."""

from .design import REST, Comparison, Design, Layout, Weights, column_squares, indicator, pair_contrasts, span

__all__ = ["REST", "Comparison", "Design", "Layout", "Weights", "column_squares", "indicator", "pair_contrasts", "span"]
