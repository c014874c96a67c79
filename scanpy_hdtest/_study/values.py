"""Counts or logarithms? The response of a test that models the values as they came."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from .._errors import check_choice
from .._read import Run, Sums, View, accumulate, as_source, cheaper_axis, check_finite, sum_rows
from .._types import Array, Block
from .columns import column, is_numeric
from .response import Response
from .study import Study

VALUES = ("auto", "counts", "log")
# No logarithm of expression is larger, even to base 2.
_LARGEST_LOG = 30


def read_values(study: Study, values: str, size_key: str | None, run: Run) -> Response:
    """One read, in which a unit's counts are summed, or its logarithms averaged."""
    check_choice("values", values, VALUES)
    data = study.data
    sizes = None if size_key is None else _sizes(study, size_key)
    units, counts = by_unit(data.view(study.rows, all_genes=True), study.unit_of_row, data.genes, values, run)
    if sizes is not None and not counts:
        raise ValueError("size_key is for counts, and the values are taken to be logarithms. Leave it out.")
    names = study.unit_names()
    if study.merged:
        merging = sparse.csr_array(study.merging() > 0, dtype=float) if counts else study.merging()
        units = np.vstack([units, merging @ units])
        sizes = None if sizes is None else np.concatenate([sizes, merging @ sizes])
        names = np.concatenate([names, names[[members[0] for members in study.merged]]])
    resolved = {"values": "counts" if counts else "log", "size_key": size_key}
    if study.sample is not None:
        resolved["aggregate"] = "sum" if counts else "mean"
    response = as_response(units, data.genes, counts, run)
    return replace(response, labels=data.labels, params=study.params | resolved, sizes=sizes, unit_names=names)


def read_cells(study: Study, values: str, size_key: str | None, run: Run) -> Response:
    """One read, for the cells' totals over all genes. The cells stay where they are."""
    check_choice("values", values, VALUES)
    data = study.data
    sizes = None if size_key is None else _sizes(study, size_key)
    response = survey_cells(data.view(study.rows, all_genes=True), data.genes, values, run)
    if sizes is not None and not response.counts:
        raise ValueError("size_key is for counts, and the values are taken to be logarithms. Leave it out.")
    params = study.params | {"values": "counts" if response.counts else "log", "size_key": size_key}
    return replace(response, labels=data.labels, params=params, sizes=response.sizes if sizes is None else sizes)


def survey_cells(view: View, genes: Array, values: str, run: Run) -> Response:
    """The `genes` of a view of all genes, with the cells' totals if they are counts."""
    response = replace(Response.of_view(view.take(cols=genes), run), counts=False)
    if values == "log":
        return response
    axis = cheaper_axis(view, run)
    seen = accumulate(view, axis, partial(_add_totals, axis), run)
    if not _are_counts(values, seen, max(seen["largest"])):
        return response
    totals = np.concatenate(seen.in_order("totals"))
    check_finite(totals.sum(), view, run)
    return replace(response, counts=True, sizes=totals)


def _add_totals(axis: int, sums: Sums, block: Block, start: int) -> None:
    entries = block.data if sparse.issparse(block) else block
    sums.add(("totals", start if axis == 0 else 0), block @ np.ones(block.shape[1]))
    sums.add("negative", int((entries < 0).any()))
    sums.add("fractional", int(entries.dtype.kind == "f" and (entries > np.floor(entries)).any()))
    sums.add("largest", [entries.max(initial=0)])


def as_response(units: Array, genes: Array, counts: bool, run: Run) -> Response:
    view = as_source(units, "units").view()
    return replace(Response.of_view(view.take(cols=genes), run), counts=counts, all_genes=view)


def by_unit(view: View, unit_of_row: Array, genes: Array, values: str, run: Run) -> tuple[Array, bool]:
    """Units × all genes, and whether they are counts. Only the `genes` that will be tested must be finite."""
    sums, seen = sum_rows(view, unit_of_row, run)
    check_finite(sums.sum(axis=0)[genes], view.take(cols=genes), run)
    means = sums / np.bincount(unit_of_row)[:, None]
    return (sums, True) if _are_counts(values, seen, means[:, genes].max()) else (means, False)


def _are_counts(values: str, seen: Sums, largest: float) -> bool:
    if values == "counts" and seen["negative"]:
        raise ValueError("values='counts', but some values are negative. For scaled values, pass values='log'.")
    if values == "auto":
        if not seen["negative"] and seen["fractional"] and largest > _LARGEST_LOG:
            raise ValueError(
                "The values are neither whole counts nor small enough to be logarithms. If they are counts that are "
                "not whole, pass values='counts'. If they are normalised, as TPM is, take logarithms first."
            )
        values = "log" if seen["negative"] or seen["fractional"] else "counts"
    return values == "counts"


def _sizes(study: Study, size_key: str) -> Array:
    series = column(study.data.adata.obs, size_key, "size_key")
    if not is_numeric(series):
        raise TypeError(f"size_key: {size_key!r} must hold each row's total counts, and is not numeric.")
    sizes = series.to_numpy(dtype=np.float64, na_value=np.nan)[study.rows]
    if not (np.isfinite(sizes).all() and sizes.min() >= 0):
        raise ValueError(f"size_key: {size_key!r} must hold each row's total counts; some are missing or negative.")
    return np.bincount(study.unit_of_row, sizes)
