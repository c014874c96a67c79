"""One statistic against its null distributions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._docs import document
from .._nulls import Distribution
from .._types import Array
from ..get._stored import Stored
from ._canvas import BLUE, ORANGE, Canvas
from ._choose import one_test
from ._text import heading, p_equals

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

_FAMILIES = {"normal": "normal", "f": "F", "chi2": "χ²"}
_LOWEST = 1e-8


@document
def null(
    adata: AnnData,
    key: str | None = None,
    *,
    split: Any = None,
    gene_set: Any = None,
    group: Any = None,
    reference: Any = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw one test's statistic against the upper tails of its calibrated and its published null.

    Each curve meets the observed statistic at its p-value. Where the published curve lies below the calibrated one,
    `pval_asymptotic` is too small. The calibrated curve ends where too few resamples lie beyond it.

    Parameters
    ----------
    {result}
    split, gene_set, group, reference
        Which test to draw, if the result has several. `""` chooses the test that has no such label.
    {figure}

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.simulate_study()
    >>> hd.tl.mean_test(adata, "condition", sample_key="donor", split_by="cell_type")
    >>> ax = hd.pl.null(adata, split="B")
    >>> ax.get_yscale()
    'log'
    """
    stored = Stored(adata, key)
    test = one_test(stored, split=split, gene_set=gene_set, group=group, reference=reference)
    row = test.iloc[0]
    observed = float(test["statistic"].iloc[0])
    quantiles, family, df = (stored.array("nulls", name)[test.index[0]] for name in ("quantiles", "family", "df"))
    known = np.isfinite(quantiles)
    quantiles = quantiles[known]
    levels = stored.array("nulls", "levels")[known]
    published = Distribution(family, *df) if family else None
    if published is None and not known.any():
        remedy = "; use pl.bayes" if stored.param("function") == "bayes_manova" else ""
        raise ValueError(f"The result {stored.key!r} keeps no null for that test{remedy}.")

    body = np.empty(0) if published is None else _body(published)
    ends = np.concatenate([quantiles, body])
    low = min(ends.min(), observed)
    high = ends.max()
    # A statistic far beyond both nulls would squeeze them into a line, so it is pointed at instead.
    in_view = observed <= high + 3 * (high - low) or (high == low and np.isfinite(observed))
    high = max(high, observed) if in_view else high
    margin = 0.06 * (high - low) or 0.5
    floor = max(min(row["pval"], 1e-4) / 3, _LOWEST) if in_view else 1e-4 / 3

    canvas = Canvas(ax, 3.6, 2.8)
    ax = canvas.ax
    if known.any():
        label = f"calibrated ({row['null']})\n{p_equals(row['log10_pval'])}"
        ax.plot(quantiles, levels, color=BLUE, label=label)
    if published is not None:
        x = np.union1d(np.linspace(low - margin, high + margin, 300), body)
        log10_pval = published.logsf(observed) / np.log(10) if np.isfinite(observed) else -np.inf
        label = f"published ({_FAMILIES[family]})\n{p_equals(log10_pval)}"
        ax.plot(x, np.maximum(published.sf(x), 1e-300), color=ORANGE, linestyle="--", label=label)
    label = f"observed: {observed:,.0f}" if 1e3 <= observed < 1e7 else f"observed: {observed:.3g}"
    if in_view:
        ax.axvline(observed, color="black", linewidth=1, label=label)
        if published is not None:
            ax.scatter(observed, max(row["pval_asymptotic"], 1e-300), s=22, color=ORANGE, zorder=3)
        if known.any():
            ax.scatter(observed, max(row["pval"], 1e-300), s=22, color=BLUE, zorder=3)
    else:
        ax.text(1, 0.97, f"{label} →", transform=ax.transAxes, ha="right", va="top")
    ax.set(xlim=(low - margin, high + margin), ylim=(floor, 1.5), yscale="log")
    ax.set(xlabel="Statistic", ylabel="Null probability of a larger value")
    canvas.title(heading(test))
    canvas.legend(labelspacing=0.9)
    return canvas.finish(show)


def _body(published: Distribution) -> Array:
    """Points from where the upper tail is 0.99 to where it is 0.0001."""
    from scipy.optimize import brentq

    first, last = (brentq(lambda x, p: published.sf(x) - p, -10, 1e18, args=(p,), maxiter=500) for p in (0.99, 1e-4))
    return np.linspace(first, last, 100)
