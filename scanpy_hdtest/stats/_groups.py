"""Tests of equal means for independent samples."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._docs import document
from .._labels import Labels
from .._nulls import Null
from .._read import DEFAULT_MEMORY_LIMIT, Run
from .._statistics import MeanTest, resolve_blocks
from .._types import Matrix, Seed
from ._results import MeanResult, as_result
from ._screen import screen_one, stacked


def _compare(
    method: str, samples: Sequence[Matrix], null: str, n_resamples: int | None, run: Run, blocks: Any = None
) -> MeanResult:
    asked = Null.of(null, n_resamples, run.seed)
    with stacked(samples) as (view, hypothesis):
        statistic = MeanTest(method, resolve_blocks(blocks, Labels(view.n_genes, "genes"), view.cols, asked))
        outcome = screen_one(view, hypothesis, statistic, asked, run)
    return as_result(MeanResult, outcome)


@document
def chen_qin(
    *samples: Matrix,
    null: str = "asymptotic",
    n_resamples: int | None = None,
    rng: Seed = 0,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
    exact: bool = False,
) -> MeanResult:
    """Chen–Qin test of equal means, for two or more groups whose covariances may differ.

    z = (T − Σ Aᵢᵢ tr Sᵢ) / √K₂, where T is the between-group sum of squares and K₂ an unbiased estimate of the
    numerator's null variance (Chen and Qin, 2010; Zhou, Guo and Zhang, 2017). It needs no normality, and four
    units in each group.

    Parameters
    ----------
    {samples}
    {null}
    {resamples}
    {memory_limit}
    {exact}

    Returns
    -------
    A :class:`MeanResult`, with the statistic, its p-value and the distance from the null.

    {references chen zhou}

    Examples
    --------
    >>> import numpy as np, scanpy_hdtest as hd
    >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 200))
    >>> hd.stats.chen_qin(x, y + 1).pvalue < 0.001
    True
    """
    return _compare("chen_qin", samples, null, n_resamples, Run.of(memory_limit, exact, rng))


@document
def bai_saranadasa(
    x: Matrix,
    y: Matrix,
    *,
    null: str = "asymptotic",
    n_resamples: int | None = None,
    rng: Seed = 0,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
    exact: bool = False,
) -> MeanResult:
    """Bai–Saranadasa (1996) test of two means with a common covariance.

    z = (T − tr S) / √(2(1 + 1/ν) a₂), where T = n₁n₂‖x̄ − ȳ‖²/N and a₂ is unbiased for tr Σ² under normality.

    Parameters
    ----------
    {two}
    {null}
    {resamples}
    {memory_limit}
    {exact}

    Returns
    -------
    A :class:`MeanResult`, with the statistic, its p-value and the distance from the null.

    {references bai}

    Examples
    --------
    >>> import numpy as np, scanpy_hdtest as hd
    >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 200))
    >>> hd.stats.bai_saranadasa(x, y + 1).pvalue < 0.001
    True
    """
    return _compare("bai_saranadasa", (x, y), null, n_resamples, Run.of(memory_limit, exact, rng))


@document
def dempster(
    x: Matrix,
    y: Matrix,
    *,
    null: str = "asymptotic",
    n_resamples: int | None = None,
    rng: Seed = 0,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
    exact: bool = False,
) -> MeanResult:
    """Dempster's (1958) non-exact test of two means with a common covariance.

    F = T / tr S is referred to F(⌊r⌋, ⌊νr⌋), where r = tr²S / a₂ is the effective number of genes.

    Parameters
    ----------
    {two}
    {null}
    {resamples}
    {memory_limit}
    {exact}

    Returns
    -------
    A :class:`MeanResult`, with the statistic, its p-value and the distance from the null.

    {references dempster}

    Examples
    --------
    >>> import numpy as np, scanpy_hdtest as hd
    >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 200))
    >>> hd.stats.dempster(x, y + 1).pvalue < 0.001
    True
    """
    return _compare("dempster", (x, y), null, n_resamples, Run.of(memory_limit, exact, rng))


@document
def srivastava_du(
    x: Matrix,
    y: Matrix,
    *,
    null: str = "asymptotic",
    n_resamples: int | None = None,
    rng: Seed = 0,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
) -> MeanResult:
    """Srivastava–Du (2008) test of two means, which does not depend on the genes' scales.

    The sum of the genes' squared t statistics, standardised with the trace of the squared correlation matrix. It
    assumes a common covariance. Constant genes are left out, and counted in `note`.

    Parameters
    ----------
    {two}
    null
        `"permutation"`, `"rotation"`, `"asymptotic"` (as published), or `"auto"`, which chooses by the design.
    {resamples}
    {memory_limit}

    Returns
    -------
    A :class:`MeanResult`, with the statistic, its p-value and the distance from the null.

    {references du}

    Examples
    --------
    >>> import numpy as np, scanpy_hdtest as hd
    >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 200))
    >>> hd.stats.srivastava_du(x, y + 1).pvalue < 0.001
    True
    """
    return _compare("srivastava_du", (x, y), null, n_resamples, Run.of(memory_limit, rng=rng))


@document
def block_hotelling(
    x: Matrix,
    y: Matrix,
    *,
    blocks: int | str | Sequence[Sequence[int]] | None = None,
    null: str | None = None,
    n_resamples: int | None = None,
    rng: Seed = 0,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
) -> MeanResult:
    """Block test T_q of Jiamwattanapong and Chongcharoen (2017), for two means with a common covariance.

    The sum of Hotelling's T² over blocks of genes, standardised. The published null takes the blocks to be
    independent of each other. With a single block this is :func:`hotelling`.

    Parameters
    ----------
    {two}
    {blocks}
    null
        `"permutation"`, `"rotation"`, `"asymptotic"` or `"auto"`. By default the published null, or `"auto"` for
        blocks found from the data.
    {resamples}
    {memory_limit}

    Returns
    -------
    A :class:`MeanResult`, with the statistic, its p-value and the distance from the null.

    {references jiamwattanapong}

    Examples
    --------
    >>> import numpy as np, scanpy_hdtest as hd
    >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 200))
    >>> hd.stats.block_hotelling(x, y + 1).pvalue < 0.001
    True
    """
    null = null or ("auto" if isinstance(blocks, str) else "asymptotic")
    return _compare("block_hotelling", (x, y), null, n_resamples, Run.of(memory_limit, rng=rng), blocks)


@document
def hotelling(
    x: Matrix,
    y: Matrix,
    *,
    null: str = "asymptotic",
    n_resamples: int | None = None,
    rng: Seed = 0,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
) -> MeanResult:
    """Hotelling's T² test of two means, for no more genes than residual degrees of freedom.

    The statistic is F = T²(ν − p + 1)/(νp), which is exactly F(p, ν − p + 1) for normal data with a common
    covariance.

    Parameters
    ----------
    {two}
    null
        `"permutation"`, `"rotation"`, `"asymptotic"` (as published), or `"auto"`, which chooses by the design.
    {resamples}
    {memory_limit}

    Returns
    -------
    A :class:`MeanResult`, with the statistic, its p-value and the distance from the null.

    {references hotelling}

    Examples
    --------
    >>> import numpy as np, scanpy_hdtest as hd
    >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 5))
    >>> hd.stats.hotelling(x, y + 1).pvalue < 0.001
    True
    """
    return _compare("hotelling", (x, y), null, n_resamples, Run.of(memory_limit, rng=rng))


@document
def srivastava_fujikoshi(
    *samples: Matrix,
    null: str = "asymptotic",
    n_resamples: int | None = None,
    rng: Seed = 0,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
    exact: bool = False,
) -> MeanResult:
    """Srivastava–Fujikoshi (2006) MANOVA for two or more groups with a common covariance.

    z = (T − q tr S) / √(2q(1 + q/ν) a₂), where q is one less than the number of groups.

    Parameters
    ----------
    {samples}
    {null}
    {resamples}
    {memory_limit}
    {exact}

    Returns
    -------
    A :class:`MeanResult`, with the statistic, its p-value and the distance from the null.

    {references fujikoshi}

    Examples
    --------
    >>> import numpy as np, scanpy_hdtest as hd
    >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 200))
    >>> hd.stats.srivastava_fujikoshi(x, y + 1).pvalue < 0.001
    True
    """
    return _compare("srivastava_fujikoshi", samples, null, n_resamples, Run.of(memory_limit, exact, rng))


@document
def unirep(
    *samples: Matrix,
    null: str = "asymptotic",
    n_resamples: int | None = None,
    rng: Seed = 0,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
    exact: bool = False,
) -> MeanResult:
    """UNIREP test T2 of Chi et al. (2012) for two or more groups with a common covariance.

    F = T / (q tr S) is referred to F(qpε, νpε), with an estimate of the sphericity ε that keeps the size down in
    small samples. :func:`linear_test` has the other corrections and designs.

    Parameters
    ----------
    {samples}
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
    >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 200))
    >>> hd.stats.unirep(x, y + 1).pvalue < 0.001
    True
    """
    return _compare("unirep", samples, null, n_resamples, Run.of(memory_limit, exact, rng))
