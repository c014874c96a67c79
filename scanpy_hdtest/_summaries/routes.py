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
from .._study import Design, Hypothesis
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
    hypothesis: Hypothesis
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
    as_points = {index for index, request in requests.items() if _points_are_cheaper(request, view.n_genes)}
    # A family is the other requests on one grouping, which may share their sums.
    families: dict[object, dict[int, Request]] = defaultdict(dict)
    for index, request in requests.items():
        if index not in as_points:
            families[request.hypothesis.grouping or request.hypothesis][index] = request
    # Each entry of these two lists is a batch of requests that share one summary.
    on_units = [{index: requests[index]} for index in sorted(as_points)]
    by_rows: list[dict[int, Request]] = []
    for family in families.values():
        of_moments = {index: request for index, request in family.items() if request.needs == "moments"}
        if of_moments and not _gram_is_cheaper(list(of_moments.values()), view.n_genes, run):
            by_rows.append(of_moments)
            family = {index: request for index, request in family.items() if index not in of_moments}
        if not family:
            continue
        if _shares_gram(list(family.values()), run):
            on_units.append(family)
        else:
            on_units += [{index: request} for index, request in family.items()]
    yield from _by_units(view, on_units, as_points, run, n_dims, by_gene)
    refused: list[tuple[int, Untestable]] = []
    yield from run_plans(view, _plans(view, by_rows, run, n_dims, refused), run)
    yield from refused


def _n_units(requests: Sequence[Request]) -> tuple[Array, float]:
    """The units of each request, and of all together."""
    each = np.array([float(request.hypothesis.sizes.sum()) for request in requests])
    grouping = requests[0].hypothesis.grouping
    return each, float(grouping.sizes.sum() if len(each) > 1 and grouping is not None else each[0])


def _shares_gram(requests: Sequence[Request], run: Run) -> bool:
    each, together = _n_units(requests)
    return len(each) == 1 or (together**2 <= (each**2).sum() and gram_bytes(int(together)) <= run.summary_bytes)


def _gram_is_cheaper(requests: Sequence[Request], n_genes: int, run: Run) -> bool:
    each, together = _n_units(requests)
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
    sizes = request.hypothesis.sizes
    if request.needs != "units" or not request.hypothesis.is_one_way:
        return False
    n_units = float(sizes.sum())
    listed = float(sizes.min())
    if len(sizes) > 2 or n_units <= _ALWAYS_GRAM or n_genes > _MOST_POINT_GENES:
        return False
    # The few hundred draws that are worked out in full, against the sweeps through the n × n matrices.
    return listed * n_genes * min(listed, n_genes) <= 4 * n_units**2


def _by_units(
    view: View, batches: Sequence[dict[int, Request]], as_points: set[int], run: Run, n_dims: int, by_gene: bool
) -> Iterator[tuple[int, Summary | Untestable]]:
    selections = [union((request.hypothesis.units for request in batch.values()), view.n_rows) for batch in batches]
    views = hold(view, 0, selections, run)
    for batch, rows, units in zip(batches, selections, views, strict=True):
        designs: dict[int, tuple[Design, Array]] = {}
        for index, request in batch.items():
            if index in as_points:
                yield index, summarise_points(units, rows, request.hypothesis.design(), n_dims, request.cubes, run)
            elif isinstance(design := attempt(request.hypothesis.design), Untestable):
                yield index, design
            else:
                designs[index] = design, np.searchsorted(rows, design.units)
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
        # The hypotheses of a family share a grouping, if they have one.
        first = next(iter(family.values())).hypothesis
        if first.grouping is not None and first.is_one_way:
            wanted = {index: (request.hypothesis, request.cubes) for index, request in family.items()}
            yield GroupPlan(view, first.grouping, wanted, n_dims, run)
            continue
        for index, request in family.items():
            design = attempt(request.hypothesis.design)
            if isinstance(design, Untestable):
                refused.append((index, design))
            else:
                yield DesignPlan(view, index, design, request.cubes, n_dims, run)
