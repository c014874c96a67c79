"""One pass over a view: a kernel adds each block to sums, in a loop, in threads or on a cluster."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from .._errors import NotFinite
from .._types import Array, Block
from . import threads
from .blocks import block_bytes, cut, gene_panels
from .memory import aligned_zeros, release
from .run import Run
from .seen import Peek
from .view import Later, View
from .workers import active_client, check_workers, naming_the_worker

_LONG_PASS = 64  # blocks
# NumPy copies lines shorter than its buffer into it before it broadcasts, which makes centring up to five times slower.
_UFUNC_BUFFER = 256
_RESCALE = "The values are too large or too small to multiply in float64. Rescale the data."


class Sums(dict[Hashable, Any]):
    """A summary of some blocks. Two merge by adding what they hold under the same key."""

    def add(self, key: Hashable, value: Any) -> None:
        """Add a value, which must not be used again."""
        if key in self:
            self[key] += value
        else:
            self[key] = value

    def zeros(
        self, key: Hashable, shape: tuple[int, ...], make: Callable[[tuple[int, ...]], Array] = aligned_zeros
    ) -> Array:
        """The array under a key, for a kernel to add to in place."""
        if key not in self:
            self[key] = make(shape)
        return self[key]

    def absorb(self, other: Sums) -> Sums:
        """Merge in a summary that is used up by it."""
        while other:
            self.add(*other.popitem())
        return self

    def in_order(self, name: Hashable) -> list[Any]:
        """What was stored under `(name, position)`, by position."""
        return [self[key] for key in sorted(k for k in self if isinstance(k, tuple) and k[0] == name)]


#: `kernel(sums, block, start)` adds a block, which begins at `start` along the axis of the pass.
Kernel: TypeAlias = Callable[[Sums, Block, int], None]
_Piece: TypeAlias = tuple[Later, int]


@dataclass(frozen=True)
class _Step:
    kernel: Kernel
    peek: Peek | None
    reads_ahead: bool

    def __call__(self, sums: Sums, block: Block, start: int) -> None:
        if self.peek is not None:
            sums["glimpse", start] = self.peek(block, start)
        # What is not finite shows in the sums, and `check_finite` reports it.
        with np.errstate(invalid="ignore", over="ignore"):
            np.setbufsize(_UFUNC_BUFFER)  # until the end of errstate
            self.kernel(sums, block, start)


@threads.within_allowed_cores
def accumulate(view: View, axis: int, kernel: Kernel, run: Run, sums_bytes: float = 0) -> Sums:
    """Read the view once in blocks along an axis. `sums_bytes` is what one thread's sums will take."""
    cuts = cut(view, axis, run)
    pieces = [
        ((view.take(slice(a, b)) if axis == 0 else view.take(cols=slice(a, b))).fetch(block_bytes(run)), a)
        for a, b in pairwise(cuts.bounds)
    ]
    step = _Step(kernel, run.seen.peek(view, axis), view.source.lazy)
    graph = view.source.graph
    client = active_client() if view.source.lazy else None
    if client is not None and not run.workers_checked:
        check_workers(client)
        run.workers_checked = True
    lanes = max(int(0.8 * run.memory_limit // (sums_bytes + 3 * cuts.largest_bytes + 2 * block_bytes(run))), 1)
    # In one graph, a chunk that several blocks need would stay in memory until the last of them.
    rounds = [[piece] for piece in pieces] if graph and cuts.rereads else [pieces]
    sums = Sums()
    with threads.progress(len(pieces), "Reading") as advance:
        for batch in rounds:
            if client is not None:
                sums.absorb(_on_cluster(client, batch, step, graph, advance))
            else:
                sums.absorb((_in_graph if graph else _in_lanes)(batch, step, lanes, advance))
    if step.peek is not None:
        run.seen.keep(view, step.peek, [sums.pop(("glimpse", start)) for _, start in pieces])
    return sums


def _lane(pieces: Sequence[_Piece], step: _Step, go_on: Callable[[], bool] = lambda: True) -> Sums:
    sums = Sums()
    reads = [later.run for later, _ in pieces]
    # Even a single read gets a thread of its own, so that the buffers which a store keeps for it end with the lane.
    with closing(threads.ahead(reads) if step.reads_ahead else (read() for read in reads)) as blocks:
        for _, start in pieces:
            step(sums, next(blocks), start)
            if not go_on():
                break
    return sums


def _shares(pieces: Sequence[_Piece], count: int) -> list[Sequence[_Piece]]:
    bounds = np.linspace(0, len(pieces), min(count, len(pieces)) + 1).round().astype(int)
    return [pieces[a:b] for a, b in pairwise(bounds)]


def _in_lanes(pieces: Sequence[_Piece], step: _Step, lanes: int, advance: Callable[[], object]) -> Sums:
    """Each thread reads a run of blocks into sums of its own."""
    if len(pieces) == 1:
        return _lane(pieces, step)
    stopped = threading.Event()

    def go_on() -> bool:
        advance()
        return not stopped.is_set()

    try:
        shares = _shares(pieces, min(lanes, threads.available()))
        parts = threads.parallel(partial(_lane, step=step, go_on=go_on), shares)
        if len(pieces) >= _LONG_PASS:
            release()
        return reduce(Sums.absorb, parts)
    finally:
        stopped.set()


def _in_graph(pieces: Sequence[_Piece], step: _Step, lanes: int, advance: Callable[[], object]) -> Sums:
    """The scheduler makes the blocks, and whichever thread gets one adds it to that thread's sums."""
    import dask

    by_thread: dict[int, Sums] = {}

    def add(start: int, block: Block) -> None:
        step(by_thread.setdefault(threading.get_ident(), Sums()), block, start)
        advance()

    tasks = [Later(partial(add, start), later).delayed() for later, start in pieces]
    lanes = min(lanes, threads.available())
    with threads.shared_blas(min(lanes, len(pieces))):
        dask.compute(*tasks, scheduler="threads" if lanes > 1 else "sync", num_workers=lanes)
    return reduce(Sums.absorb, by_thread.values())


def _on_cluster(client: Any, pieces: Sequence[_Piece], step: _Step, graph: bool, advance: Callable[[], object]) -> Sums:
    """Workers read the blocks and only sums travel. No task changes its input, so any can be run again."""
    import dask
    from distributed import as_completed

    # Wrapped in a call, the kernel is sent once, and Dask does not search it for tasks.
    shared = dask.delayed(partial(_Step, step.kernel, step.peek, step.reads_ahead))()
    if graph:
        sizes = [1] * len(pieces)
        leaves = [dask.delayed(_summed)(shared, later.delayed(), start) for later, start in pieces]
    else:
        shares = _shares(pieces, 2 * max(sum(client.nthreads().values()), 1))
        sizes = [len(share) for share in shares]
        leaves = [dask.delayed(partial(_lane_on_worker, share))(shared) for share in shares]
    level = leaves
    while len(level) > 1:
        level = [dask.delayed(_merged)(*level[i : i + 4]) for i in range(0, len(level), 4)]
    marks = [dask.delayed(partial(_mark, size))(leaf) for size, leaf in zip(sizes, leaves, strict=True)]
    total, *done = client.compute([level[0], *marks])
    try:
        for future in as_completed(done):
            for _ in range(future.result()):
                advance()
        return _merged(total.result())
    finally:
        client.cancel([total, *done])


def _lane_on_worker(pieces: Sequence[_Piece], step: _Step) -> Sums:
    with naming_the_worker():
        return _lane(pieces, step)


def _summed(step: _Step, block: Block, start: int) -> Sums:
    sums = Sums()
    step(sums, block, start)
    return sums


def _merged(*parts: Sums) -> Sums:
    merged = Sums()
    for part in parts:
        for key, value in part.items():
            merged.add(key, value.copy() if key not in merged and hasattr(value, "copy") else value)
    return merged


def _mark(n_blocks: int, _: Sums) -> int:
    return n_blocks


def check_finite(summary: Array | float, view: View, run: Run) -> None:
    """If a summary of the view is not finite, read the view again to say where the cause is."""
    if np.isfinite(summary).all():
        return
    view = view.source.origin(view)
    found = accumulate(view, 1, _first_not_finite, run).get("found")
    if not found:
        raise ValueError(_RESCALE)
    row, gene, *column = min(found)
    raise NotFinite((int(view.rows[row]), int(view.cols[gene]), *column))


def check_squares(squares: Array, view: View, run: Run, noise: float = 0) -> None:
    """As `check_finite`, for sums of squares, which the formulas raise to the fourth power, if above `noise`."""
    check_finite(squares, view, run)
    if (largest := squares.max()) > noise and not 1e-60 < largest < 1e60:
        raise ValueError(_RESCALE)


def _first_not_finite(sums: Sums, block: Block, start: int) -> None:
    for panel, genes in gene_panels(block, start):
        bad = ~np.isfinite(panel)
        if bad.any():
            row, gene, *column = (int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
            sums.add("found", [(row, genes.start + gene, *column)])
