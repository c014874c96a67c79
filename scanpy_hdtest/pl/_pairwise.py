"""Every pair of groups, as a heatmap."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._docs import document
from .._errors import check_alpha
from ..get._stored import Stored, select
from ._canvas import ORANGE, Canvas, from_zero, row_height
from ._choose import MEASURES, measure_of, require_one
from ._text import fit

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

# Past this many levels the figure stops growing, and only some are named.
_MOST_NAMED = 45


@document
def pairwise(
    adata: AnnData,
    key: str | None = None,
    *,
    split: Any = None,
    gene_set: Any = None,
    alpha: float | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw the `distance` or `effect_size` of every pair as a heatmap, with a dot on the pairs that differ.

    This is for :func:`scanpy_hdtest.tl.compare_groups` or :func:`scanpy_hdtest.tl.mean_test` with `pairwise=True`,
    and for :func:`scanpy_hdtest.tl.mean_matrix_groups`, whose groups of columns are put together and outlined.

    Parameters
    ----------
    {result}
    split, gene_set
        Which to draw, if the result has several.
    alpha
        The level for `pval_adj`. By default that at which the groups were found, or 0.05.
    {figure}

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.simulate_tissues()
    >>> hd.tl.mean_matrix_groups(adata, "tissue", sample_key="subject", alpha=0.01)
    >>> ax = hd.pl.pairwise(adata)
    >>> [outline.get_width() for outline in ax.patches]
    [3, 2, 1]
    """
    from matplotlib.patches import Rectangle

    stored = Stored(adata, key)
    table = select(stored.table(), split=split, gene_set=gene_set)
    searched = "step" in table
    if not searched and not ("pairwise" in stored.entry["params"] and stored.param("pairwise")):
        raise ValueError(
            f"The result {stored.key!r} does not test every pair. Use pairwise=True, or "
            "mean_matrix_groups; for bayes_manova, use pl.bayes."
        )
    require_one(table, ("split", "gene_set"), "split and gene set")
    alpha = check_alpha((stored.param("alpha") if searched else 0.05) if alpha is None else alpha)
    pairs = table[table["step"] == "pair"] if searched else table
    if pairs["pval"].isna().all():
        raise ValueError(f"No pair could be tested. {table['note'].iloc[0]}")
    levels = pd.unique(pairs[["group", "reference"]].to_numpy().ravel())
    sizes = []
    if searched:
        found = select(stored.table("groups"), split=split, gene_set=gene_set).sort_values("group", kind="stable")
        levels = found["column"].to_numpy()
        sizes = np.bincount(found["group"]).tolist()
    i, j = (pd.Index(levels).get_indexer(pairs[name]) for name in ("group", "reference"))
    effects, pvals = np.full((2, len(levels), len(levels)), np.nan)
    for matrix, column in ((effects, measure_of(table)), (pvals, "pval_adj")):
        matrix[i, j] = matrix[j, i] = pairs[column].to_numpy()

    stride = -(-len(levels) // _MOST_NAMED)
    labels = [fit(level, 32) for level in levels]
    side = max(min(len(levels), _MOST_NAMED) * max(row_height(labels), 0.34 if len(levels) <= 15 else 0), 2.2)
    canvas = Canvas(ax, side, side)
    ax = canvas.ax
    cell_points = 72 * side / len(levels)
    image = ax.imshow(effects, cmap="Blues", norm=from_zero(effects), interpolation="nearest")
    image.set_cmap(image.get_cmap().with_extremes(bad="0.85"))
    y, x = np.nonzero(pvals < alpha)
    size = min(cell_points / 3.5, 5) ** 2
    label = f"adjusted $p$ < {alpha:g}"
    ax.scatter(x, y, s=size, color="black", edgecolors="white", linewidths=size / 40, label=label)
    y, x = np.nonzero(np.isnan(pvals) & ~np.eye(len(levels), dtype=bool))
    if len(x):
        ax.scatter(x, y, s=size, color="black", marker="x", linewidths=0.8, label="not tested")
    for number, (start, count) in enumerate(zip(np.cumsum([0, *sizes])[:-1] - 0.5, sizes, strict=True)):
        outline = Rectangle((start, start), count, count, fill=False, color=ORANGE, linewidth=2, clip_on=False)
        outline.set(zorder=4, label=None if number else "group found")
        ax.add_patch(outline)
    canvas.name_rows(labels)
    canvas.name_columns(labels)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(range(0, len(labels), stride), labels[::stride])
    ax.set(xlim=(-0.5, len(levels) - 0.5), ylim=(len(levels) - 0.5, -0.5))
    ax.spines[:].set_visible(False)
    thinned = f"{len(levels):,} levels, of which one in {stride} is named" if stride > 1 else ""
    canvas.title(fit(" · ".join(filter(None, table[["split", "gene_set"]].iloc[0])), 60), thinned)
    canvas.legend()
    canvas.colorbar(image, MEASURES[measure_of(table)])
    return canvas.finish(show)
