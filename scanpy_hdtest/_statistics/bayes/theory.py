"""The normal theory of the Bayes-factor MANOVA (Zoh, 2022): m, f₀, the Bayes factor and simulated nulls."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy import special

from ..._types import Array

#: The automatic m is capped here, which it reaches with groups of about 110.
MOST_COMPONENTS = 100
BATCH = 16
_NOISE_POOL = 8192


def choose_components(n_units: int, alpha: float) -> int:
    """The m that minimises the upper-α quantile of F(m, n − m − 1)."""
    m = np.arange(1, min(max(n_units - 2, 2), MOST_COMPONENTS + 1))
    return int(m[special.fdtri(m, n_units - m - 1, 1 - alpha).argmin()])


def log_bayes_factor(f: Array | float, eta: float, m: int, residual_df: Array, n_contrasts: int) -> Array:
    explained = 1 / (1 + (residual_df - m + 1) / np.maximum(m * f, 1e-300))
    return -m / 2 * np.log1p(eta) - (residual_df + n_contrasts) / 2 * np.log1p(-explained * eta / (1 + eta))


def whitener(scatter: Array) -> Array:
    """W with W·scatter·Wᵀ = I, for a stack of matrices. A direction with no variance is given a tiny one."""
    diagonal = np.diagonal(scatter, axis1=-2, axis2=-1)
    ridge = 1e-12 * diagonal + 1e-20 * diagonal.max(axis=-1, keepdims=True) + 1e-300
    return np.linalg.inv(np.linalg.cholesky(scatter + ridge[..., None] * np.eye(scatter.shape[-1])))


def pair_ratios(shares: Array, pairs: Array) -> Array:
    """Each pair's T²/ν, from the hypothesis's share AᵀA of the whitened data and the pairs' unit contrasts."""
    rank = shares.shape[-1]
    if rank == 1:
        return shares[..., 0] / np.maximum(1 - shares[..., 0], 1e-14)
    inverse = np.linalg.inv((1 + 1e-14) * np.eye(rank) - shares)
    return inverse.reshape(*shares.shape[:-2], -1) @ np.einsum("pi,pj->ijp", pairs, pairs).reshape(rank**2, -1) - 1


def wishart_root(df: int, dimension: int, rng: np.random.Generator, size: tuple[int, ...] = ()) -> Array:
    """R with RᵀR a standard Wishart matrix, in as few rows as its rank (Bartlett's decomposition)."""
    rank = min(df, dimension)
    root = np.triu(rng.standard_normal((*size, rank, dimension)), 1)
    root[..., np.arange(rank), np.arange(rank)] = np.sqrt(rng.chisquare(df - np.arange(rank), (*size, rank)))
    return root


def _cross(roots: Array) -> Array:
    return roots.swapaxes(-1, -2) @ roots


@lru_cache(maxsize=64)
def pooled_threshold(pairs: tuple[tuple[float, ...], ...], residual_df: int, m: int, alpha: float) -> float:
    """f₀ with one pooled covariance. Like a table of quantiles, it does not depend on the caller's seed."""
    df = residual_df - m + 1
    contrasts = np.array(pairs)
    if len(pairs) == 1:
        return float(special.fdtri(m, df, 1 - alpha))
    rng = np.random.default_rng(0)
    rank = contrasts.shape[1]
    inside = _cross(wishart_root(m, rank, rng, (20_000,)))
    outside = _cross(wishart_root(residual_df + rank - m, rank, rng, (20_000,)))
    white = whitener(inside + outside)
    largest = pair_ratios(white @ inside @ white.swapaxes(1, 2), contrasts).max(axis=1)
    return float(np.quantile(largest, 1 - alpha) * df / m)


