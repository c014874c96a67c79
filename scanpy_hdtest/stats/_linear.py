"""The general linear hypothesis on arrays, and the exact law of its statistic."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._docs import document
from .._errors import check_count
from .._nulls import Null, log_positive
from .._read import DEFAULT_MEMORY_LIMIT, Run, as_source
from .._statistics import LinearTest
from .._study import Hypothesis, carriers_of, check_width, contrast_columns, distinct_rows, linear_design
from .._types import Matrix, Seed
from ._results import MeanResult, as_result
from ._screen import screen_one


@document
def linear_test(
    x: Matrix,
    design: ArrayLike,
    contrast: ArrayLike,
    *,
    within: Literal["profile"] | ArrayLike | None = None,
    theta0: ArrayLike | None = None,
    method: str = "unirep",
    null: str = "asymptotic",
    n_resamples: int | None = None,
    rng: Seed = 0,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
    exact: bool = False,
) -> MeanResult:
    """UNIREP tests of CBU = Θ₀ in the model `x = design @ B + error` (Chi et al., 2012).

    F = (tr S_h / a) / (tr S_e / ν) is referred to F(abε, νbε), where a and b are the ranks of C and U and the
    methods differ in their ε. All units are taken to share one covariance.

    Parameters
    ----------
    {one}
    design
        Units × predictors. It may be rank deficient.
    contrast
        C: one row of weights on the predictors, or several. They must be estimable.
    within
        U: genes × contrasts, or `"profile"` for all contrasts among the genes. Only its span matters.
    theta0
        Θ₀, with a row for each row of C and a column for each gene, or each column of a matrix U.
    {linear_method}
    {null}
    {resamples}
    {memory_limit}
    {exact}

    Returns
    -------
    A :class:`MeanResult`, with the statistic, its p-value and the distance from the null.

    {references chi}

    Examples
    --------
    >>> import numpy as np, scanpy_hdtest as hd
    >>> dose = np.arange(10.0)
    >>> x = np.random.default_rng(0).normal(size=(10, 500)) + 0.2 * dose[:, None]
    >>> hd.stats.linear_test(x, np.column_stack([np.ones(10), dose]), [0, 1]).pvalue < 0.001
    True
    """
    run = Run.of(memory_limit, exact, rng)
    asked = Null.of(null, n_resamples, run.seed)
    view = as_source(x, "x").view()
    statistic = LinearTest(method, within, theta0, view.n_genes)
    matrix = np.asarray(design, dtype=np.float64)
    if matrix.ndim != 2 or len(matrix) != view.n_rows or not np.isfinite(matrix).all():
        raise ValueError(f"design must be a finite matrix with a row for each of the {view.n_rows} units.")
    check_width(len(matrix), matrix.shape[1], run)
    weights = np.atleast_2d(np.asarray(contrast, dtype=np.float64))
    tested = contrast_columns(matrix, weights)
    model = linear_design(view.rows, matrix, tested, distinct_rows(matrix @ weights.T))
    hypothesis = Hypothesis(model=model, carriers=None if theta0 is None else carriers_of(tested))
    return as_result(MeanResult, screen_one(view, hypothesis, statistic, asked, run))


@document
def ahmad_werner_brunner(
    x: Matrix,
    *,
    within: Literal["profile"] | ArrayLike | None = None,
    null: str = "asymptotic",
    n_resamples: int | None = None,
    rng: Seed = 0,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
) -> MeanResult:
    """Ahmad–Werner–Brunner (2008) test that one sample has mean zero.

    N‖x̄‖² over the mean of ‖xᵢ‖² is referred to χ²(f)/f, with f estimated from the units' inner products.

    Parameters
    ----------
    {one}
    within
        Test these contrasts of the genes instead: a genes × contrasts matrix, or `"profile"` for all.
    {null}
    {resamples}
    {memory_limit}

    Returns
    -------
    A :class:`MeanResult`, with the statistic, its p-value and the distance from the null.

    {references ahmad}

    Examples
    --------
    >>> import numpy as np, scanpy_hdtest as hd
    >>> x = np.random.default_rng(0).normal(size=(10, 200)) + np.linspace(0, 2, 200)
    >>> hd.stats.ahmad_werner_brunner(x, within="profile").pvalue < 0.001
    True
    """
    constant = np.ones((as_source(x, "x").shape[0], 1))
    return linear_test(
        x,
        constant,
        [1],
        within=within,
        method="ahmad_werner_brunner",
        null=null,
        n_resamples=n_resamples,
        rng=rng,
        memory_limit=memory_limit,
    )


@document
def unirep_sf(statistic: float, eigenvalues: ArrayLike, hypothesis_df: int, residual_df: int) -> float:
    """The exact null probability that the UNIREP statistic exceeds a value, for normal data.

    This is Theorem 2 of Chi et al. (2012): a weighted sum of chi-squares, inverted numerically.

    Parameters
    ----------
    statistic
        The value of F.
    eigenvalues
        Those of the true covariance of the tested contrasts, up to a common factor.
    hypothesis_df, residual_df
        The rank a of C, and ν.

    Returns
    -------
    The upper-tail probability.

    {references chi}

    Examples
    --------
    With equal eigenvalues the law is F(ab, νb):

    >>> import scanpy_hdtest as hd, scipy.stats
    >>> print(f"{hd.stats.unirep_sf(2.0, [1, 1, 1], 2, 10):.6f} {scipy.stats.f.sf(2.0, 6, 30):.6f}")
    0.096946 0.096946
    """
    a = check_count("hypothesis_df", hypothesis_df, 1)
    nu = check_count("residual_df", residual_df, 1)
    values = np.asarray(eigenvalues, dtype=np.float64)
    if not (np.isfinite(values).all() and values.any() and values.min() >= -1e-10 * values.max()):
        raise ValueError("eigenvalues must be finite and not negative, and not all zero.")
    if not math.isfinite(statistic):
        raise ValueError(f"statistic must be finite, not {statistic}.")
    values, counts = np.unique_counts(values[values > 0])
    weights = np.concatenate([values, -statistic * a / nu * values])
    return math.exp(log_positive(weights, np.concatenate([a * counts, nu * counts]).astype(np.float64)))
