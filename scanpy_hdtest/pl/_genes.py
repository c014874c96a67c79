"""The volcano plot."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import get
from .._docs import document
from .._errors import check_alpha, check_count
from .._types import Array
from ..get._stored import Stored
from ._canvas import BLUE, ORANGE, Canvas
from ._choose import COMPARISON, require_one
from ._text import describe, direction, fit

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

_WIDTH = 4.4
_HEIGHT = 3.4
_LABEL_POINTS = 8


@document
def genes(
    adata: AnnData,
    key: str | None = None,
    *,
    split: Any = None,
    gene_set: Any = None,
    group: Any = None,
    reference: Any = None,
    n_top: int = 10,
    alpha: float = 0.05,
    gene_symbols: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw one comparison's genes as a volcano plot, with the strongest labelled.

    This is for :func:`scanpy_hdtest.tl.compare_groups`. The points are those of :func:`scanpy_hdtest.get.genes`.

    Parameters
    ----------
    {result}
    split, group, reference
        Which comparison to draw, if the result has several.
    gene_set
        Draw only the genes of this set.
    n_top
        The number of genes to label.
    alpha
        The false discovery rate at which a gene is coloured.
    {shown_symbols}
    {figure}

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.simulate_study()
    >>> hd.tl.compare_groups(adata, "condition", sample_key="donor", split_by="cell_type")
    >>> ax = hd.pl.genes(adata, split="Monocyte", n_top=5)
    >>> len(ax.texts)
    5
    """
    n_top = check_count("n_top", n_top, 0)
    alpha = check_alpha(alpha)
    labels = {"split": split, "gene_set": gene_set, "group": group, "reference": reference}
    table = get.genes(adata, key, **labels, gene_symbols=gene_symbols)
    if table.empty:
        raise ValueError(f"No gene of the set {gene_set!r} was tested.")
    require_one(table, COMPARISON, "comparison")
    first = table.iloc[0]
    x = table["log2fc"].to_numpy()
    y = -np.log10(table["pval"].to_numpy())
    changed = table["pval_adj"].to_numpy() < alpha

    canvas = Canvas(ax, _WIDTH, max(_HEIGHT, 0.16 * n_top))
    ax = canvas.ax
    style: dict[str, Any] = {"linewidths": 0, "rasterized": len(x) > 5_000}
    label = f"not significant ({(~changed).sum():,})"
    ax.scatter(x[~changed], y[~changed], _point_size(len(x)), color="0.75", label=label, **style)
    size = _point_size(changed.sum())
    signs = [(x >= 0, ORANGE, "up"), (x < 0, BLUE, "down")] if first["group"] else [(changed, ORANGE, "changed")]
    for side, colour, name in signs:
        chosen = changed & side
        ax.scatter(x[chosen], y[chosen], size, color=colour, label=f"{name} ({chosen.sum():,})", **style)
    ax.axvline(0, color="0.6", linewidth=0.6, linestyle=":", zorder=0)
    ax.set_ylim(0, 1.08 * max(y.max(), 2))
    _label(ax, x, y, [fit(name, 24) for name in table["gene"][:n_top]])
    sign = f"+: {direction(first)}" if first["group"] else "highest group over lowest"
    ax.set_xlabel(f"{_measure(Stored(adata, key))} ({sign})")
    ax.set_ylabel(r"$-\log_{10} p$")
    test = table.iloc[:1].assign(gene_set="" if gene_set is None else str(gene_set))
    canvas.title(fit(describe(test)[0][0], 60))
    canvas.legend(title=f"FDR {100 * alpha:g}%", title_fontsize="small", markerscale=1.5, handletextpad=0.1)
    return canvas.finish(show)


def _point_size(n_points: int) -> float:
    """Small in a crowd, and large where one gene is the whole finding."""
    return float(np.interp(n_points, [10, 200], [24, 7]))


def _measure(stored: Stored) -> str:
    return r"$\log_2$ fold change" if stored.param("values") == "counts" else "Difference of log values"


def _label(ax: Axes, x: Array, y: Array, names: list[str]) -> None:
    """Name the first points, in a column beside each half of the cloud, where no name hides a point or another name."""
    points_per_pixel = 72 / ax.figure.dpi
    width = ax.bbox.width * points_per_pixel
    height = ax.bbox.height * points_per_pixel
    halves = [np.flatnonzero(side) for side in (x[: len(names)] < 0, x[: len(names)] >= 0)]
    # The share of the width that each column takes, from its longest name.
    shares = [
        min(0.75 * _LABEL_POINTS * max((len(names[i]) for i in half), default=0) / width + 0.05, 0.35)
        for half in halves
    ]
    low = min(x.min(), 0)
    high = max(x.max(), 0)
    span = (high - low or 1) / (1 - sum(shares))
    ax.set_xlim(low - shares[0] * span, high + shares[1] * span)
    for half, edge, align in ((halves[0], shares[0] - 0.04, "right"), (halves[1], 1.04 - shares[1], "left")):
        step = 1.35 * _LABEL_POINTS * (1 + max((names[i].count("\n") for i in half), default=0)) / height
        ceiling = 1 - step / 2
        for n_below, i in zip(range(len(half) - 1, -1, -1), half[np.argsort(-y[half], kind="stable")], strict=True):
            # At its point's height if that is free, but high enough to leave room for the names below it.
            place = min(max(y[i] / ax.get_ylim()[1], (n_below + 1) * step), ceiling)
            ceiling = place - step
            leader = {
                "arrowstyle": "-",
                "color": "0.45",
                "linewidth": 0.4,
                "shrinkA": 1,
                "shrinkB": 1.5,
                "relpos": (align == "right", 0.5),
            }
            ax.annotate(
                names[i],
                (x[i], y[i]),
                (edge, place),
                textcoords="axes fraction",
                ha=align,
                va="center",
                fontsize=_LABEL_POINTS,
                arrowprops=leader,
            )
