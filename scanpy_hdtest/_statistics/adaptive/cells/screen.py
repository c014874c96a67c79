"""Many comparisons from few reads: sums for the large sides, and only some cells one by one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial, reduce
from operator import add

import numpy as np
from scipy import sparse

from ...._errors import Untestable, attempt
from ...._read import Run, View, canonical, hold, load, threads, worth_compiling
from ...._study import REST
from ...._types import Array
from ..findings import Findings
from .cells import MOST_WITNESSES, Cells, Roster, Sides
from .comparison import Comparison
from .sums import Moments, read_moments

DEFAULT_DRAWS = 1999
# The positions of the cells that these want are listed together.
_COMPARISONS_AT_ONCE = 4000
# The draws of a screen take about as long as this many passes over its cells.
_PASSES_OF_DRAWS = 10


def compare_cells(
    view: View,
    cells: Cells,
    pairs: Sequence[tuple[int, int]],
    run: Run,
    *,
    gene_sets: sparse.csr_array | None = None,
    n_resamples: int | None = None,
) -> Iterator[Findings | Untestable]:
    """Test whether groups of cells differ: in all genes, in each, and in gene sets.

    Parameters
    ----------
    view
        Cells × the genes that may be tested: counts if the `cells` have sizes, and log values otherwise.
    pairs
        The comparisons, each a group and its reference. The reference is another group, or `REST`.
    gene_sets
        Sets × genes of the view. The entries are signed weights, which enter only the enrichment.
    n_resamples
        The most draws for one comparison.

    Yields
    ------
    For each pair in turn, its findings, or the reason why it cannot be tested.
    """
    run.routes.add("cells")
    roster = Roster(cells, run.seed)
    lot_bytes = Moments.nbytes(cells, view.n_genes)
    run.reserve(
        6 * lot_bytes,
        f"Sums for {cells.n_strata:,} batches of {view.n_genes:,} genes",
        "use fewer or coarser covariates, or fewer genes with mask_var",
    )
    most_lots = max(int(run.summary_bytes / 6 // lot_bytes), 3)
    work = partial(_findings, cells, gene_sets, DEFAULT_DRAWS if n_resamples is None else n_resamples)
    # A comparison at work holds about five arrays of witnesses × genes, in single precision.
    most_threads = max(run.memory_limit // 2 // (20 * MOST_WITNESSES * view.n_genes), 1)
    for batch in _batches(roster, pairs, most_lots):
        yield from threads.streamed(work, batch.read(view, run), batch.at_once(view, run), most_threads)


def _findings(
    cells: Cells, gene_sets: sparse.csr_array | None, n_resamples: int, comparison: Comparison | Untestable
) -> Findings | Untestable:
    if isinstance(comparison, Untestable):
        return comparison
    return attempt(comparison.findings, cells, gene_sets, n_resamples)


class _Batch:
    """Comparisons whose sums are read together."""

    def __init__(self, roster: Roster) -> None:
        self.roster = roster
        self.pairs: list[tuple[int, int]] = []
        #: For each comparison that can be made, the cells that it wants in memory.
        self.held: list[Array] = []
        #: The groups that are summed as they are read. `REST` stands for all cells outside these groups.
        self.summed: set[int] = set()

    def at_once(self, view: View, run: Run) -> int:
        """How many comparisons may wait for a thread, each with a copy of its cells."""
        most_bytes = max(map(len, self.held), default=1) * view.nbytes / view.n_rows + 8 * view.n_rows
        return int(np.clip(run.memory_limit / 16 // most_bytes, 2, 64))

    def read(self, view: View, run: Run) -> Iterator[Comparison | Untestable]:
        moments = self._moments(view, run)
        if REST in self.summed:
            moments[REST] = reduce(add, moments.values())
        blocks = hold(view, 0, self.held, run)
        held = iter(self.held)
        for group, reference in self.pairs:
            sides = attempt(self.roster.sides, group, reference)
            if isinstance(sides, Untestable):
                yield sides
                continue
            yield Comparison(
                sides,
                held=next(held),
                block=canonical(load(next(blocks), run)),
                own=moments[group] if sides.large else None,
                other=moments[group if sides.swapped and reference != REST else reference],
                other_is_pool=reference == REST,
                rng=self.roster.rng(sides),
                compiled=worth_compiling(view, _PASSES_OF_DRAWS),
            )

    def _moments(self, view: View, run: Run) -> dict[int, Moments]:
        roster = self.roster
        lots = {group: roster.members(group) for group in sorted(self.summed - {REST})}
        if REST in self.summed:
            others = roster.order[~np.isin(roster.cells.groups[roster.order], list(lots))]
            lots[REST] = others
        filled = {group: members for group, members in lots.items() if len(members)}
        if not filled:
            return {}
        return dict(zip(filled, read_moments(view, roster.cells, list(filled.values()), run), strict=True))


def _batches(roster: Roster, pairs: Sequence[tuple[int, int]], most_lots: int) -> Iterator[_Batch]:
    batch = _Batch(roster)
    for pair in pairs:
        sides = attempt(roster.sides, *pair)
        summed = set() if isinstance(sides, Untestable) else _summed(pair, sides)
        if len(batch.summed | summed) > most_lots or len(batch.pairs) == _COMPARISONS_AT_ONCE:
            yield batch
            batch = _Batch(roster)
        batch.pairs.append(pair)
        batch.summed |= summed
        if not isinstance(sides, Untestable):
            batch.held.append(np.sort(sides.pool[sides.held()]).astype(np.int32))
    yield batch


def _summed(pair: tuple[int, int], sides: Sides) -> set[int]:
    """The groups whose sums a comparison needs. Those of a small side come from its cells in memory."""
    group, reference = pair
    if sides.large:
        return {group, reference}
    return {group if sides.swapped and reference != REST else reference}
