"""Counts or logarithms? The response of a test that models the values as they came."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._errors import check_choice
from .._read import Run, View, as_source, check_finite, sum_rows
from .._types import Array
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


def as_response(units: Array, genes: Array, counts: bool, run: Run) -> Response:
    view = as_source(units, "units").view()
    return replace(Response.of_view(view.take(cols=genes), run), counts=counts, all_genes=view)


def by_unit(view: View, unit_of_row: Array, genes: Array, values: str, run: Run) -> tuple[Array, bool]:
    """Units × all genes, and whether they are counts. Only the `genes` that will be tested must be finite."""
    sums, seen = sum_rows(view, unit_of_row, run)
    check_finite(sums.sum(axis=0)[genes], view.take(cols=genes), run)
    means = sums / np.bincount(unit_of_row)[:, None]
    if values == "counts" and seen["negative"]:
        raise ValueError("values='counts', but some values are negative. For scaled values, pass values='log'.")
    if values == "auto":
        if not seen["negative"] and seen["fractional"] and means[:, genes].max() > _LARGEST_LOG:
            raise ValueError(
                "The values are neither whole counts nor small enough to be logarithms. If they are counts that are "
                "not whole, pass values='counts'. If they are normalised, as TPM is, take logarithms first."
            )
        values = "log" if seen["negative"] or seen["fractional"] else "counts"
    return (sums, True) if values == "counts" else (means, False)


def _sizes(study: Study, size_key: str) -> Array:
    series = column(study.data.adata.obs, size_key, "size_key")
    if not is_numeric(series):
        raise TypeError(f"size_key: {size_key!r} must hold each row's total counts, and is not numeric.")
    sizes = series.to_numpy(dtype=np.float64, na_value=np.nan)[study.rows]
    if not (np.isfinite(sizes).all() and sizes.min() >= 0):
        raise ValueError(f"size_key: {size_key!r} must hold each row's total counts; some are missing or negative.")
    return np.bincount(study.unit_of_row, sizes)
