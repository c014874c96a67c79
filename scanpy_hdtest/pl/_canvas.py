"""The figure around a plot: making it, sizing it to its labels, and showing it."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

# Told apart with any form of colour blindness (Okabe and Ito).
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#767676"


def row_height(labels: Sequence[str]) -> float:
    """The inches that each row needs, if these are its labels."""
    return 0.07 + 0.15 * (1 + max(label.count("\n") for label in labels))


def from_zero(values: Array) -> Normalize:
    """A colour scale for unbiased estimates of something that cannot be negative."""
    from matplotlib.colors import Normalize

    return Normalize(0, np.max(values, initial=0, where=np.isfinite(values)) or 1)


class Canvas:
    """The caller's axes, or new ones of `width` × `height` inches for 10-point text, not counting their labels."""

    def __init__(self, ax: Axes | None, width: float, height: float) -> None:
        import matplotlib.pyplot as plt

        self.owned = ax is None
        if ax is None:
            scale = plt.rcParams["font.size"] / 10
            edges = {"left": 0, "right": 1, "bottom": 0, "top": 1}
            _, ax = plt.subplots(figsize=(width * scale, height * scale), layout="none", gridspec_kw=edges)
        self.ax: Axes = ax
        self.ax.grid(False)
        self.ax.spines[["top", "right"]].set_visible(False)

    def name_rows(self, labels: Sequence[str]) -> None:
        """Rows run down from 0."""
        self.ax.set_yticks(range(len(labels)), labels, linespacing=1.0)
        self.ax.set_ylim(len(labels) - 0.4, -0.6)

    def name_columns(self, labels: Sequence[str]) -> None:
        upright = any("\n" in label for label in labels)
        style: dict[str, Any] = {"rotation": 90, "va": "center"} if upright else {"rotation": 45}
        self.ax.set_xticks(range(len(labels)), labels, ha="right", rotation_mode="anchor", linespacing=1.0, **style)

    def title(self, *lines: str) -> None:
        self.ax.set_title("\n".join(line for line in lines if line), loc="left", fontsize="medium")

    def legend(self, **options: Any) -> None:
        """To the right of the axes, where it hides nothing, and framed, so that its keys are not taken for data."""
        frame = {"frameon": True, "fancybox": False, "edgecolor": "0.8", "borderaxespad": 0}
        beside = 1 + 0.2 * self.ax.figure.dpi / self.ax.bbox.width
        self.ax.legend(loc="upper left", bbox_to_anchor=(beside, 1), fontsize="small", **(options | frame))

    def colorbar(self, mappable: ScalarMappable, label: str) -> None:
        """To the right of the axes and below the legend."""
        width, height = np.divide(self.ax.bbox.size, self.ax.figure.dpi)
        bounds = (1 + 0.2 / width, 0, 0.14 / width, min(1.6 / height, 0.5))
        self.ax.figure.colorbar(mappable, cax=self.ax.inset_axes(bounds), label=label).ax.grid(False)

    def finish(self, show: bool | None) -> Axes:
        import matplotlib.pyplot as plt

        if self.owned:
            self._make_room()
        if show or (show is None and self.owned and _shows_by_default()):
            plt.show()
        return self.ax

    def _make_room(self) -> None:
        """Grow the figure around the axes until every label is inside."""
        figure: Any = self.ax.figure
        # Text runs a little wider at some resolutions, so the sides get more room.
        inner = self.ax.bbox.frozen()
        outer = figure.get_tightbbox().padded(0.25, 0.12)
        figure.set_size_inches(outer.size)
        left, bottom = (inner.p0 / figure.dpi - outer.p0) / outer.size
        right, top = (inner.p1 / figure.dpi - outer.p0) / outer.size
        self.ax.set_position((left, bottom, right - left, top - bottom))


def _shows_by_default() -> bool:
    """Not where the backend only writes files, nor where scanpy has been told not to."""
    import matplotlib
    from matplotlib.backends import BackendFilter, backend_registry

    if matplotlib.get_backend().lower() in backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE):
        return False
    return "scanpy" not in sys.modules or bool(sys.modules["scanpy"].settings.autoshow)
