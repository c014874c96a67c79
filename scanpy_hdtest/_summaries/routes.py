"""Choosing a route for each test by its cost, and sharing reads among the tests."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from .._errors import Untestable, attempt
from .._read import Run, View, hold, union
from .._study import Comparison, Design
from .._types import Array
from .gram import gram_bytes, read_gram, summarise_gram
from .many_cells.plans import MOST_SCATTER_GENES, DesignPlan, GroupPlan, Plan, run_plans
from .moments import Cubes, Summary
from .points import summarise_points

#: Up to this many units, the Gram route is taken rather than a sketch.
FEW_UNITS = 3000
_ALWAYS_GRAM = 200
_MOST_POINT_GENES = 128

#: What a test needs beside its moments: nothing, the units in any form that can be permuted, or their Gram matrix.
Needs: TypeAlias = Literal["moments", "units", "gram"]


@dataclass(frozen=True)
class Request:
    job: Comparison | Design
    needs: Needs = "moments"
    cubes: Cubes = None


def has_few_units(n_units: int, run: Run) -> bool:
    """Whether a test may work from the units themselves by default, as resampling must."""
    return n_units <= _ALWAYS_GRAM or (n_units <= FEW_UNITS and gram_bytes(n_units) <= run.summary_bytes)


def prefers_gram(n_units: int, n_genes: int, run: Run) -> bool:
    """For one test whose other route is the exact scatter matrix."""
    return n_units <= max(n_genes, _ALWAYS_GRAM) and gram_bytes(n_units) <= run.summary_bytes


def summarise(
    view: View, requests: dict[int, Request], run: Run, n_dims: int, by_gene: bool
) -> Iterator[tuple[int, Summary | Untestable]]:
    """A summary for each request, under its key, in the order in which they become ready."""
    families: dict[object, dict[int, Request]] = defaultdict(dict)
    for index, request in requests.items():
        families[getattr(request.job, "layout", request.job)][index] = request
    on_units: list[dict[int, Request]] = []
    by_rows: list[dict[int, Request]] = []
    for family in families.values():
        for index in [i for i, request in family.items() if _points_are_cheaper(request, view.n_genes)]:
            on_units.append({index: family.pop(index)})
        others = {i: request for i, request in family.items() if request.needs == "moments"}
        if others and not _gram_is_cheaper(list(others.values()), view.n_genes, run):
            by_rows.append(others)
            family = {i: request for i, request in family.items() if i not in others}
        if family:
            shared = _shares_gram(list(family.values()), run)
            on_units += [family] if shared else [{i: request} for i, request in family.items()]
    yield from _by_units(view, on_units, run, n_dims, by_gene)
    refused: list[tuple[int, Untestable]] = []
    yield from run_plans(view, _plans(view, by_rows, run, n_dims, refused), run)
    yield from refused


def _n_rows(requests: Sequence[Request]) -> tuple[Array, float]:
    """The units of each request, and of all together."""
    each = np.array([float(request.job.sizes.sum()) for request in requests])
    job = requests[0].job
    return each, float(job.layout.sizes.sum() if len(each) > 1 and isinstance(job, Comparison) else each[0])


def _shares_gram(requests: Sequence[Request], run: Run) -> bool:
    each, together = _n_rows(requests)
    return len(each) == 1 or (together**2 <= (each**2).sum() and gram_bytes(int(together)) <= run.summary_bytes)


def _gram_is_cheaper(requests: Sequence[Request], n_genes: int, run: Run) -> bool:
    each, together = _n_rows(requests)
    if gram_bytes(int(each.max())) > run.summary_bytes:
        return False
    if together <= _ALWAYS_GRAM:
        return True
    # In multiply-adds of BLAS; one sweep through an n × n matrix costs about a hundred for each entry.
    cubed = np.array([request.cubes is not None for request in requests])
    gram = n_genes * (together**2 if _shares_gram(requests, run) else (each**2).sum())
    gram += (each**2 * (500 + cubed * each)).sum()
    if n_genes > MOST_SCATTER_GENES and not run.exact:
        return bool(gram <= 2 * FEW_UNITS**2 * n_genes)
    return bool(gram <= n_genes**2 * (together + (200 + cubed * n_genes).sum()))


def _points_are_cheaper(request: Request, n_genes: int) -> bool:
    job = request.job
    if request.needs != "units" or not isinstance(job, Comparison) or job.layout.covariates is not None:
        return False
    n_units = float(job.sizes.sum())
    listed = float(job.sizes.min())
    if len(job.sizes) > 2 or n_units <= _ALWAYS_GRAM or n_genes > _MOST_POINT_GENES:
        return False
    # The few hundred draws that are worked out in full, against the sweeps through the n × n matrices.
    return listed * n_genes * min(listed, n_genes) <= 4 * n_units**2


def _by_units(
    view: View, batches: Sequence[dict[int, Request]], run: Run, n_dims: int, by_gene: bool
) -> Iterator[tuple[int, Summary | Untestable]]:
    selections = [union((request.job.rows for request in batch.values()), view.n_rows) for batch in batches]
    views = hold(view, 0, selections, run)
    for batch, rows, units in zip(batches, selections, views, strict=True):
        designs: dict[int, tuple[Design, Array]] = {}
        for index, request in batch.items():
            if _points_are_cheaper(request, view.n_genes):
                yield index, summarise_points(units, rows, request.job, n_dims, request.cubes, run)
            elif isinstance(design := attempt(request.job.design), Untestable):
                yield index, design
            else:
                designs[index] = design, np.searchsorted(rows, design.rows)
        if not designs:
            continue
        measures = [partial(_gene_terms, *each) for each in designs.values()] if by_gene else []
        gram, terms = read_gram(units, run, per_column=measures)
        for i, (index, (design, at)) in enumerate(designs.items()):
            yield (
                index,
                summarise_gram(gram.take(at), design, n_dims, batch[index].cubes, terms[i] if terms else None),
            )


def _gene_terms(design: Design, at: Array, centred: Array, mean: Array) -> Array:
    return design.gene_terms(centred[at], mean)


def _plans(
    view: View,
    families: Sequence[dict[int, Request]],
    run: Run,
    n_dims: int,
    refused: list[tuple[int, Untestable]],
) -> Iterator[Plan]:
    """Made one at a time, since a plan with covariates holds a row for every unit."""
    for family in families:
        plain = {
            index: (request.job, request.cubes)
            for index, request in family.items()
            if isinstance(request.job, Comparison) and request.job.layout.covariates is None
        }
        if plain:
            yield GroupPlan(view, plain, n_dims, run)
            continue
        for index, request in family.items():
            design = attempt(request.job.design)
            if isinstance(design, Untestable):
                refused.append((index, design))
            else:
                yield DesignPlan(view, index, design, request.cubes, n_dims, run)
