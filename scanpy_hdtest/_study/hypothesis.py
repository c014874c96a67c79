"""One question about some units, from the moment it is asked to its row of the result."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._errors import Untestable
from .._read import AsTensor, View
from .._types import Array
from .design import Design

#: As a side of a comparison: all the groups that the other side leaves.
REST = -1
# A screen asks for the design again for every gene set, so one of up to this many units is kept.
_KEPT_DESIGN_UNITS = 512
# Past this many units no null resamples them by default, so their order is not worth a sort by name.
_MOST_SORTED_BY_NAME = 9000


@dataclass(frozen=True, eq=False)
class Grouping:
    """The units of one split, by group. Many hypotheses share one, and with it their summaries."""

    #: The units of each group, ascending.
    groups: tuple[Array, ...]
    #: For every unit of the study, its name, if units are rows. Samples are already in the order of their labels.
    row_names: pd.Index | None = None
    #: For every unit of the study, its covariates.
    covariates: Array | None = None
    #: For every unit of the study, its sample or batch, if the test is to fit a mean to each by itself.
    strata: Array | None = None

    @cached_property
    def sizes(self) -> Array:
        return np.array([len(units) for units in self.groups])

    def argsort(self, units: Array) -> Array:
        """The order in which resampling takes these units: by name, so that shuffling the rows changes nothing."""
        if self.row_names is None or len(units) > _MOST_SORTED_BY_NAME:
            return np.argsort(units)
        return np.argsort(np.asarray(self.row_names[units], dtype=object), kind="stable")


@dataclass(frozen=True, eq=False, kw_only=True)
class Hypothesis:
    """Either some `sides` of a `grouping` are alike, or the tested part of a `model` has no effect.

    A screen may have thousands of the first kind, so those hold no array, and make their matrices on demand.
    """

    # What the row of the result says.
    split: str = ""
    group: str = ""
    reference: str = ""
    notes: tuple[str, ...] = ()
    #: Why it cannot be tested, if that is known before any data is read.
    refusal: Untestable | None = None

    # Who is compared.
    grouping: Grouping | None = None
    sides: tuple[int, ...] = ()
    #: The label of each group that is compared.
    names: tuple[str, ...] = ()
    #: For every unit of the study, the variable whose slope is tested. The grouping then has one group.
    slope: Array | None = None
    model: Design | None = None
    #: Where the units of the model are subjects with a matrix each: their rows in a tensor, or a table of
    #: subjects × columns that holds rows of long-form data.
    subjects: Array | None = None
    #: Where the effect under the null is not zero: for each unit of the model, how its values move with that effect.
    carriers: Array | None = None

    # How it is tested, which `Statistic.admit` fills in.
    method: str = ""
    null: str = ""
    guards: tuple[str, ...] = ()

    _designs: list[Design] = field(default_factory=list, init=False, repr=False)

    def refused(self, reason: Untestable) -> Hypothesis:
        return replace(self, refusal=reason.with_traceback(None))

    def noting(self, *notes: str) -> Hypothesis:
        return replace(self, notes=self.notes + notes)

    @cached_property
    def sizes(self) -> Array:
        """The number of units on each side."""
        if self.grouping is None:
            return self.design().weights.sizes
        each = self.grouping.sizes
        return np.array([each.sum() - each[self.sides[0]] if side == REST else each[side] for side in self.sides])

    @property
    def covariates(self) -> Array | None:
        """Those of the grouping."""
        return None if self.grouping is None else self.grouping.covariates

    @property
    def is_one_way(self) -> bool:
        """Whether groups are compared with nothing else fitted, so that their sizes say all about the design."""
        return self.grouping is not None and self.grouping.covariates is None

    @property
    def units(self) -> Array:
        """Side by side, or in the order of the model."""
        if self.grouping is None:
            return self.design().units
        groups = self.grouping.groups
        first = self.sides[0]
        by_side = [groups[:first] + groups[first + 1 :] if side == REST else (groups[side],) for side in self.sides]
        return np.concatenate([units for side in by_side for units in side])

    def in_order(self) -> tuple[Array, Array]:
        """The units in the order that resampling takes them, and the group of each."""
        if self.grouping is None:
            return self.design().units, self.design().levels
        units = self.units
        order = self.grouping.argsort(units)
        return units[order], np.repeat(np.arange(len(self.sides)), self.sizes)[order]

    def design(self) -> Design:
        if self.model is not None:
            return self.model
        if self._designs:
            return self._designs[0]
        units, groups = self.in_order()
        design = Design.of_groups(units, groups, None if self.covariates is None else self.covariates[units])
        if len(units) <= _KEPT_DESIGN_UNITS:
            self._designs.append(design)
        return design

    def matrices(self, view: View) -> View:
        """Subjects × genes × columns, from a view of the whole study."""
        if self.subjects is None:
            return view
        return view.take(self.subjects) if self.subjects.ndim == 1 else AsTensor(view, self.subjects).view()
