"""The points route: two groups in few genes are permuted from their values, with no n × n matrix."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._read import Run, View, check_squares, gather, threads
from .._study import Design
from .._types import Array
from .gram import FEWER_UNITS
from .many_cells.frames import Frame
from .many_cells.sides import Side, summarise_groups
from .many_cells.spreads import flatten
from .moments import Cubes, Summary, rounding_noise


def summarise_points(view: View, rows: Array, design: Design, n_dims: int, cubes: Cubes, run: Run) -> Summary:
    """`view` holds these rows of the study."""
    run.reserve(
        4 * 8.0 * view.n_rows * view.n_genes,
        f"Permuting {view.n_rows:,} units of {view.n_genes:,} genes",
        FEWER_UNITS,
    )
    run.routes.add("points")
    values = gather(view, run)
    frame = Frame.identity(view.n_genes)
    with threads.serial_blas(), np.errstate(over="ignore", invalid="ignore"):
        values = values[np.searchsorted(rows, design.units)]
        values -= (mean := values.mean(axis=0))
        noise = rounding_noise(squares := float(np.vdot(values, values)), len(values) * (mean @ mean))
        check_squares(np.array([squares]), view, run, noise)
        # The first mean was rounded to the size of the offset, and the kernel needs the units to sum to zero.
        values -= values.mean(axis=0)
        sides = [Side.of_rows(values[design.sides == side], frame) for side in (0, 1)]
        sides = [replace(side, spread=((1.0, flatten(side.spread, frame)),)) for side in sides]
        points = values @ np.linalg.eigh(values.T @ values)[1]
        return replace(summarise_groups(sides, frame, n_dims, cubes), noise=noise, points=points)
