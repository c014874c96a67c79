"""The aggregate route: cells become units while they are read."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse

from .._types import Array, Block
from .blocks import canonical, csr_parts, cut, worth_compiling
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


def sum_rows(view: View, units: Array, run: Run) -> tuple[Array, Sums]:
    """Units × genes, summed as they are in one read; and whether values were `negative` or `fractional`."""
    n_units = int(units.max()) + 1
    nbytes = 8.0 * n_units * view.n_genes
    run.reserve(2 * nbytes, f"{n_units:,} units of {view.n_genes:,} genes", "test fewer at a time with mask_obs")
    run.routes.add("aggregate")
    compiled = worth_compiling(view)
    if cut(view, 0, run).rereads and not cut(view, 1, run).rereads:
        sums = accumulate(view, 1, partial(_add_genes, units, n_units, None, compiled), run)
        return np.hstack(sums.in_order("genes")), sums
    sums = accumulate(view, 0, partial(_add_cells, units, n_units, "inspect", compiled), run, nbytes)
    return sums.pop("plain"), sums


def _by_cells(view: View, units: Array, n_units: int, how: str, run: Run) -> tuple[Array, str]:
    """One read: each block is taken for counts if it can be. Only if blocks disagree is there a second."""
    kernel = partial(_add_cells, units, n_units, how, worth_compiling(view))
    sums = accumulate(view, 0, kernel, run, 8.0 * n_units * view.n_genes)
    if "logged" in sums and "plain" in sums:
        return _by_cells(view, units, n_units, "mean", run)
    _refuse_negative(sums, how)
    if "logged" in sums:
        return sums["logged"], "lognorm"
    return sums["plain"], "mean" if how == "auto" else how


def _by_genes(view: View, units: Array, n_units: int, how: str, run: Run) -> tuple[Array, str]:
    """Stored by genes, counts take two reads, as the cells' totals must come first."""
    compiled = worth_compiling(view)
    sums = accumulate(view, 1, partial(_add_genes, units, n_units, None, compiled), run)
    _refuse_negative(sums, how)
    if how == "auto":
        how = "mean" if sums["negative"] or sums["fractional"] else "lognorm"
    if how == "lognorm":
        sums = accumulate(view, 1, partial(_add_genes, units, n_units, _scales(sums["totals"]), compiled), run)
    return np.hstack(sums.in_order("genes")), how


def _refuse_negative(sums: Sums, how: str) -> None:
    if how in ("lognorm", "logcpm") and sums["negative"]:
        raise ValueError(f"aggregate={how!r} is for counts, but the data has negative values. Use 'mean'.")


def _add_cells(units: Array, n_units: int, how: str, compiled: bool, sums: Sums, block: Block, start: int) -> None:
    block = canonical(block)
    scales = None
    if how not in ("mean", "sum"):
        totals, negative, fractional = _totals(block, compiled)
        sums.add("negative", int(negative))
        sums.add("fractional", int(fractional))
        if how == "lognorm" or (how == "auto" and not negative and not fractional):
            scales = _scales(totals)
    out = sums.zeros("plain" if scales is None else "logged", (n_units, block.shape[1]), paged_zeros)
    _add(block, units[start : start + block.shape[0]], scales, out, compiled)


def _add_genes(
    units: Array, n_units: int, scales: Array | None, compiled: bool, sums: Sums, block: Block, start: int
) -> None:
    block = canonical(block)
    if scales is None:
        totals, negative, fractional = _totals(block, compiled)
        sums.absorb(Sums(totals=totals, negative=int(negative), fractional=int(fractional)))
    out = sums.zeros(("genes", start), (n_units, block.shape[1]))
    _add(block, units, scales, out, compiled)


def _scales(totals: Array) -> Array:
    return _CELL_TOTAL / np.where(totals == 0, 1, totals)


def _totals(block: Block, compiled: bool) -> tuple[Array, bool, bool]:
    """Each row's sum, whether some value is negative, and whether some is a fraction."""
    if not sparse.issparse(block):
        values = block
        totals = block.sum(axis=1, dtype=np.float64)
    elif compiled:
        from . import csr

        indptr, _, data = csr_parts(block)
        return csr.row_totals(indptr, data)
    else:
        values = block.data
        totals = block @ np.ones(block.shape[1])  # SciPy's own sum would add in float32
    fractional = values.dtype.kind == "f" and bool((values > np.floor(values)).any())
    return totals, bool((values < 0).any()), fractional


def _add(block: Block, units: Array, scales: Array | None, out: Array, compiled: bool) -> None:
    """Add each row to its unit's row of `out`: as it is, or as log1p of its values times its scale."""
    # Unit by unit, the row of sums being added to stays in cache.
    order = np.argsort(units, kind="stable")
    if compiled and sparse.issparse(block):
        from . import csr

        if scales is None:
            csr.add_rows(*csr_parts(block), order, units, out)
        else:
            csr.add_log_rows(*csr_parts(block), order, units, scales, out)
        return
    step = max(_DENSE_VALUES // block.shape[1], 1)
    for first in range(0, len(order), step):
        rows = order[first : first + step]
        values = block[rows].astype(np.float64, copy=False)
        if scales is not None:
            _log_scale(values, scales[rows])
        present, starts = np.unique(units[rows], return_index=True)
        members = (np.ones(len(rows)), np.arange(len(rows)), np.append(starts, len(rows)))
        out[present] += dense(sparse.csr_array(members) @ values)


def _log_scale(rows: Block, scales: Array) -> None:
    """In place, log1p of each row times its scale."""
    if sparse.issparse(rows):
        values = rows.data
        values *= np.repeat(scales, np.diff(rows.indptr))
    else:
        values = rows
        values *= scales[:, None]
    with np.errstate(divide="ignore"):
        np.log1p(values, out=values)
