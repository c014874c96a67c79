"""The genes that drive a difference."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .. import get
from .._docs import document
from .._errors import check_count
from ..get._stored import Stored
from ._canvas import BLUE, GREY, ORANGE, Canvas, row_height
from ._choose import one_test
from ._text import extent, fit, heading

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes


@document
def contributions(
    adata: AnnData,
    key: str | None = None,
    *,
    split: Any = None,
    gene_set: Any = None,
    group: Any = None,
    reference: Any = None,
    n_top: int = 20,
    gene_symbols: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw the genes that contribute most to one test's `distance_sq`.

    The bars are those of :func:`scanpy_hdtest.get.contributions`. They have no direction, and are not tests. For
    :func:`scanpy_hdtest.tl.compare_groups`, which tests each gene, they are the strongest genes' signed `z`.

    Parameters
    ----------
    {result}
    split, gene_set, group, reference
        Which test to draw, if the result has several.
    n_top
        The most genes to draw.
    {shown_symbols}
    {figure}

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.pbmc68k()
    >>> hd.tl.mean_test(adata, "bulk_labels", groups=["CD56+ NK"], reference="CD19+ B")
    >>> ax = hd.pl.contributions(adata, n_top=2)
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['GNLY', 'NKG7']
    """
    n_top = check_count("n_top", n_top, 1)
    chosen = {"split": split, "gene_set": gene_set, "group": group, "reference": reference}
    stored = Stored(adata, key)
    # Without either table, `get` says so, which helps more than being asked to choose a test.
    title = heading(one_test(stored, **chosen)) if {"contributions", "genes"} & set(stored.entry) else ""
    if "genes" in stored.entry:
        genes = get.genes(adata, key, **chosen | {"gene_set": gene_set or None}, gene_symbols=gene_symbols)
        values = genes["z"].to_numpy()[:n_top]
        colours = [ORANGE if value > 0 else BLUE for value in values]
        what = "Gene's $z$"
    else:
        genes = get.contributions(adata, key, **chosen, gene_symbols=gene_symbols)
        values = genes["contribution"].to_numpy()[:n_top]
        colours = [BLUE if value > 0 else GREY for value in values]
        what = "Contribution to the squared distance"
    labels = [fit(gene) for gene in genes["gene"][:n_top]]
    canvas = Canvas(ax, 3.4, max(len(labels) * row_height(labels) * 0.9, 0.7))
    canvas.ax.barh(range(len(labels)), values, height=0.7, color=colours)
    canvas.name_rows(labels)
    canvas.ax.locator_params(axis="x", nbins=5)
    canvas.ax.set_xlabel(what)
    canvas.title(title, extent(len(labels), len(genes), "genes"))
    return canvas.finish(show)
