"""The aggregate route: cells become units while they are read."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._types import Array, Block
from .blocks import canonical, csr_parts, cut
from .memory import paged_zeros
from .passes import Sums, accumulate, check_finite
from .run import Run
from .view import View, dense

AGGREGATES = ("auto", "lognorm", "mean", "sum", "logcpm")
_CELL_TOTAL = 1e4
_DENSE_VALUES = 2**20


def aggregate(view: View, units: Array, genes: Array, how: str, run: Run) -> tuple[Array, str]:
    """Units × genes, and what `how` came to. `units` gives each row's unit, counted from 0.

    The view must hold all genes, since cells are scaled by their totals over all; `genes` are those kept.
    """
    n_units = int(units.max()) + 1
    wanted = view.take(cols=genes)
    if how in ("mean", "sum"):
        view = wanted
        genes = np.arange(len(genes))
    nbytes = 8.0 * n_units * view.n_genes
    run.reserve(
        2 * nbytes,
        f"{n_units:,} units of {view.n_genes:,} genes",
        "test fewer at a time with mask_obs, or write them to a store with hd.pp.to_tensor",
    )
    run.routes.add("aggregate")
    read = _by_genes if cut(view, 0, run).rereads and not cut(view, 1, run).rereads else _by_cells
    sums, how = read(view, units, n_units, how, run)
    if how in ("lognorm", "logcpm"):
        check_finite(sums.sum(), view, run)
    totals = sums.sum(axis=1, keepdims=True)
    if len(genes) < view.n_genes:
        sums = sums[:, genes]
    check_finite(sums.sum(), wanted, run)
    if how == "logcpm":
        sums *= 1e6 / np.where(totals > 0, totals, 1)
        np.log1p(sums, out=sums)
    elif how != "sum":
        sums /= np.bincount(units)[:, None]
    return sums, how


def _by_cells(view: View, units: Array, n_units: int, how: str, run: Run) -> tuple[Array, str]:
    """One read: each block is taken for counts if it can be. Only if blocks disagree is there a second."""
    sums = accumulate(view, 0, _CellBlocks(units, n_units, how), run, 8.0 * n_units * view.n_genes)
    if "logged" in sums and "plain" in sums:
        return _by_cells(view, units, n_units, "mean", run)
    _refuse_negative(sums, how)
    if "logged" in sums:
        return sums["logged"], "lognorm"
    return sums["plain"], "mean" if how == "auto" else how


def _by_genes(view: View, units: Array, n_units: int, how: str, run: Run) -> tuple[Array, str]:
    """Stored by genes, counts take two reads, as the cells' totals must come first."""
    sums = accumulate(view, 1, _GeneBlocks(units, n_units, None), run)
    _refuse_negative(sums, how)
    if how == "auto":
        how = "mean" if sums["negative"] or sums["fractional"] else "lognorm"
    if how == "lognorm":
        sums = accumulate(view, 1, _GeneBlocks(units, n_units, _scales(sums["totals"])), run)
    return np.hstack(sums.in_order("genes")), how


def _refuse_negative(sums: Sums, how: str) -> None:
    if how in ("lognorm", "logcpm") and sums["negative"]:
        raise ValueError(f"aggregate={how!r} is for counts, but the data has negative values. Use 'mean'.")


@dataclass(frozen=True)
class _CellBlocks:
    units: Array
    n_units: int
    how: str

    def __call__(self, sums: Sums, block: Block, start: int) -> None:
        block = canonical(block)
        scales = None
        if self.how not in ("mean", "sum"):
            totals, negative, fractional = _totals(block)
            sums.add("negative", int(negative))
            if self.how == "lognorm" or (self.how == "auto" and not negative and not fractional):
                scales = _scales(totals)
        out = sums.zeros("plain" if scales is None else "logged", (self.n_units, block.shape[1]), paged_zeros)
        _add(block, self.units[start : start + block.shape[0]], scales, out)


@dataclass(frozen=True)
class _GeneBlocks:
    units: Array
    n_units: int
    scales: Array | None

    def __call__(self, sums: Sums, block: Block, start: int) -> None:
        block = canonical(block)
        if self.scales is None:
            totals, negative, fractional = _totals(block)
            sums.absorb(Sums(totals=totals, negative=int(negative), fractional=int(fractional)))
        _add(block, self.units, self.scales, sums.zeros(("genes", start), (self.n_units, block.shape[1])))


def _scales(totals: Array) -> Array:
    return _CELL_TOTAL / np.where(totals == 0, 1, totals)


def _totals(block: Block) -> tuple[Array, bool, bool]:
    if sparse.issparse(block):
        from . import csr

        indptr, _, data = csr_parts(block)
        return csr.row_totals(indptr, data)
    fractional = block.dtype.kind == "f" and bool((block > np.floor(block)).any())
    return block.sum(axis=1, dtype=np.float64), bool((block < 0).any()), fractional


def _add(block: Block, units: Array, scales: Array | None, out: Array) -> None:
    # Unit by unit, the row of sums being added to stays in cache.
    order = np.argsort(units, kind="stable")
    if sparse.issparse(block):
        from . import csr

        if scales is None:
            csr.add_rows(*csr_parts(block), order, units, out)
        else:
            csr.add_log_rows(*csr_parts(block), order, units, scales, out)
        return
    step = max(_DENSE_VALUES // block.shape[1], 1)
    for first in range(0, len(order), step):
        rows = order[first : first + step]
        values = dense(block[rows])
        if scales is not None:
            with np.errstate(divide="ignore"):
                np.log1p(np.multiply(values, scales[rows, None], out=values), out=values)
        present, starts = np.unique(units[rows], return_index=True)
        members = (np.ones(len(rows)), np.arange(len(rows)), np.append(starts, len(rows)))
        out[present] += sparse.csr_array(members) @ values
