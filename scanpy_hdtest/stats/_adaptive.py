"""The adaptive test on arrays."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._docs import document
from .._errors import check_choice, require
from .._nulls import Null
from .._read import DEFAULT_MEMORY_LIMIT, Run
from .._statistics import GENE_COLUMNS, AdaptiveTest, CellTest
from .._study import UNITS, VALUES, Grouping, by_unit, rows_are_cells, survey_cells
from .._types import Array, Matrix, Seed
from ._results import AdaptiveResult, as_result
from ._screen import screen_response, stacked


@document
def adaptive_test(
    *samples: Matrix,
    paired: bool = False,
    covariates: ArrayLike | None = None,
    values: str = "auto",
    units: str = "auto",
    n_resamples: int | None = None,
    rng: Seed = 0,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
) -> AdaptiveResult:
    """The test of :func:`scanpy_hdtest.tl.compare_groups`, for a few large changes and many small ones alike.

    Of two matrices the first is the reference, so that signs are the second less the first. More get a joint test,
    unless their rows are cells.

    Parameters
    ----------
    {samples}
    paired
        The same row of every matrix comes from the same donor.
    covariates
        Numbers to adjust for, with a row for each row of the matrices, one matrix after another.
    {values}
    {units}
    {draws}
    {memory_limit}

    Returns
    -------
    An :class:`AdaptiveResult`, with the p-value, the distance and the table of genes.

    References
    ----------
    The test is this package's own. :doc:`/methods/adaptive` gives its assumptions, and the work that it builds on.

    Examples
    --------
    >>> import numpy as np, scanpy_hdtest as hd
    >>> x, y = np.random.default_rng(0).poisson(50, size=(2, 6, 500))
    >>> y[:, 7] *= 3
    >>> result = hd.stats.adaptive_test(x, y)
    >>> result.pvalue < 0.01, int(result.genes.index[0])
    (True, 7)
    """
    check_choice("values", values, VALUES)
    check_choice("units", units, UNITS)
    if paired and units == "cells":
        raise ValueError("Paired rows are samples; leave out paired, or units='cells'.")
    run = Run.of(memory_limit, rng=rng)
    asked = Null.of("auto", n_resamples, run.seed)
    with stacked(samples) as (view, hypothesis):
        sizes = hypothesis.sizes
        if paired and np.ptp(sizes):
            raise ValueError(f"Paired matrices must have the same number of rows, and they have {sizes.tolist()}.")
        grouping = Grouping(
            tuple(np.split(view.rows, np.cumsum(sizes)[:-1])),
            covariates=None if covariates is None else _as_covariates(covariates, view.n_rows),
            strata=np.tile(np.arange(sizes[0]), len(sizes)) if paired else None,
        )
        statistic = AdaptiveTest()
        if units == "cells" or (
            units == "auto" and not paired and rows_are_cells(view, view.n_rows, len(sizes) == 2, run)
        ):
            statistic = CellTest()
            response = survey_cells(view, view.cols, values, view.rows, run)
        else:
            response = by_unit(view, view.rows, view.cols, values, view.rows, run)
        results = screen_response(response, replace(hypothesis, grouping=grouping), statistic, asked)
    outcome = require(results.rows[0].outcome)
    genes = results.further["genes"]
    return as_result(
        AdaptiveResult,
        outcome,
        pvalue_broad=outcome.extras["pval_broad"],
        pvalue_sparse=outcome.extras["pval_sparse"],
        genes=pd.DataFrame({name: genes[name] for name in GENE_COLUMNS}, index=pd.Index(genes["gene"], name="gene")),
    )


def _as_covariates(covariates: ArrayLike, n_units: int) -> Array:
    matrix = np.asarray(covariates, dtype=np.float64)
    if matrix.ndim not in (1, 2) or len(matrix) != n_units or not np.isfinite(matrix).all():
        raise ValueError(f"covariates must be finite numbers, with a row for each of the {n_units} rows.")
    return matrix.reshape(n_units, -1)
