"""Effect sizes and their significance."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._docs import document
from .._errors import check_alpha, check_count
from ..get._stored import Stored, select
from ._canvas import BLUE, GREY, Canvas, row_height
from ._choose import COMPARISON, MEASURES, measure_of, tested, top
from ._grid import draw_grid
from ._text import describe, extent, fit

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes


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
    """Rank the tests by the size of their effect, with intervals, and mark those that are significant.

    The size is `distance` for :func:`scanpy_hdtest.tl.compare_groups`, `effect_size` for the papers' tests of means,
    and `statistic` for tests that have neither. An interval is 1.96 standard errors either way. It is a normal
    approximation, rough in small samples, and significance is marked by `pval_adj` alone.

    Parameters
    ----------
    {result}
    split, gene_set, group, reference
        Keep only the tests with these labels.
    n_top
        The most rows to draw, and in a grid also the most columns. Of distances, significant ones are kept first.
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
        grid = table["gene_set"].nunique() > 1 and len(table[COMPARISON].drop_duplicates()) > 1
    elif grid and not any(table["gene_set"]):
        raise ValueError(f"A grid has gene sets as its rows, and the result {stored.key!r} has none.")
    return (_grid if grid else _ranked)(table, measure_of(table), n_top, alpha, ax).finish(show)


def _priority(table: pd.DataFrame, value: str, alpha: float) -> pd.Series:
    """Which tests are drawn if not all fit."""
    if value != "distance":
        return table[value]
    # The largest distances of a screen are often the noise of small sets, so significant ones go first.
    return table[value] + (table["pval_adj"] < alpha) * (table[value].max() + 1)


def _ranked(table: pd.DataFrame, value: str, n_top: int, alpha: float, ax: Axes | None) -> Canvas:
    order = top(_priority(table, value, alpha), n_top)
    order = order[top(table[value].iloc[order], n_top)]
    names, shared = describe(table)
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
            if f"{value}_se" in rows:
                margin = 1.96 * rows[f"{value}_se"].to_numpy()[chosen]
                # An effect size is unbiased, and so may be negative. A distance is never.
                lowest = np.maximum(x[chosen] - margin, 0 if value == "distance" else -np.inf)
                ax.hlines(y[chosen], lowest, x[chosen] + margin, color=color, linewidth=1.2)
            label = f"adjusted $p$ {sign} {alpha:g}"
            ax.scatter(x[chosen], y[chosen], s=28, facecolors=face, edgecolors=color, zorder=3, label=label)
    for row in y[np.isnan(pvals)]:
        where = ax.get_yaxis_transform()
        ax.text(0.5, row, "not tested", transform=where, ha="center", va="center", color=GREY, style="italic")
    canvas.name_rows(labels)
    ax.locator_params(axis="x", nbins=5)
    ax.set_xlabel(MEASURES[value] + (" ± 1.96 standard errors" if f"{value}_se" in rows else ""))
    canvas.title(fit(shared, 60), extent(len(rows), len(table), "tests"))
    canvas.legend(handletextpad=0.1)
    return canvas


def _grid(table: pd.DataFrame, value: str, n_top: int, alpha: float, ax: Axes | None) -> Canvas:
    largest = _priority(table, value, alpha).groupby(table["gene_set"], sort=False).max()
    sets = largest.index[top(largest, n_top)].tolist()
    labels = [fit(name) for name in sets]
    values = table[value].to_numpy()
    pvals = table["pval_adj"].to_numpy()
    return draw_grid(
        table, sets, labels, values, pvals, what=MEASURES[value], signed=False, n_columns=n_top, alpha=alpha, ax=ax
    )