@lru_cache(maxsize=64)
def pairwise_threshold(sizes: tuple[int, ...], m: int, alpha: float) -> float:
    """f₀ with a covariance for each pair, for three groups or more."""
    rng = np.random.default_rng(0)
    largest = []
    for _ in range(25):
        # Means are cheap and carry much of the variation, so each draw of the covariances serves many.
        scatters = [_cross(wishart_root(size - 1, m, rng, (40,))) for size in sizes]
        means = rng.standard_normal((40, 20, len(sizes), m)) / np.sqrt(sizes)[:, None]
        largest.append(f_from_within(scatters, means, sizes).max(axis=-1))
    return float(np.quantile(largest, 1 - alpha))


def f_from_within(scatters: Sequence[Array], means: Array, sizes: Sequence[int]) -> Array:
    """Projections × draws × pairs, from means (projections × draws × groups × m) and scatter matrices.

    There is a stack of those for each group, or a single stack that is pooled over all.
    """
    m = means.shape[-1]
    pooled = len(scatters) == 1
    white = whitener(scatters[0]) if pooled else None
    f = []
    for i, j in combinations(range(len(sizes)), 2):
        nu = sum(sizes) - len(sizes) if pooled else sizes[i] + sizes[j] - 2
        own = whitener(scatters[i] + scatters[j]) if white is None else white
        difference = (means[:, :, i] - means[:, :, j]) @ own.swapaxes(1, 2)
        f.append(np.einsum("rdm,rdm->rd", difference, difference) * (nu - m + 1) / m / (1 / sizes[i] + 1 / sizes[j]))
    return np.stack(f, axis=-1)


def batch_sizes(n_projections: int) -> Iterator[int]:
    return (min(BATCH, n_projections - first) for first in range(0, n_projections, BATCH))


def projected_f(
    roots: Sequence[Array],
    means: Array,
    sizes: Sequence[int],
    projections: Iterable[Array],
    beyond: Callable[[int], Array] | None = None,
) -> Iterator[Array]:
    """`f_from_within` for each batch of projections (batch × m × dimension), given roots of the scatters.

    `beyond(batch)` is what the means add from dimensions that the roots do not reach.
    """
    for batch in projections:
        flat = batch.reshape(-1, batch.shape[2])
        (size, m) = batch.shape[:2]
        scatters = [_cross((flat @ root.T).reshape(size, m, -1).swapaxes(1, 2)) for root in roots]
        moved = (means.reshape(-1, flat.shape[1]) @ flat.T).reshape(*means.shape[:2], size, m).transpose(2, 0, 1, 3)
        yield f_from_within(scatters, moved if beyond is None else moved + beyond(size), sizes)


@lru_cache(maxsize=16)
def spherical_null(
    sizes: tuple[int, ...],
    n_genes: int,
    m: int,
    pooled: bool,
    threshold: float,
    n_projections: int,
    n_draws: int,
    seed: int,
) -> Array:
    """Draws of ψ for normal data with Σ = I: the paper's null.

    The groups' means are independent of the residuals, so one set of residuals serves every draw. Only the
    span of the residuals is projected; beyond it, a projected mean is plain noise.
    """
    rng = np.random.default_rng([seed, 5])
    k = len(sizes)
    dofs = [sum(sizes) - k] if pooled else [size - 1 for size in sizes]
    if sum(dofs) < n_genes:
        roots = np.split(wishart_root(n_genes, sum(dofs), rng).T, np.cumsum(dofs)[:-1])
    else:
        roots = [wishart_root(dof, n_genes, rng) for dof in dofs]
    reached = roots[0].shape[1]
    scale = 1 / np.sqrt(sizes)[:, None]
    means = rng.standard_normal((n_draws, k, reached)) * scale
    outside = wishart_root(n_genes - reached, k, rng, (n_draws,)).swapaxes(1, 2) * scale
    pool = rng.standard_normal((_NOISE_POOL, m))

    def beyond(size: int) -> Array:
        return outside @ pool[rng.integers(_NOISE_POOL, size=(size, n_draws, outside.shape[2]))]

    projections = (rng.standard_normal((size, m, reached)) for size in batch_sizes(n_projections))
    batches = projected_f(roots, means, sizes, projections, beyond)
    return np.sum([(f.max(axis=-1) >= threshold).sum(axis=0) for f in batches], axis=0) / n_projections
