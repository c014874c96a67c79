"""Serving many selections from few reads."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np
from scipy import sparse

from .._types import Array, Block
from .blocks import block_bytes, cheaper_axis
from .containers import as_source
from .memory import release
from .passes import Sums, accumulate, check_finite
from .run import Run
from .view import View, dense, join

T = TypeVar("T")

# Holding this much is never worth another read.
_LITTLE_BYTES = 2**25


def hold(view: View, axis: int, selections: Sequence[Array], run: Run, reads: int = 1) -> Iterator[View]:
    """A view of each selection (ascending positions along an axis), in order.

    As many selections as fit an eighth of the memory limit are read together and served from memory. One that
    does not fit, or the only one, is left on its store, to be streamed. Where the work on the selections far outweighs
    their reading, `reads` allows that many reads, so as to hold less.
    """
    source = view.source
    if not selections:
        return
    if len(selections) == 1 or (not source.lazy and source.edges(axis) is None):
        yield from (_along(view, axis, selection) for selection in selections)
        return
    length = (view.n_rows, view.n_genes)[axis]
    line_bytes = max(view.nbytes / length, 1e-9)
    sizes = [len(selection) for selection in selections]
    enough = max(sum(sizes) / reads + max(sizes), _LITTLE_BYTES / line_bytes)
    room = min(run.memory_limit / 8 / line_bytes, enough)
    for number, (batch, together) in enumerate(_batches(selections, length, room)):
        if len(together) > room:
            yield _along(view, axis, batch[0])
            continue
        if number:
            release()
        held = _load(_along(view, axis, together), axis, run)
        for selection in batch:
            part = _along(held, axis, np.searchsorted(together, selection))
            # A copy, so that what the caller still has of this batch does not keep all of it beside the next.
            yield _in_memory(part.fetch().run().copy()) if 16 * len(selection) < len(together) else part
        del held, part


def load(view: View, run: Run) -> Block:
    """A small view as one block, sparse if its source is. It may share memory with the caller's data."""
    return (_load(view, 0, run) if view.source.lazy else view).fetch(block_bytes(run)).run()


def gather(view: View, run: Run) -> Array:
    """A small view as a float64 array of the caller's own."""
    # The first read of a call must be a pass, which takes the glimpse.
    held = _load(view, 0, run) if view.source.lazy or run.seen.waiting else view
    values = dense(held.fetch(block_bytes(run)).run())
    check_finite(values.sum(), view, run)
    return values


def kept_if_small(read: Callable[[], Iterator[T]], nbytes: float, run: Run) -> Callable[[], Iterator[T]]:
    """For what is read many times over: from memory after the first, if its `nbytes` fit."""
    return list(read()).__iter__ if nbytes <= run.summary_bytes / 2 else read


def union(selections: Iterable[Array], length: int) -> Array:
    """The positions that are in some selection, ascending."""
    used = np.zeros(length, dtype=bool)
    for selection in selections:
        used[selection] = True
    return np.flatnonzero(used)


def _along(view: View, axis: int, selection: Array) -> View:
    return view.take(selection) if axis == 0 else view.take(cols=selection)


def _batches(selections: Sequence[Array], length: int, room: float) -> Iterator[tuple[list[Array], Array]]:
    batch: list[Array] = []
    used = np.zeros(length, dtype=bool)
    size = 0
    for selection in selections:
        new = len(selection) - int(used[selection].sum())
        if batch and size + new > room:
            yield batch, np.flatnonzero(used)
            batch = []
            used = np.zeros(length, dtype=bool)
            size = 0
            new = len(selection)
        batch.append(selection)
        used[selection] = True
        size += new
    if batch:
        yield batch, np.flatnonzero(used)


def _load(view: View, axis: int, run: Run) -> View:
    """The view in memory, laid out so that selections along the axis are cheap."""
    along = cheaper_axis(view, run)
    block = join(along, *accumulate(view, along, _keep, run).in_order("block"))
    # Checked now, while positions are still those of the caller's data.
    check_finite((block.data if sparse.issparse(block) else block).sum(dtype=np.float64), view, run)
    if sparse.issparse(block):
        block = block.asformat(("csr", "csc")[axis])
    return _in_memory(block)


def _in_memory(block: Block) -> View:
    return as_source(block, "data", block.ndim).view()


def _keep(sums: Sums, block: Block, start: int) -> None:
    sums["block", start] = block
