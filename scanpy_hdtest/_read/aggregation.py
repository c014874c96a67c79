"""The aggregate route: cells become units while they are read."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import sparse

from .._types import Array, Block
from .blocks import canonical, cheaper_axis, csr_parts, cut, worth_compiling
from .memory import paged_zeros
from .passes import Sums, accumulate, check_finite
from .run import Run
from .seen import RowFacts, genes_with_gaps
from .view import View, dense

AGGREGATES = ("auto", "lognorm", "mean", "sum", "logcpm")
_CELL_TOTAL = 1e4
_DENSE_VALUES = 2**20
_NO_GAPS = np.empty(0, dtype=np.intp)

#: Units × genes, what `how` came to, and the genes that were seen to hold NaN or infinity.
_Summed: TypeAlias = tuple[Array, str, Array]


def aggregate(view: View, units: Array, genes: Array, how: str, run: Run) -> tuple[Array, str]:
    """Units × genes, and what `how` came to. `units` gives each row's unit, counted from 0.

    The view must hold all genes, since cells are scaled by their totals over all; `genes` are those kept.
    A gene that is not kept and has NaN in some cell is left out of every cell's total, which takes another read.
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
    read = _reader(view, run)
    sums, how, gaps = read(view, units, n_units, how, run)
    if how in ("lognorm", "logcpm") and len(gaps):
        view = _without(gaps, view, wanted, run)
        genes = np.searchsorted(view.cols, wanted.cols)
        sums, how, _ = read(view, units, n_units, how, run)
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


def sum_rows(view: View, units: Array, run: Run) -> Array:
    """Units × genes, summed as they are in one read, which leaves the facts on each row in `run.seen`."""
    n_units = int(units.max()) + 1
    nbytes = 8.0 * n_units * view.n_genes
    run.reserve(2 * nbytes, f"{n_units:,} units of {view.n_genes:,} genes", "test fewer at a time with mask_obs")
    run.routes.add("aggregate")
    return _reader(view, run)(view, units, n_units, "inspect", run)[0]


def survey_rows(view: View, genes: Array, run: Run) -> RowFacts:
    """The facts on each row, in one read; or in two if genes other than the `genes` that are kept have NaN."""
    axis = cheaper_axis(view, run)
    kernel = partial(_add_facts, axis, worth_compiling(view))
    facts, gaps = _surveyed(accumulate(view, axis, kernel, run), view, run)
    if len(gaps):
        view = _without(gaps, view, view.take(cols=genes), run)
        facts, _ = _surveyed(accumulate(view, axis, kernel, run), view, run)
    return facts


def _without(gaps: Array, view: View, wanted: View, run: Run) -> View:
    """The view less the genes with gaps. One in a wanted gene is an error."""
    if np.isin(wanted.cols, view.cols[gaps]).any():
        check_finite(np.nan, wanted, run)
    return view.take(cols=np.setdiff1d(np.arange(view.n_genes), gaps))


def _surveyed(sums: Sums, view: View, run: Run) -> tuple[RowFacts, Array]:
    """What `_survey` found in a whole pass. The facts also go to `run.seen`."""
    facts = RowFacts.stacked(sums.in_order("facts"))
    run.seen.record(view, facts)
    return facts, np.unique(sums.get("gaps", _NO_GAPS))


def _reader(view: View, run: Run) -> Callable[[View, Array, int, str, Run], _Summed]:
    return _by_genes if cut(view, 0, run).rereads and not cut(view, 1, run).rereads else _by_cells


def _by_cells(view: View, units: Array, n_units: int, how: str, run: Run) -> _Summed:
    """One read: each block is taken for counts if it can be. Only if blocks disagree is there a second."""
    kernel = partial(_add_cells, units, n_units, how, worth_compiling(view))
    sums = accumulate(view, 0, kernel, run, 8.0 * n_units * view.n_genes)
    if how in ("mean", "sum"):
        return sums["plain"], how, _NO_GAPS
    facts, gaps = _surveyed(sums, view, run)
    _refuse_negative(facts, how)
    if "logged" in sums and "plain" in sums:
        return _by_cells(view, units, n_units, "mean", run)
    if "logged" in sums:
        return sums["logged"], "lognorm", gaps
    return sums["plain"], "mean" if how == "auto" else how, gaps


def _by_genes(view: View, units: Array, n_units: int, how: str, run: Run) -> _Summed:
    """Stored by genes, counts take two reads, as the cells' totals must come first."""
    compiled = worth_compiling(view)
    sums = accumulate(view, 1, partial(_add_genes, units, n_units, None, compiled), run)
    facts, gaps = _surveyed(sums, view, run)
    _refuse_negative(facts, how)
    if how == "auto":
        how = "lognorm" if facts.whole else "mean"
    if how == "lognorm" and not len(gaps):
        sums = accumulate(view, 1, partial(_add_genes, units, n_units, _scales(facts.totals), compiled), run)
    return np.hstack(sums.in_order("genes")), how, gaps


def _refuse_negative(facts: RowFacts, how: str) -> None:
    if how in ("lognorm", "logcpm") and facts.negative:
        raise ValueError(f"aggregate={how!r} is for counts, but the data has negative values. Use 'mean'.")


def _add_cells(units: Array, n_units: int, how: str, compiled: bool, sums: Sums, block: Block, start: int) -> None:
    block = canonical(block)
    scales = None
    if how not in ("mean", "sum"):
        facts = _survey(0, compiled, sums, block, start)
        if how == "lognorm" or (how == "auto" and facts.whole):
            scales = _scales(facts.totals)
    out = sums.zeros("plain" if scales is None else "logged", (n_units, block.shape[1]), paged_zeros)
    _add(block, units[start : start + block.shape[0]], scales, out, compiled)


def _add_genes(
    units: Array, n_units: int, scales: Array | None, compiled: bool, sums: Sums, block: Block, start: int
) -> None:
    block = canonical(block)
    if scales is None:
        _survey(1, compiled, sums, block, start)
    out = sums.zeros(("genes", start), (n_units, block.shape[1]))
    _add(block, units, scales, out, compiled)


def _scales(totals: Array) -> Array:
    return _CELL_TOTAL / np.where(totals == 0, 1, totals)


def _add_facts(axis: int, compiled: bool, sums: Sums, block: Block, start: int) -> None:
    _survey(axis, compiled, sums, block, start)


def _survey(axis: int, compiled: bool, sums: Sums, block: Block, start: int) -> RowFacts:
    """Add the facts on a block's rows to the sums, and its genes with gaps."""
    block = canonical(block)
    if compiled and sparse.issparse(block):
        from . import csr

        indptr, _, data = csr_parts(block)
        facts = RowFacts(*csr.row_facts(indptr, data))
    else:
        facts = RowFacts.of(block)
    sums.add(("facts", start if axis == 0 else 0), facts)
    if not np.isfinite(facts.totals).all():
        sums.add("gaps", (genes_with_gaps(block) + (start if axis == 1 else 0)).tolist())
    return facts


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
