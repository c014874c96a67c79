"""Bayes factors against their evidence threshold."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._docs import document
from .._errors import check_count
from ..get._stored import Stored, select
from ._canvas import BLUE, ORANGE, Canvas, row_height
from ._choose import top
from ._text import describe, extent, fit

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes


@document
def bayes(
    adata: AnnData,
    key: str | None = None,
    *,
    split: Any = None,
    gene_set: Any = None,
    n_top: int = 20,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw each pair's log Bayes factors, over the random projections, against the evidence threshold γ.

    This is for :func:`scanpy_hdtest.tl.bayes_manova`. Pairs are ranked by how far their median lies past log γ, and
    each is labelled with the share of its projections that reach γ.

    Parameters
    ----------
    {result}
    split, gene_set
        Keep only the pairs with these labels.
    n_top
        The most pairs to draw.
    {figure}

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.pbmc68k()
    >>> hd.tl.bayes_manova(adata, "bulk_labels", groups=["CD19+ B", "CD56+ NK"], n_projections=100)
    >>> ax = hd.pl.bayes(adata)
    >>> ax.get_yticklabels()[0].get_text()
    'CD19+ B vs CD56+ NK'
    """
    n_top = check_count("n_top", n_top, 1)
    stored = Stored(adata, key)
    if "log_bayes_factors" not in stored.entry:
        raise ValueError(f"The result {stored.key!r} has no Bayes factors; they come from bayes_manova.")
    pairs = select(stored.table("pairs"), split=split, gene_set=gene_set)
    order = top(pairs["log_bayes_factor"] - np.log(pairs["gamma"]), n_top)
    (names, shared) = describe(pairs)
    rows = pairs.iloc[order]
    labels = [fit(names[i]) for i in order]
    y = np.arange(len(order))
    factors = stored.array("log_bayes_factors")[rows.index]
    lowest, low, median, high, highest = np.quantile(factors, [0.025, 0.25, 0.5, 0.75, 0.975], axis=1)

    canvas = Canvas(ax, 3.6, max(len(rows) * row_height(labels), 0.9))
    ax = canvas.ax
    ax.hlines(y, lowest, highest, color=BLUE, linewidth=1, label="95% of projections")
    ax.hlines(y, low, high, color=BLUE, linewidth=5, label="50% of projections")
    ax.scatter(median, y, s=16, facecolors="white", edgecolors=BLUE, zorder=3, label="median")
    ax.scatter(np.log(rows["gamma"]), y, s=150, marker="|", color=ORANGE, zorder=4, label="threshold γ")
    left, right = ax.get_xlim()
    ax.set_xlim(left, right + 0.2 * (right - left))
    beside: dict[str, Any] = {"transform": ax.get_yaxis_transform(), "ha": "right", "va": "center", "size": "small"}
    for row, share in enumerate(rows["share"]):
        ax.text(1, row, f"{share:.0%}", **beside)
    ax.set_title("≥ γ", loc="right", fontsize="small")
    canvas.name_rows(labels)
    ax.set_xlabel("Log Bayes factor (natural)")
    canvas.title(fit(shared, 36), extent(len(rows), len(pairs), "pairs"))
    canvas.legend()
    return canvas.finish(show)
