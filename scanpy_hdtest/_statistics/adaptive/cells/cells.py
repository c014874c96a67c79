"""Who is who among the cells, and which of them a comparison keeps in memory. Nothing here reads expression."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...._errors import Untestable
from ...._study import REST
from ...._types import Array

#: From this many cells on its smaller side, a comparison's sums are so nearly normal that it is not relabelled.
LARGE = 500
# A group is relabelled with this many cells of the other side for each of its own, but within these totals.
_PARTNERS_EACH = 10
_PARTNERS = (1000, 3000)
MOST_WITNESSES = 1024


@dataclass(frozen=True)
class Cells:
    """An entry for each row of a view."""

    #: Counted from 0.
    groups: Array
    #: Counted from 0. Cells are compared only within a stratum, such as a batch.
    strata: Array
    #: Cells × further terms, which are fitted as slopes.
    covariates: Array
    #: Each cell's total counts, or None for log values.
    sizes: Array | None
    #: Distinct numbers that go with the cells however they are stored. The draws depend on these, not on positions.
    keys: Array

    @property
    def n_strata(self) -> int:
        return int(self.strata.max()) + 1

    def sizes_of(self, positions: Array) -> Array:
        """Log values are fitted as if they were counts of cells that all have size one."""
        return np.ones(len(positions)) if self.sizes is None else self.sizes[positions]


@dataclass(frozen=True)
class Sides:
    """The cells of one comparison, as positions. Each side is sorted by stratum, and is in random order within one."""

    own: Array
    other: Array
    #: The cells of each side in each stratum.
    n_own: Array
    n_other: Array
    #: The reference is the smaller side, and has taken the place of the group.
    swapped: bool
    large: bool
    notes: list[str]

    @property
    def pool(self) -> Array:
        """Both sides. The methods below give positions in this array."""
        return np.concatenate([self.own, self.other])

    @property
    def n_cells(self) -> Array:
        return self.n_own + self.n_other

    @property
    def n_fewest(self) -> int:
        """The cells of the smaller side that can be compared."""
        return int(min(self.n_own @ self.shared, self.n_other @ self.shared))

    @property
    def shared(self) -> Array:
        """Whether each stratum holds both sides."""
        return (self.n_own > 0) & (self.n_other > 0)

    def exchanged(self) -> Array:
        """The own cells in shared strata, and then the cells of the other side with which they are relabelled.

        To relabel a random part of the other side is as exact as to relabel all of it. All of it is still fitted.
        """
        n_own = self.n_own * self.shared
        n_partners = np.clip(_PARTNERS_EACH * n_own.sum(), *_PARTNERS)
        return self._first(n_own, np.minimum(np.ceil(n_own * n_partners / n_own.sum()), self.n_other))

    def witnesses(self) -> tuple[Array, Array]:
        """A sample of cells that shows how the genes vary together, and how many cells each stands for.

        Cells are taken in proportion to what they add to the variance of the difference between the sides.
        """
        counts = np.stack([self.n_own, self.n_other])
        added = self.shared * (counts[::-1] / np.maximum(self.n_cells, 1)) ** 2
        n_wanted = MOST_WITNESSES if self.large else 2 * self.n_own[self.shared].sum()
        taken = np.minimum(np.ceil(n_wanted * counts * added / (counts * added).sum()), counts).astype(int)
        return self._first(*taken), np.repeat((counts / np.maximum(taken, 1)).ravel(), taken.ravel())

    def held(self) -> Array:
        """The cells that are needed one by one. Of all others, sums are enough."""
        witnesses, _ = self.witnesses()
        return witnesses if self.large else np.unique(np.r_[np.arange(len(self.own)), self.exchanged(), witnesses])

    def _first(self, n_own: Array, n_other: Array) -> Array:
        """So many cells of each side from each stratum."""
        counts = np.r_[self.n_own, self.n_other]
        taken = np.r_[n_own, n_other].astype(int)
        return np.arange(taken.sum()) + np.repeat(np.cumsum(counts) - counts - np.cumsum(taken) + taken, taken)


class Roster:
    """The cells of each group. All comparisons see them in one random order, and so want the same cells read."""

    def __init__(self, cells: Cells, seed: int) -> None:
        self.cells = cells
        self.n_strata = cells.n_strata
        self.seed = seed
        salt = np.random.default_rng(seed).integers(2**64, dtype=np.uint64)
        order = np.argsort(pd.util.hash_array(cells.keys ^ salt))
        order = order[cells.sizes_of(order) > 0]
        self.order = order[np.argsort(cells.strata[order], kind="stable")]
        self._groups = cells.groups[self.order]
        n_all = np.bincount(cells.groups)
        n_counted = np.bincount(self._groups, minlength=len(n_all))
        self._n_empty = n_all - n_counted
        self._members = np.split(self.order[np.argsort(self._groups, kind="stable")], np.cumsum(n_counted)[:-1])

    def members(self, group: int) -> Array:
        return self._members[group] if group < len(self._members) else self.order[:0]

    def rng(self, sides: Sides) -> np.random.Generator:
        """A comparison's draws do not depend on which other groups there are, or on their order."""
        return np.random.default_rng([self.seed, *self.cells.keys[[sides.own[0], sides.other[0]]].tolist()])

    def sides(self, group: int, reference: int) -> Sides:
        own = self.members(group)
        other = self.order[self._groups != group] if reference == REST else self.members(reference)
        n_own = np.bincount(self.cells.strata[own], minlength=self.n_strata)
        n_other = np.bincount(self.cells.strata[other], minlength=self.n_strata)
        n_empty = self._n_empty.sum() if reference == REST else self._n_empty[[group, reference]].sum()
        notes = [f"Left out {_cells(n_empty)} with no counts."] if n_empty else []
        for name, side in (("group", own), ("reference", other)):
            if len(side) < 2:
                raise Untestable(" ".join([f"The {name} has {_cells(len(side))}; a test needs two or more.", *notes]))

        n_compared = int(n_own[n_other > 0].sum())
        n_fewest = min(n_compared, int(n_other[n_own > 0].sum()))
        if n_fewest < 2:
            raise Untestable(
                f"The group and the reference share {'no batch' if n_fewest == 0 else 'a batch in only one cell'}, "
                "so a difference between them cannot be told from the covariates."
            )
        if n_compared < len(own):
            notes.append(f"Left out {_cells(len(own) - n_compared)} of the group in batches with no reference cells.")
        large = n_fewest >= LARGE
        if not large and n_fewest < n_compared:
            return Sides(other, own, n_other, n_own, swapped=True, large=False, notes=notes)
        return Sides(own, other, n_own, n_other, swapped=False, large=large, notes=notes)


def _cells(count: int) -> str:
    return "one cell" if count == 1 else f"{count:,} cells"
