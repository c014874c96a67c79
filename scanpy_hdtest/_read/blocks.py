"""Where to cut a view into blocks, and the form in which kernels get them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from .._types import Array, Block
from .run import Run
from .view import BLOCK_BYTES, View, dense

_CACHE_VALUES = 2**17
# Past this share of stored values, BLAS on dense rows beats the sparse loops.
_SPARSE_DENSITY = 0.25
# Sparse rows cannot be centred, so the fit is taken off afterwards, at the cost of this ratio in precision.
_MOST_CANCELLED = 1e4
# About 30 million stored values, which SciPy adds up in the time that numba takes to load and compile its loops.
_SMALL_BYTES = 2**28


@dataclass(frozen=True)
class Cuts:
    """Positions along one axis of a view at which blocks begin and end."""

    bounds: list[int]
    largest_bytes: float
    #: A chunk of the store spans several blocks, and is read again for each.
    rereads: bool = False


def block_bytes(run: Run) -> float:
    return min(BLOCK_BYTES, run.memory_limit / 32)


def worth_compiling(view: View, n_passes: int = 1) -> bool:
    """Whether there is enough data for compiled loops to repay loading numba."""
    return n_passes * view.nbytes > _SMALL_BYTES


def cut(view: View, axis: int, run: Run) -> Cuts:
    """Blocks of whole chunks, as far as those fit the memory limit."""
    index = (view.rows, view.cols)[axis]
    line_bytes = max(view.nbytes / len(index), 1e-9)
    usual = max(int(block_bytes(run) / line_bytes), 1)
    if len(index) <= usual and not view.source.graph:
        return Cuts([0, len(index)], view.nbytes)
    edges = view.source.edges(axis)
    rereads = False
    if edges is None:
        bounds = _even(0, len(index), usual)
    else:
        most = max(int(run.memory_limit / 8 / line_bytes), 1)
        bounds = [0]
        for start, stop in pairwise(np.unique(np.searchsorted(index, edges)).tolist()):
            if stop - bounds[-1] > usual and start > bounds[-1]:
                bounds.append(start)
            if stop - start > most:
                bounds.extend(_even(start, stop, most)[1:])
                rereads = True
        if bounds[-1] < len(index):
            bounds.append(len(index))
    return Cuts(bounds, float(np.diff(bounds).max()) * line_bytes, rereads)


def cheaper_axis(view: View, run: Run) -> int:
    """For a pass that can go either way: along the rows, unless that would read chunks several times."""
    return int(cut(view, 0, run).rereads)


def _even(start: int, stop: int, most: int) -> list[int]:
    return np.linspace(start, stop, -((start - stop) // most) + 1).round().astype(int).tolist()


def canonical(block: Block) -> Block:
    """A CSR block with sorted, distinct indices, or a dense one as it is. The original is not changed."""
    if not sparse.issparse(block):
        return block
    block = block.tocsr()
    if not block.has_canonical_format:
        block = block.astype(np.float64, copy=True)
        block.sum_duplicates()
    return block


def csr_parts(block: Block) -> tuple[Array, Array, Array]:
    """A CSR block as the compiled loops take it. Unsigned indices spare them a test for negative ones."""
    indices = np.ascontiguousarray(block.indices, dtype=np.int32).view(np.uint32)
    return block.indptr.astype(np.int64), indices, np.ascontiguousarray(block.data)


def stays_sparse(density: float, squares: Array, residual_squares: Array) -> bool:
    """Whether rows, with these sums of squares for each gene, are best multiplied before their fit is taken off."""
    return density <= _SPARSE_DENSITY and bool((residual_squares * _MOST_CANCELLED >= squares).all())


def gene_panels(block: Block, start: int, copy: bool = True) -> Iterator[tuple[Array, slice]]:
    """A few genes at a time in float64, with their positions in the view. Only a `copy` may be changed."""
    depth = math.prod(block.shape[2:])
    ready = not copy and isinstance(block, np.ndarray) and block.dtype == np.float64 and block[0].flags.c_contiguous
    # Narrow enough to stay in cache where rows are few, wide enough to pay for the n × n result otherwise.
    width = max(_CACHE_VALUES // (block.shape[0] * depth), min(16 * block.shape[0], 2560) // depth, 1)
    if block.shape[1] <= width:
        yield block if ready else dense(block), slice(start, start + block.shape[1])
        return
    if sparse.issparse(block):
        block = block.tocsc()
    for first in range(0, block.shape[1], width):
        panel = block[:, first : first + width]
        yield panel if ready else dense(panel), slice(start + first, start + first + panel.shape[1])
