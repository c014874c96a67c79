"""Counts or logarithms? The response of a test that models the values as they came."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._errors import check_choice
from .._labels import Labels
from .._read import Run, View, as_source, check_finite, sum_rows, survey_rows
from .._types import Array
from .checks.scale import judge
from .checks.transform import are_counts
from .checks.units import plainly_empty
from .columns import column, is_numeric
from .response import Response
from .study import Study

VALUES = ("auto", "counts", "log")


def read_values(study: Study, values: str, size_key: str | None, of_cells: bool, run: Run) -> Response:
    """One read: for the totals of cells, which stay where they are, or to make the units. Empty ones are marked."""
    check_choice("values", values, VALUES)
    data = study.data
    sizes = None if size_key is None else _sizes(study, size_key)
    view = data.view(study.rows, all_genes=True)
    row_names = data.obs_names[study.rows]
    if of_cells:
        response = survey_cells(view, data.genes_among_counted, values, row_names, run)
    else:
        response = by_unit(view, study.unit_of_row, data.genes_among_counted, values, row_names, run)
    if sizes is not None and not response.counts:
        raise ValueError("size_key is for counts, and the values are taken to be logarithms. Leave it out.")
    params = study.params | response.params | {"size_key": size_key}
    if study.sample is not None:
        params["aggregate"] = "sum" if response.counts else "mean"
    if not of_cells:
        assert run.seen.facts is not None
        detected = np.bincount(study.unit_of_row, run.seen.facts.detected)
        amounts = detected if sizes is None else sizes
        study.leave_out(amounts == 0 if response.counts else plainly_empty(detected))
    return replace(
        response,
        labels=Labels(data.labels.names[data.counted], "genes"),
        params=params,
        sizes=response.sizes if sizes is None else sizes,
        unit_names=study.unit_names(),
    )


def with_merged_units(response: Response, study: Study) -> Response:
    """With a further row for each unit that the hypotheses made by merging others."""
    if not study.merged:
        return response
    assert response.all_genes is not None
    merging = sparse.csr_array(study.merging() > 0, dtype=float) if response.counts else study.merging()
    units = response.all_genes.fetch().run()
    view = as_source(np.vstack([units, merging @ units]), "units").view()
    sizes = response.sizes
    names = study.unit_names()
    return replace(
        response,
        view=view.take(cols=response.genes),
        all_genes=view,
        sizes=None if sizes is None else np.concatenate([sizes, merging @ sizes]),
        unit_names=np.concatenate([names, names[[members[0] for members in study.merged]]]),
    )


def survey_cells(view: View, genes: Array, values: str, row_names: Array, run: Run) -> Response:
    """The `genes` of a view of all genes, with the cells' totals if they are counts."""
    run.seen.watch(view, run.memory_limit)
    totals = survey_rows(view, genes, run).totals
    response = _judged(view.take(cols=genes), genes, values, row_names, run)
    return replace(response, sizes=totals if response.counts else None)


def by_unit(view: View, unit_of_row: Array, genes: Array, values: str, row_names: Array, run: Run) -> Response:
    """A unit's counts are summed, and its logarithms averaged. Only the `genes` to be tested must be finite."""
    run.seen.watch(view, run.memory_limit)
    sums = sum_rows(view, unit_of_row, run)
    check_finite(sums.sum(axis=0)[genes], view.take(cols=genes), run)
    response = _judged(view, genes, values, row_names, run)
    if not response.counts:
        sums /= np.bincount(unit_of_row)[:, None]
    units = as_source(sums, "units").view()
    return replace(response, view=units.take(cols=genes), all_genes=units)


def _judged(view: View, genes: Array, values: str, row_names: Array, run: Run) -> Response:
    scale = judge(run.seen)
    counts = are_counts(values, scale, run.seen, row_names)
    params = {"values": "counts" if counts else "log", "values_seen": scale.kind}
    return replace(Response.of_view(view, run), genes=genes, counts=counts, params=params)


def _sizes(study: Study, size_key: str) -> Array:
    series = column(study.data.adata.obs, size_key, "size_key")
    if not is_numeric(series):
        raise TypeError(f"size_key: {size_key!r} must hold each row's total counts, and is not numeric.")
    sizes = series.to_numpy(dtype=np.float64, na_value=np.nan)[study.rows]
    if not (np.isfinite(sizes).all() and sizes.min() >= 0):
        raise ValueError(f"size_key: {size_key!r} must hold each row's total counts; some are missing or negative.")
    return np.bincount(study.unit_of_row, sizes)
