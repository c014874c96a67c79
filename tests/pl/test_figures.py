"""What holds for every plot."""

from itertools import pairwise
from types import SimpleNamespace

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pytest

import scanpy_hdtest as hd
from tests.helpers import quietly
from tests.pl.drawn import AWKWARD, rows

PLOTS = {
    "ranked": lambda adata, **options: hd.pl.results(adata, "rest", **options),
    "grid": lambda adata, **options: hd.pl.results(adata, "sets", **options),
    "pairwise": lambda adata, **options: hd.pl.pairwise(adata, "pairs", **options),
    "contributions": lambda adata, **options: hd.pl.contributions(adata, "rest", group=AWKWARD["CD34+"], **options),
    "null": lambda adata, **options: hd.pl.null(adata, "rest", group=AWKWARD["Dendritic"], **options),
    "pvalues": lambda adata, **options: hd.pl.pvalues(adata, "sets", **options),
    "genes": lambda adata, **options: hd.pl.genes(adata, "compared", group=AWKWARD["Dendritic"], **options),
    "pathways": lambda adata, **options: hd.pl.pathways(adata, "compared", group=AWKWARD["CD34+"], **options),
    "pathway grid": lambda adata, **options: hd.pl.pathways(adata, "compared", **options),
    "bayes": lambda adata, **options: hd.pl.bayes(adata, "bayes", **options),
}
every_plot = pytest.mark.parametrize("plot", PLOTS.values(), ids=PLOTS)


def pixels(ax):
    ax.figure.canvas.draw()
    return np.asarray(ax.figure.canvas.buffer_rgba())


@every_plot
@pytest.mark.parametrize("style", [{}, {"font.size": 14, "axes.grid": True, "figure.constrained_layout.use": True}])
def test_awkward_labels_stay_inside_and_apart(cells, plot, style):
    with plt.rc_context(style):
        ax = plot(cells)
        image = pixels(ax)
    assert all((edge == 255).all() for edge in (image[0], image[-1], image[:, 0], image[:, -1]))
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert not any(first.overlaps(second) for first, second in pairwise(boxes))


def test_a_long_label_keeps_both_ends(cells):
    (label,) = [row for row in rows(hd.pl.results(cells, "rest")) if row.startswith("Dendritic cells")]
    assert label.endswith("type 2")
    assert [len(line) <= 44 for line in label.split("\n")] == [True, True]


@every_plot
def test_given_axes_are_used_and_their_figure_is_left_alone(cells, plot):
    figure, (ax, other) = plt.subplots(1, 2, figsize=(9, 4))
    assert plot(cells, ax=ax) is ax
    assert (ax.has_data(), other.has_data()) == (True, False)
    assert (plt.get_fignums(), figure.get_size_inches().tolist()) == ([figure.number], [9, 4])


@pytest.mark.parametrize(
    ("backend", "autoshow", "own_axes", "show", "shown"),
    [
        ("qtagg", True, False, None, True),
        ("qtagg", True, False, False, False),
        ("qtagg", True, True, None, False),
        ("qtagg", False, False, None, False),
        ("agg", True, False, None, False),
        ("agg", False, True, True, True),
    ],
)
def test_show(cells, monkeypatch, backend, autoshow, own_axes, show, shown):
    calls, ax = [], plt.subplots()[1]
    monkeypatch.setattr(plt, "show", lambda: calls.append(True))
    monkeypatch.setattr("matplotlib.get_backend", lambda: backend)
    monkeypatch.setattr("scanpy.settings", SimpleNamespace(autoshow=autoshow))
    assert hd.pl.results(cells, "rest", ax=ax if own_axes else None, show=show).has_data()
    assert calls == [True] * shown


@pytest.mark.parametrize("name", ["cells.h5ad", "cells.zarr"])
def test_a_saved_result_read_lazily_gives_the_same_pictures(cells, tmp_path, name):
    with quietly():
        getattr(cells.copy(), "write_zarr" if name.endswith("zarr") else "write_h5ad")(tmp_path / name)
        lazy = ad.experimental.read_lazy(tmp_path / name)
    for plot in PLOTS.values():
        np.testing.assert_array_equal(pixels(plot(lazy)), pixels(plot(cells)))


def test_a_refusal_leaves_no_figure(cells):
    with pytest.raises(KeyError, match="several results"):
        hd.pl.results(cells)
    assert plt.get_fignums() == []
