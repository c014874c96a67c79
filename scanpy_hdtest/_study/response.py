"""The values that a call tests."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from .._labels import Labels
from .._read import Run, View
from .._types import Array


@dataclass(frozen=True, eq=False)
class Response:
    """A row for each unit and a column for each gene that the call keeps: aggregated values, or a view of the cells."""

    view: View
    run: Run
    #: The names of all genes, and the positions among them of the view's.
    labels: Labels
    genes: Array
    #: The arguments that led to these values, as they were resolved.
    params: dict[str, Any] = field(default_factory=dict)

    # For a test that models the values as they came.
    #: Whether they are counts, or else logarithms. None for any other test.
    counts: bool | None = None
    #: The units in all genes, from which their depth is judged.
    all_genes: View | None = None
    #: Each unit's total count, if the caller knows it.
    sizes: Array | None = None
    #: For notes, and to put cells in an order that does not depend on how they are stored.
    unit_names: Array | None = None

    @classmethod
    def of_view(cls, view: View, run: Run) -> Response:
        return cls(view, run, Labels(view.source.shape[1], "genes"), view.cols)

    @property
    def names(self) -> Array:
        return self.labels.names[self.genes]
