"""The p-values of a screen against those of true nulls."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from .._docs import document
from .._labels import as_text
from .._types import Array
from ..get._stored import Stored, select
from ._canvas import BLUE, GREY, ORANGE, Canvas
from ._choose import tested
from ._text import describe, fit

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes


@document
def pvalues(
    adata: AnnData,
    key: str | None = None,
    *,
    split: Any = None,
    gene_set: Any = None,
    group: Any = None,
    reference: Any = None,
    published: bool = True,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw a QQ plot of the p-values against the uniform distribution.

    The band holds 95% of each point's values if the tests are independent and all null. Gene sets overlap and genes
    are correlated, so a null screen strays further. Points beyond the axis are drawn as triangles at its top.

    If the result has a table of controls, they are drawn beside the perturbations, with a band of their own.
    They should follow the diagonal.

    Parameters
    ----------
    {result}
    split, gene_set, group, reference
        Keep only the tests with these labels.
    published
        Also draw `pval_asymptotic`, where `pval` is calibrated.
    {figure}

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.simulate_study(effect=0)
    >>> hd.tl.mean_test(adata, "condition", sample_key="donor", gene_sets=adata.uns["gene_sets"])
    >>> ax = hd.pl.pvalues(adata)
    >>> ax.get_title("left")
    '20 tests'
    """
    stored = Stored(adata, key)
    table = select(stored.table(), split=split, gene_set=gene_set, group=group, reference=reference)
    made = tested(table)
    if len(made) < 2:
        raise ValueError("A QQ plot needs several tests, and there is one. Use pl.null for a single test.")
    observed = -made["log10_pval"].to_numpy()
    controls = _controls(stored, split=split, gene_set=gene_set)
    if len(controls):
        series = [("perturbations", BLUE, observed), ("controls", ORANGE, controls)]
    elif (made["null"] == "asymptotic").all():
        series = [("published", ORANGE, observed)]
    else:
        series = [("calibrated", BLUE, observed)]
        if published and "pval_asymptotic" in made and len(asymptotic := made["pval_asymptotic"].dropna().to_numpy()):
            with np.errstate(divide="ignore"):
                series.insert(0, ("published", ORANGE, -np.log10(asymptotic)))

    n = len(made)
    expected, _, upper = _band(max(n, len(controls)))
    # Published and extrapolated p-values can be smaller by hundreds of powers of ten, which would flatten the others.
    needed = upper[0]
    if stored.param("method") != "adaptive":
        needed = max(np.max(observed, initial=0, where=np.isfinite(observed)), needed)
    ceiling = min(max(needed, *(values.max() for *_, values in series)), max(2 * needed, 10))

    canvas = Canvas(ax, 3.2, 3.2)
    ax = canvas.ax
    ax.fill_between(*_band(n), color="0.9", linewidth=0, label="95% band if all are\nnull and independent")
    if len(controls):
        along, *edges = _band(len(controls))
        lines = ax.plot(along, np.transpose(edges), color=ORANGE, linewidth=0.8, linestyle=":")
        lines[0].set_label("the same for\nthe controls")
    ax.plot([0, expected[0]], [0, expected[0]], color=GREY, linewidth=0.8)
    clipped = False
    for label, color, values in series:
        y = np.sort(values)[::-1]
        x = -np.log10(np.arange(1, len(y) + 1) / (len(y) + 1))
        beyond = y > ceiling
        style: dict[str, Any] = {"color": color, "linewidths": 0, "rasterized": n > 5_000}
        ax.scatter(x[~beyond], y[~beyond], s=18 if n <= 200 else 8, label=label, **style)
        if beyond.any():
            ax.scatter(x[beyond], np.full(beyond.sum(), ceiling), s=24, marker="^", **style)
            clipped = True
    if clipped:
        ax.scatter([], [], s=24, marker="^", color=GREY, linewidths=0, label="off scale")
    ax.set(xlim=(0, 1.04 * expected[0]), ylim=(0, 1.04 * ceiling))
    ax.set(xlabel=r"Expected $-\log_{10} p$", ylabel=r"Observed $-\log_{10} p$")
    left_out = f" ({len(table) - n:,} more could not be made)" if n < len(table) else ""
    canvas.title(fit(describe(table)[1], 60), f"{n:,} tests{left_out}")
    canvas.legend()
    return canvas.finish(show)


def _controls(stored: Stored, **labels: Any) -> Array:
    """−log10 of the p-values of the controls with these labels, if there are any."""
    if "controls" not in stored.entry:
        return np.empty(0)
    table = stored.table("controls")
    for name, label in labels.items():
        table = table if label is None else table[table[name] == as_text(label)]
    return -table["log10_pval"].dropna().to_numpy()


def _band(n_tests: int) -> tuple[Array, Array, Array]:
    """For −log10 of each ordered p-value of true nulls: where it is expected, and its lower and upper bound."""
    rank = np.arange(1, n_tests + 1)
    upper, lower = (-np.log10(special.betaincinv(rank, n_tests + 1 - rank, level)) for level in (0.025, 0.975))
    return -np.log10(rank / (n_tests + 1)), lower, upper
