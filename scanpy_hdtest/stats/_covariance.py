"""Tests on covariances, for arrays."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._docs import document
from .._labels import Labels, as_text
from .._nulls import PERMUTED_NULLS, Null
from .._read import DEFAULT_MEMORY_LIMIT, Run, as_source
from .._statistics import CovarianceTest, IndependenceTest, IntraclassTest, two_sets
from .._study import Grouping, Hypothesis
from .._types import Matrix, Seed
from ._results import Result, as_result
from ._screen import screen_one, stacked


def _pooled(n_units: int, groups: ArrayLike | None) -> Hypothesis:
    labels = np.zeros(n_units) if groups is None else np.asarray(groups, dtype=object)
    if labels.shape != (n_units,):
        raise ValueError(f"groups must have a label for each of the {n_units} units, not the shape {labels.shape}.")
    texts = np.array([as_text(label) for label in labels])
    if np.isin(texts, ("None", "nan", "<NA>")).any():
        raise ValueError("groups has missing labels; leave those units out.")
    members = tuple(np.flatnonzero(texts == text) for text in np.unique(texts))
    return Hypothesis(grouping=Grouping(members), sides=tuple(range(len(members))))


@document
def independence_test(
    x: Matrix,
    genes: ArrayLike,
    other: ArrayLike | None = None,
    *,
    groups: ArrayLike | None = None,
    scale: bool = False,
    method: str = "srivastava_reid",
    null: str = "asymptotic",
    n_resamples: int | None = None,
    rng: Seed = 0,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
) -> Result:
    """Test that two sets of genes are uncorrelated (Srivastava and Reid, 2012).

    T₁ = n·b₁₂ / √(2 b₁₁ b₂₂), where bᵢⱼ estimates the squared norm of the block Σᵢⱼ. The published null
    assumes normality; the permutation null does not.

    Parameters
    ----------
    {one}
    genes, other
        Positions or boolean masks of the two sets. `other` defaults to all the remaining genes.
    groups
        A label for each unit, to pool the covariance within groups.
    {scale}
    {structure_method}
    null
        `"asymptotic"` (as published), `"permutation"` or `"auto"`.
    {resamples}
    {memory_limit}

    Returns
    -------
    A :class:`Result`, with the statistic and its p-value.

    {references reid}

    Examples
    --------
    >>> import numpy as np, scanpy_hdtest as hd
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(30, 100)) + rng.normal(size=(30, 1))
    >>> hd.stats.independence_test(x, range(20)).pvalue < 0.001
    True
    """
    run = Run.of(memory_limit, rng=rng)
    view = as_source(x, "x").view()
    asked = Null.of(null, n_resamples, run.seed, PERMUTED_NULLS)
    used, first = two_sets(Labels(view.n_genes, "genes"), view.cols, genes, other)
    statistic = IndependenceTest(method, first, scale)
    return as_result(Result, screen_one(view.take(cols=used), _pooled(view.n_rows, groups), statistic, asked, run))


@document
def intraclass_test(
    x: Matrix,
    *,
    groups: ArrayLike | None = None,
    variant: str = "printed",
    method: str = "srivastava_reid",
    null: str = "asymptotic",
    n_resamples: int | None = None,
    rng: Seed = 0,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
) -> Result:
    """Test that all variances are equal and all correlations are equal (Srivastava and Reid, 2012).

    T₂ = n(F₁ + F₂)/√2, where F₁ measures how the genes' sum is correlated with their contrasts and F₂ how far
    the contrasts are from spherical. The published null assumes normality; shuffling each unit's genes does not.

    Parameters
    ----------
    {one}
    groups
        A label for each unit, to pool the covariance within groups.
    {variant}
    {structure_method}
    null
        `"asymptotic"` (as published), `"permutation"` or `"auto"`.
    n_resamples
        The most shuffles to draw. By default 1,999.
    rng
        A seed or a generator.
    {memory_limit}

    Returns
    -------
    A :class:`Result`, with the statistic and its p-value.

    {references reid}

    Examples
    --------
    >>> import numpy as np, scanpy_hdtest as hd
    >>> x = np.random.default_rng(0).normal(size=(30, 100)) * np.linspace(1, 5, 100)
    >>> hd.stats.intraclass_test(x).pvalue < 0.001
    True
    """
    run = Run.of(memory_limit, rng=rng)
    view = as_source(x, "x").view()
    statistic = IntraclassTest(method, variant)
    asked = Null.of(null, n_resamples, run.seed, PERMUTED_NULLS)
    return as_result(Result, screen_one(view, _pooled(view.n_rows, groups), statistic, asked, run))


def _compare(method: str, samples: Sequence[Matrix], null: str, n_resamples: int | None, run: Run) -> Result:
    asked = Null.of(null, n_resamples, run.seed, PERMUTED_NULLS)
    with stacked(samples) as (view, hypothesis):
        outcome = screen_one(view, hypothesis, CovarianceTest(method), asked, run)
    return as_result(Result, outcome)


@document
def li_chen(
    x: Matrix,
    y: Matrix,
    *,
    null: str = "asymptotic",
    n_resamples: int | None = None,
    rng: Seed = 0,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
) -> Result:
    """Li–Chen (2012) test that two groups share a covariance.

    z = (U₂,₁ + U₂,₂ − 2 tr S₁S₂) / (2U₂,₁/n₂ + 2U₂,₂/n₁), where U₂ is unbiased for tr Σ². Each group needs four
    units.

    Parameters
    ----------
    {two}
    null
        `"asymptotic"` (as published), `"permutation"` or `"auto"`.
    {resamples}
    {memory_limit}

    Returns
    -------
    A :class:`Result`, with the statistic and its p-value.

    {references li}

    Examples
    --------
    >>> import numpy as np, scanpy_hdtest as hd
    >>> x, y = np.random.default_rng(0).normal(size=(2, 30, 100))
    >>> hd.stats.li_chen(x, 2 * y).pvalue < 0.001
    True
    """
    return _compare("li_chen", (x, y), null, n_resamples, Run.of(memory_limit, rng=rng))


@document
def schott(
    *samples: Matrix,
    null: str = "asymptotic",
    n_resamples: int | None = None,
    rng: Seed = 0,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
) -> Result:
    """Schott's (2007) test that two or more groups share a covariance.

    The sum over pairs of groups of an estimate of ‖Σᵢ − Σⱼ‖², standardised. Its published null assumes normality.

    Parameters
    ----------
    {samples}
    null
        `"asymptotic"` (as published), `"permutation"` or `"auto"`.
    {resamples}
    {memory_limit}

    Returns
    -------
    A :class:`Result`, with the statistic and its p-value.

    {references schott}

    Examples
    --------
    >>> import numpy as np, scanpy_hdtest as hd
    >>> x, y, z = np.random.default_rng(0).normal(size=(3, 30, 100))
    >>> hd.stats.schott(x, y, 2 * z).pvalue < 0.001
    True
    """
    return _compare("schott", samples, null, n_resamples, Run.of(memory_limit, rng=rng))
