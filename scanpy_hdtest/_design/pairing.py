"""Finding from the data whether a comparison is paired, and the test that fits it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from .._errors import Untestable, require
from .._nulls import Null
from .._read import Run, View, as_source
from .._statistics import MeanTest, plan_matrix_test, plan_test
from .._study import REST, Comparison, Design, Layout
from .._types import Array
from .groups import Contrast
from .units import NOT_PAIRED, TOO_FEW_TO_PAIR, Units, barely_paired, left_out


@dataclass(frozen=True, eq=False)
class Planned:
    test: MeanTest
    notes: list[str]
    #: For the mean-matrix test, the unit of each complete sample (row) in each group (column).
    table: Array | None = None
    #: The number of samples, if they are blocks of a linear model.
    n_blocks: int = 0


class Pairing:
    """Plans comparisons of units. A sample with several units in "the rest" gets a new unit that merges them."""

    def __init__(self, units: Units, method: str, null: Null, run: Run) -> None:
        self.units = units
        self.samples = units.samples
        self.method = method
        self.null = null
        self.run = run
        self._merged: list[Array] = []

    def read(self) -> View:
        """The units, with the merged ones after them."""
        if not self._merged:
            return self.units.read(self.run)
        n_units = len(self.units) + len(self._merged)
        n_genes = len(self.units.data.genes)
        self.run.reserve(16.0 * n_units * n_genes, f"{n_units:,} units of {n_genes:,} genes", "test fewer groups")
        values = self.units.values(self.run)
        return as_source(np.vstack([values, self._merge(self._merged) @ values]), "units").view()

    def _merge(self, sets: list[Array]) -> sparse.csr_array:
        """Weighted by cells, so that a merged mean is the mean of the cells."""
        n_cells = self.units.n_cells
        weights = np.concatenate([n_cells[units] / n_cells[units].sum() for units in sets])
        starts = np.cumsum([0, *map(len, sets)])
        return sparse.csr_array((weights, np.concatenate(sets), starts), shape=(len(sets), len(n_cells)))

    def plan(self, contrast: Contrast) -> Planned:
        comparison = Comparison(contrast.layout, require(contrast.sides))
        if self.samples is None or len(np.unique(self.samples[comparison.rows])) == comparison.sizes.sum():
            return Planned(plan_test(comparison, self.method, self.null, self.run), [])
        table, covariates = self._table(comparison, self.samples)
        present = table >= 0
        n_samples, k = table.shape
        complete = present.all(axis=1)
        shared = present.sum(axis=1) > 1
        # A covariate that is the same in all of a sample's units is taken out with the sample.
        absorbed = covariates is None or all(
            not np.ptp(covariates[row[row >= 0]], axis=0).any() for row in table[shared]
        )
        wanted = self.method == "chen_qin" or (self.method == "auto" and 2 * complete.sum() >= n_samples)
        if wanted and absorbed and complete.sum() >= 4:
            test = plan_matrix_test(int(complete.sum()), self.null, self.run, k)
            # Sorted, a sample's units are in the order of their labels, whatever that of the categories.
            by_label = np.sort(table[complete], axis=1)
            return Planned(test, left_out(n_samples - complete.sum(), "not seen in every group"), by_label)
        too_few = present[shared].sum() - shared.sum() - (k - 1) < 2 or barely_paired(present.sum(axis=1))
        if too_few and (present[~shared].sum(axis=0) >= 2).all():
            layout = Layout(tuple(np.sort(rows[rows >= 0]) for rows in table[~shared].T), covariates=covariates)
            test = plan_test(Comparison(layout, tuple(range(k))), self.method, self.null, self.run)
            return Planned(test, left_out(shared.sum(), TOO_FEW_TO_PAIR))
        if self.method == "chen_qin":
            raise Untestable(
                "The groups share samples, for which chen_qin needs 4 complete ones and no covariate that varies "
                f"within them; {complete.sum()} are complete. method='unirep' takes samples as blocks."
            )
        if not present[shared].any(axis=0).all():
            raise Untestable("Some groups share samples and others share none; compare them in pairs.")
        blocks, groups = np.nonzero(present[shared])
        order = np.lexsort((rows := table[shared][blocks, groups], blocks))
        rows = rows[order]
        design = Design.of_groups(
            rows, groups[order], None if absorbed or covariates is None else covariates[rows], blocks
        )
        notes = left_out(n_samples - shared.sum(), NOT_PAIRED)
        return Planned(plan_test(design, self.method, self.null, self.run), notes, n_blocks=int(shared.sum()))

    def _table(self, comparison: Comparison, samples: Array) -> tuple[Array, Array | None]:
        """Samples × sides, holding units or −1, and the covariates of all units."""
        rows = comparison.rows
        covariates = comparison.layout.covariates
        sides = np.repeat(np.arange(len(comparison.sides)), comparison.sizes)
        order = np.argsort(rows)
        rows = rows[order]
        sides = sides[order]
        number = pd.factorize(samples[rows])[0]
        table = np.full((number[-1] + 1, len(comparison.sides)), -1)
        table[number, sides] = rows
        if REST in comparison.sides:
            for sample in np.flatnonzero(np.bincount(number[sides == 1]) > 1):
                if self.units.sampling.aggregate in ("sum", "logcpm"):
                    raise Untestable(
                        "A sample's rest is a mean of its cells, so aggregate must be 'mean' or 'lognorm'."
                    )
                table[sample, 1] = len(self.units) + len(self._merged)
                self._merged.append(rows[(number == sample) & (sides == 1)])
            if covariates is not None and self._merged:
                first = covariates[[units[0] for units in self._merged]]
                same = [[not np.ptp(covariates[units], axis=0).any()] for units in self._merged]
                covariates = np.vstack([covariates, np.where(same, first, self._merge(self._merged) @ covariates)])
        return table, covariates
