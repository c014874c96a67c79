"""Gene sets against comparisons, as a grid of dots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._types import Array
from ._canvas import GREY, Canvas, from_zero, row_height
from ._choose import COMPARISON, top
from ._text import describe, extent, fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_grid(
    table: pd.DataFrame,
    sets: Sequence[str],
    labels: Sequence[str],
    values: Array,
    pvals: Array,
    *,
    what: str,
    signed: bool,
    n_columns: int,
    alpha: float,
    ax: Axes | None,
) -> Canvas:
    """A row for each of `sets`. Each test has one of `values` as its colour, and is large if significant."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import CenteredNorm

    # The groups that a search finds are named differently for each gene set, but are one column.
    if "step" in table:
        table = table.assign(group=table["group"].where(table["step"] == "pair", table["step"]))
    comparison_of = table.groupby(COMPARISON, sort=False).ngroup().to_numpy()
    names, shared = describe(table.drop_duplicates(COMPARISON).drop(columns="gene_set"))
    strength = pd.Series(np.abs(values) if signed else values).groupby(comparison_of).max()
    columns = np.sort(top(strength, n_columns))
    x = pd.Index(columns).get_indexer(comparison_of)
    y = pd.Index(sets).get_indexer(table["gene_set"])
    drawn = (x >= 0) & (y >= 0)
    x = x[drawn]
    y = y[drawn]
    values = values[drawn]
    pvals = pvals[drawn]

    canvas = Canvas(ax, max(0.4 * len(columns), 0.8), max(len(sets) * row_height(labels), 2.0))
    ax = canvas.ax
    norm = CenteredNorm(0, from_zero(np.abs(values)).vmax) if signed else from_zero(values)
    colours = "RdBu_r" if signed else "Blues"
    for chosen, size, sign in ((pvals < alpha, 150, "<"), (pvals >= alpha, 45, "≥")):
        style: dict[str, Any] = {"s": size, "edgecolors": "black", "linewidths": 0.5}
        ax.scatter(x[chosen], y[chosen], c=values[chosen], cmap=colours, norm=norm, **style)
        ax.scatter([], [], facecolors="white", label=f"adjusted $p$ {sign} {alpha:g}", **style)
    if (failed := np.isnan(pvals)).any():
        ax.scatter(x[failed], y[failed], s=25, marker="x", color=GREY, label="not tested")
    canvas.name_rows(labels)
    canvas.name_columns([fit(names[i], 32) for i in columns])
    ax.set_xlim(-0.6, len(columns) - 0.4)
    n_sets = table["gene_set"].nunique()
    canvas.title(
        fit(shared, 60), extent(len(sets), n_sets, "gene sets"), extent(len(columns), len(names), "comparisons")
    )
    canvas.legend(labelspacing=0.8, borderpad=0.7)
    canvas.colorbar(ScalarMappable(norm, colours), what)
    return canvas
