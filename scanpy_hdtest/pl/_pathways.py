"""Which gene sets moved more than other genes, and which way."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._docs import document
from .._errors import check_alpha, check_count
from .._types import Array
from ..get._genes import set_members
from ..get._stored import Stored, select
from ._canvas import BLUE, GREY, ORANGE, Canvas, row_height
from ._choose import COMPARISON, require_one, tested
from ._grid import draw_grid
from ._text import describe, direction, extent, fit

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

_MOST_COMPARISONS = 30


@document
def pathways(
    adata: AnnData,
    key: str | None = None,
    *,
    split: Any = None,
    group: Any = None,
    reference: Any = None,
    n_top: int = 10,
    alpha: float = 0.05,
    max_overlap: float = 0.5,
    grid: bool | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw the gene sets with the strongest `enrichment` in each direction, significant ones first.

    This is for :func:`scanpy_hdtest.tl.compare_groups` with `gene_sets`.

    Parameters
    ----------
    {result}
    split, group, reference
        Keep only the comparisons with these labels.
    n_top
        The most sets to draw in each direction.
    alpha
        The level for `pval_enrichment_adj`.
    max_overlap
        Draw one set of each family: leave out a set that overlaps a stronger one by more than this, and count it
        in that one's label. The overlap is the number of shared genes over the geometric mean of the two sizes.
        With 1, no set is left out.
    grid
        Draw sets against comparisons, such as cell types, with `enrichment` as colour. By default, where there are
        several comparisons.
    {figure}

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.simulate_study()
    >>> sets = adata.uns["gene_sets"]
    >>> hd.tl.compare_groups(adata, "condition", sample_key="donor", split_by="cell_type", gene_sets=sets)
    >>> ax = hd.pl.pathways(adata, n_top=3)
    >>> [label.get_text() for label in ax.get_xticklabels()]
    ['B', 'Monocyte', 'T']
    """
    n_top = check_count("n_top", n_top, 1)
    alpha = check_alpha(alpha)
    if not isinstance(max_overlap, numbers.Real) or not 0 <= float(max_overlap) <= 1:
        raise ValueError(f"max_overlap must lie between 0 and 1, not {max_overlap!r}.")
    stored = Stored(adata, key)
    table = select(stored.table(), split=split, group=group, reference=reference)
    if "enrichment" not in table:
        raise ValueError(f"The result {stored.key!r} has no enrichment; run compare_groups with gene_sets.")
    if grid is None:
        grid = len(table[COMPARISON].drop_duplicates()) > 1
    elif not grid:
        require_one(table, COMPARISON, "comparison")

    strongest = _strongest(tested(table), alpha)
    members = set_members(stored)
    n_similar: dict[str, int] = {}
    for side in (strongest["enrichment"] >= 0, strongest["enrichment"] < 0):
        n_similar |= _families(strongest["gene_set"][side], members, n_top, max_overlap)
    shown = strongest[strongest["gene_set"].isin(n_similar)].sort_values("enrichment", ascending=False, kind="stable")
    sets = shown["gene_set"].tolist()
    labels = [fit(name + (f" [+{n_similar[name]}]" if n_similar[name] else ""), 48) for name in sets]
    positive = direction(shown.iloc[0]) if len(table[["group", "reference"]].drop_duplicates()) == 1 else ""
    what = f"Enrichment (+: {positive})" if positive else "Enrichment"
    if grid:
        values = table["enrichment"].to_numpy()
        pvals = table["pval_enrichment_adj"].to_numpy()
        what = what.replace(" (", "\n(", 1)
        canvas = draw_grid(
            table, sets, labels, values, pvals, what=what, signed=True, n_columns=_MOST_COMPARISONS, alpha=alpha, ax=ax
        )
    else:
        canvas = _bars(shown, labels, what, alpha, ax)
        canvas.title(
            fit(describe(shown.iloc[:1].drop(columns="gene_set"))[0][0], 60), extent(len(sets), len(table), "gene sets")
        )
    if any(n_similar.values()):
        canvas.title(canvas.ax.get_title("left"), "[+n]: n similar sets left out")
    if not (shown["pval_enrichment_adj"] < alpha).any():
        canvas.title(canvas.ax.get_title("left"), f"None has an adjusted $p$ < {alpha:g}")
    return canvas.finish(show)


def _strongest(table: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Each set's strongest test, strongest first."""
    order = np.lexsort((-table["enrichment"].abs(), table["pval_enrichment_adj"] >= alpha))
    return table.iloc[order].drop_duplicates("gene_set")


def _families(names: Iterable[str], members: Mapping[str, Array], n_top: int, max_overlap: float) -> dict[str, int]:
    """The first `n_top` sets that overlap no earlier one of them, each with the number of others that it stands for."""
    heads: dict[str, frozenset[int]] = {}
    n_similar: dict[str, int] = {}
    for name in names:
        genes = frozenset(members[name].tolist())
        overlaps = {head: len(genes & own) / math.sqrt(len(genes) * len(own)) for head, own in heads.items()}
        nearest = max(overlaps, key=overlaps.__getitem__, default=None)
        if nearest is not None and overlaps[nearest] > max_overlap:
            n_similar[nearest] += 1
        elif len(heads) < n_top:
            heads[name] = genes
            n_similar[name] = 0
    return n_similar


def _bars(shown: pd.DataFrame, labels: list[str], what: str, alpha: float, ax: Axes | None) -> Canvas:
    canvas = Canvas(ax, 3.0, max(len(labels) * row_height(labels), 0.9))
    ax = canvas.ax
    values = shown["enrichment"].to_numpy()
    significant = shown["pval_enrichment_adj"].to_numpy() < alpha
    kinds = (
        (
            significant & (values >= 0),
            ORANGE,
            ORANGE,
            f"{'up, ' * bool(shown['group'].iloc[0])}adjusted $p$ < {alpha:g}",
        ),
        (significant & (values < 0), BLUE, BLUE, f"down, adjusted $p$ < {alpha:g}"),
        (~significant, "white", GREY, f"adjusted $p$ ≥ {alpha:g}"),
    )
    for chosen, face, edge, label in kinds:
        if chosen.any():
            ax.barh(
                np.flatnonzero(chosen),
                values[chosen],
                height=0.65,
                color=face,
                edgecolor=edge,
                linewidth=0.8,
                label=label,
            )
    ax.axvline(0, color="black", linewidth=0.8)
    canvas.name_rows(labels)
    ax.locator_params(axis="x", nbins=5)
    ax.set_xlabel(what)
    canvas.legend()
    return canvas
