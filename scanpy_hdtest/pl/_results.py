"""Effect sizes and their significance."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._docs import document
from .._errors import check_alpha, check_count
from ..get._stored import Stored, select
from ._canvas import BLUE, GREY, Canvas, from_zero, row_height
from ._choose import tested, top
from ._text import describe, extent, fit

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

_COMPARISON = ["split", "group", "reference"]


@document
def results(
    adata: AnnData,
    key: str | None = None,
    *,
    split: Any = None,
    gene_set: Any = None,
    group: Any = None,
    reference: Any = None,
    n_top: int = 20,
    alpha: float = 0.05,
    grid: bool | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Rank the tests by `effect_size`, with intervals, and mark those that are significant.

    Tests that have no effect size, such as those of covariances, are ranked by `statistic`. An interval is 1.96
    times `effect_size_se` either way. It is a normal approximation, rough in small samples, and
    significance is marked by `pval_adj` alone.

    Parameters
    ----------
    {result}
    split, gene_set, group, reference
        Keep only the tests with these labels.
    n_top
        The most rows to draw, and in a grid also the most columns.
    alpha
        The level for `pval_adj`.
    grid
        Draw gene sets against comparisons, with the effect as colour. By default, where there are several of both.
    {figure}

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.simulate_study()
    >>> hd.tl.mean_test(adata, "condition", sample_key="donor", split_by="cell_type")
    >>> ax = hd.pl.results(adata)
    >>> ax.get_yticklabels()[0].get_text()
    'Monocyte'
    """
    n_top = check_count("n_top", n_top, 1)
    alpha = check_alpha(alpha)
    stored = Stored(adata, key)
    table = select(stored.table(), split=split, gene_set=gene_set, group=group, reference=reference)
    tested(table)
    if grid is None:
        grid = table["gene_set"].nunique() > 1 and len(table[_COMPARISON].drop_duplicates()) > 1
    elif grid and not any(table["gene_set"]):
        raise ValueError(f"A grid has gene sets as its rows, and the result {stored.key!r} has none.")
    value = "effect_size" if "effect_size" in table else "statistic"
    return (_grid if grid else _ranked)(table, value, n_top, alpha, ax).finish(show)


def _ranked(table: pd.DataFrame, value: str, n_top: int, alpha: float, ax: Axes | None) -> Canvas:
    order = top(table[value], n_top)
    (names, shared) = describe(table)
    rows = table.iloc[order]
    labels = [fit(names[i]) for i in order]
    canvas = Canvas(ax, 3.4, max(len(rows) * row_height(labels), 0.7))
    ax = canvas.ax
    x = rows[value].to_numpy()
    y = np.arange(len(rows))
    pvals = rows["pval_adj"].to_numpy()
    ax.axvline(0, color=GREY, linewidth=0.8, linestyle=":")
    for chosen, color, face, sign in ((pvals < alpha, BLUE, BLUE, "<"), (pvals >= alpha, GREY, "white", "≥")):
        if chosen.any():
            if value == "effect_size":
                margin = 1.96 * rows["effect_size_se"].to_numpy()[chosen]
                ax.hlines(y[chosen], x[chosen] - margin, x[chosen] + margin, color=color, linewidth=1.2)
            label = f"adjusted $p$ {sign} {alpha:g}"
            ax.scatter(x[chosen], y[chosen], s=28, facecolors=face, edgecolors=color, zorder=3, label=label)
    for row in y[np.isnan(pvals)]:
        where = ax.get_yaxis_transform()
        ax.text(0.5, row, "not tested", transform=where, ha="center", va="center", color=GREY, style="italic")
    canvas.name_rows(labels)
    ax.locator_params(axis="x", nbins=5)
    ax.set_xlabel("Effect size ± 1.96 standard errors" if value == "effect_size" else "Statistic")
    canvas.title(fit(shared, 60), extent(len(rows), len(table), "tests"))
    canvas.legend(handletextpad=0.1)
    return canvas


def _grid(table: pd.DataFrame, value: str, n_top: int, alpha: float, ax: Axes | None) -> Canvas:
    from matplotlib.cm import ScalarMappable

    set_of, sets = pd.factorize(table["gene_set"])
    # The groups that a search finds are named differently for each gene set, but are one column.
    keys = (
        table.assign(group=table["group"].where(table["step"] == "pair", table["step"])) if "step" in table else table
    )
    comparison_of = keys.groupby(_COMPARISON, sort=False).ngroup().to_numpy()
    names, shared = describe(keys.drop_duplicates(_COMPARISON).drop(columns="gene_set"))
    rows = top(table[value].groupby(set_of).max(), n_top)
    columns = np.sort(top(table[value].groupby(comparison_of).max(), n_top))
    x = pd.Index(columns).get_indexer(comparison_of)
    y = pd.Index(rows).get_indexer(set_of)
    drawn = (x >= 0) & (y >= 0)
    x = x[drawn]
    y = y[drawn]
    values = table[value].to_numpy()[drawn]
    pvals = table["pval_adj"].to_numpy()[drawn]

    labels = [fit(sets[i]) for i in rows]
    canvas = Canvas(ax, max(0.4 * len(columns), 0.8), max(len(rows) * row_height(labels), 2.0))
    ax = canvas.ax
    norm = from_zero(values)
    for chosen, size, sign in ((pvals < alpha, 150, "<"), (pvals >= alpha, 45, "≥")):
        style: dict[str, Any] = {"s": size, "edgecolors": "black", "linewidths": 0.5}
        ax.scatter(x[chosen], y[chosen], c=values[chosen], cmap="Blues", norm=norm, **style)
        ax.scatter([], [], facecolors="white", label=f"adjusted $p$ {sign} {alpha:g}", **style)
    if (failed := np.isnan(pvals)).any():
        ax.scatter(x[failed], y[failed], s=25, marker="x", color=GREY, label="not tested")
    canvas.name_rows(labels)
    canvas.name_columns([fit(names[i], 32) for i in columns])
    ax.set_xlim(-0.6, len(columns) - 0.4)
    canvas.title(
        fit(shared, 60), extent(len(rows), len(sets), "gene sets"), extent(len(columns), len(names), "comparisons")
    )
    canvas.legend(labelspacing=0.8, borderpad=0.7)
    canvas.colorbar(ScalarMappable(norm, "Blues"), "Effect size" if value == "effect_size" else "Statistic")
    return canvas
