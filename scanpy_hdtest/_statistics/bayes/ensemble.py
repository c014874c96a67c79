"""The random projections of the Bayes-factor MANOVA, and each one's F statistics under relabelling."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse, special

from ..._errors import Untestable
from ..._nulls import Calibration, batches, is_exact, random_contrasts, tally
from ..._read import Run, View, gather, hold, kept_if_small, progress
from ..._study import Design, Hypothesis, pair_contrasts
from ..._summaries import (
    Frame,
    Gram,
    Part,
    Summary,
    has_few_units,
    read_gram,
    read_loads,
    read_products,
    rounding_noise,
    summarise_gram,
)
from ..._types import Array, Block
from ..outcome import NO_VARIATION
from . import theory

if TYPE_CHECKING:
    from .manova import BayesManova


@dataclass(frozen=True, eq=False)
class _Pool:
    """Groups that share a covariance estimate: all of them, or one pair."""

    design: Design
    #: Each pair's unit contrast in the basis of the hypothesis, and its n₀.
    pairs: Array
    n0: Array

    @classmethod
    def of(cls, groups: Array, strata: Array | None, chosen: tuple[int, ...]) -> _Pool:
        units = np.flatnonzero(np.isin(groups, chosen))
        within = None if strata is None else np.unique(strata[units], return_inverse=True)[1]
        design = Design.of_groups(units, np.searchsorted(chosen, groups[units]), strata=within)
        means = design.tested.T @ design.effect @ np.linalg.pinv(pair_contrasts(len(chosen))).T
        pairs = np.array([means[:, i] - means[:, j] for i, j in combinations(range(len(chosen)), 2)])
        n0 = 1 / (pairs**2).sum(axis=1)
        return cls(design, pairs * np.sqrt(n0)[:, None], n0)

    def whiten(self, projected: Array) -> Array:
        """Projections × m × units, with orthonormal rows. Relabelling does not change them."""
        values = projected[:, :, self.design.units]
        nuisance = self.design.nuisance
        values -= values @ nuisance @ nuisance.T
        return theory.whitener(values @ values.swapaxes(1, 2)) @ values

    def f(self, white: Array, contrasts: Array) -> Array:
        """Draws × projections × pairs, for contrasts given as draws × rank × units."""
        size, m, n_units = white.shape
        rank = contrasts.shape[1]
        along = contrasts.reshape(-1, n_units) @ white.reshape(-1, n_units).T
        along = along.reshape(len(contrasts), rank, size, m)
        shares = np.empty((len(contrasts), size, rank, rank))
        for i in range(rank):
            for j in range(i + 1):
                shares[..., i, j] = shares[..., j, i] = np.vecdot(along[:, i], along[:, j])
        return theory.pair_ratios(shares, self.pairs) * (self.design.residual_df - m + 1) / m


class Ensemble:
    """The projections of the units of one hypothesis."""

    def __init__(self, view: View, hypothesis: Hypothesis, settings: BayesManova, run: Run) -> None:
        self.view = view
        self.units, self.groups = hypothesis.in_order()
        self.strata = None if hypothesis.model is None else hypothesis.model.strata
        self.settings = settings
        self.run = run
        self.sizes = tuple(np.bincount(self.groups).tolist())
        k = len(self.sizes)
        if min(self.sizes) < 2:
            raise Untestable("bayes_manova needs at least 2 units in each group.")
        self.pooled = settings.covariance == "pooled" or k == 2
        chosen = [tuple(range(k))] if self.pooled else list(combinations(range(k), 2))
        self.pools = [_Pool.of(self.groups, self.strata, each) for each in chosen]
        self.on_gram = has_few_units(len(self.units), run)
        self.m = self._components()
        self.threshold = self._threshold()

    def _components(self) -> int:
        least_df = min(c.design.residual_df for c in self.pools)
        m = self.settings.n_components
        # At the data's rank, which constant genes lower, every projection would give the same F.
        rank = len(self._coordinates) if self.on_gram else self.view.n_genes
        most = min(least_df - 1, max(rank - 1, 1))
        if most < 1:
            raise Untestable("bayes_manova needs at least 2 residual degrees of freedom.")
        if m is not None and m > most:
            raise Untestable(
                f"n_components={m} must be below the rank and the residual degrees of freedom; the most is {most}."
            )
        return m or min(theory.choose_components(min(2 * min(self.sizes), least_df + 2), self.settings.alpha), most)

    def _threshold(self) -> float:
        alpha = self.settings.alpha
        m = self.m
        first = self.pools[0]
        if self.pooled and self.strata is None:
            # The groups' order and the design's basis must not matter, so the contrasts are rebuilt from the sizes.
            sizes = np.sort(self.sizes)
            means = np.linalg.svd(np.sqrt(sizes)[None])[2][1:] / np.sqrt(sizes)
            pairs = np.array([means[:, i] - means[:, j] for i, j in combinations(range(len(sizes)), 2)])
            pairs /= np.linalg.norm(pairs, axis=1, keepdims=True)
            return theory.pooled_threshold(tuple(map(tuple, pairs.tolist())), first.design.residual_df, m, alpha)
        if self.strata is None:
            return theory.pairwise_threshold(tuple(sorted(self.sizes)), m, alpha)
        # The paper has no paired design; Bonferroni's bound stands in for its simulation.
        least_df = min(c.design.residual_df for c in self.pools)
        n_pairs = math.comb(len(self.sizes), 2)
        return float(special.fdtri(m, least_df - m + 1, 1 - alpha / n_pairs))

    def _projections(self, dimension: int) -> Iterator[Block]:
        """Batches of projections × m × dimension; sparse ones as (projections · m) × dimension."""
        rng = np.random.default_rng([self.run.seed, 4])
        m = self.m
        sizes = list(theory.batch_sizes(self.settings.n_projections))
        with progress(len(sizes), "Projecting") as advance:
            for size in sizes:
                if self.settings.projection == "dense":
                    yield rng.standard_normal((size, m, dimension))
                else:
                    targets = (
                        rng.permuted(np.tile(np.arange(dimension) % m, (size, 1)), axis=1)
                        + m * np.arange(size)[:, None]
                    )
                    parts = (
                        rng.standard_normal(size * dimension),
                        targets.T.ravel(),
                        np.arange(dimension + 1) * size,
                    )
                    yield sparse.csc_array(parts, shape=(size * m, dimension))
                advance()

    @cached_property
    def _gram(self) -> Gram:
        order = np.argsort(np.argsort(self.units))
        gram = read_gram(self.view.take(np.sort(self.units)), self.run)[0].take(order)
        if gram.without(Design.of_groups(order, self.groups, strata=self.strata).basis).trace() <= gram.noise:
            raise Untestable(NO_VARIATION)
        return gram

    @cached_property
    def _coordinates(self) -> Array:
        """Components × units: a root R of the Gram matrix, so that RᵀZ has the law of XΦ."""
        return _principal_root(self._gram.inner)

    def summary(self, design: Design) -> Summary:
        """Of one pool's units, before any projection."""
        return summarise_gram(self._gram.take(design.units), design, self.view.n_genes, None)

    def _projected_units(self) -> Iterator[Array]:
        """Batches of projections × m × units."""
        view = self.view.take(np.sort(self.units))
        order = np.argsort(np.argsort(self.units))
        n = len(self.units)
        root = self._coordinates
        if self.settings.projection == "dense":
            for batch in self._projections(len(root)):
                yield (batch.reshape(-1, len(root)) @ root).reshape(-1, self.m, n)
            return
        width = max(int(self.run.memory_limit / 16 / (8 * n)), 1)
        windows = np.split(np.arange(view.n_genes), np.arange(width, view.n_genes, width))

        def read() -> Iterator[Array]:
            panels = (gather(part, self.run)[order].T for part in hold(view, 1, windows, self.run))
            return (np.ascontiguousarray(panel - panel[:, :1]) for panel in panels)

        panels = kept_if_small(read, 8 * n * view.n_genes, self.run)
        for batch in self._projections(view.n_genes):
            parts = (batch[:, w[0] : w[-1] + 1] @ panel for w, panel in zip(windows, panels(), strict=True))
            yield sum(parts, np.zeros(())).reshape(-1, self.m, n)

    def on_units(self, kind: str | None, n_resamples: int) -> tuple[Array, list[Calibration]]:
        """Each projection's f for each pair, and a p-value for each pool unless `kind` is None."""
        drawn = []
        exact = []
        for pool in self.pools:
            candidates = [pool.design.tested[None]]
            if kind is not None:
                scheme, as_contrasts = random_contrasts(pool.design, kind)
                nbytes = 16.0 * n_resamples * pool.design.tested.size * len(self.pools)
                self.run.reserve(nbytes, f"{n_resamples:,} resamples", "lower n_resamples")
                candidates += [as_contrasts(draws) for draws in batches(scheme, n_resamples, self.run.seed)]
                exact.append(is_exact(scheme, n_resamples))
            drawn.append(np.ascontiguousarray(np.concatenate(candidates).swapaxes(1, 2)))
        observed = []
        hits = [np.zeros(len(contrasts), dtype=int) for contrasts in drawn]
        for projected in self._projected_units():
            row = []
            for pool, contrasts, count in zip(self.pools, drawn, hits, strict=True):
                white = pool.whiten(projected)
                for at in range(0, len(contrasts), 256):
                    f = pool.f(white, contrasts[at : at + 256])
                    count[at : at + 256] += (f.max(axis=2) >= self.threshold).sum(axis=1)
                    if at == 0:
                        row.append(f[0])
            observed.append(np.hstack(row))
        shares = [count / self.settings.n_projections for count in hits]
        found = [
            tally_shares(str(kind), share[1:], share[0], whole) for share, whole in zip(shares, exact, strict=False)
        ]
        return np.vstack(observed), found

    def on_scatter(self, n_resamples: int) -> tuple[Array, Calibration]:
        """For many units: f from the scatter matrices, against means drawn from the fitted normal model."""
        p = self.view.n_genes
        k = len(self.sizes)
        run = self.run
        run.reserve(
            8.0 * p**2 * (2 * k + 3),
            f"bayes_manova on {len(self.units):,} units and {p:,} genes",
            "use sample_key, fewer genes (mask_var) or use='obsm.X_pca'",
        )
        run.reserve(
            8.0 * n_resamples * k * (p + 3 * theory.BATCH * self.m),
            f"{n_resamples:,} resamples",
            "lower n_resamples",
        )
        run.routes.add("scatter")
        parts = [Part(np.sort(self.units[self.groups == group])) for group in range(k)]
        loads = read_loads(self.view, parts, run)
        means = np.vstack([first.loads for first in loads]) / np.array(self.sizes)[:, None]
        jobs = [
            (part, first, mean[None], Frame.identity(p)) for part, first, mean in zip(parts, loads, means, strict=True)
        ]
        scatters = [products.image for products in read_products(self.view, jobs, run)]
        if sum(scatter.trace() for scatter in scatters) <= rounding_noise(
            0, sum(first.squares.sum() for first in loads)
        ):
            raise Untestable(NO_VARIATION)
        own = [_root(scatter) for scatter in scatters]
        roots = [_root(np.sum(scatters, axis=0))] if self.pooled else own
        draws = np.empty((n_resamples + 1, k, p))
        draws[0] = means - means[0]
        rng = np.random.default_rng([run.seed, 6])
        # Groups take their noise in an order that their labels do not decide.
        for group in self.groups[np.sort(np.unique(self.groups, return_index=True)[1])]:
            size = self.sizes[group]
            draws[1:, group] = rng.standard_normal((n_resamples, p)) @ own[group] / math.sqrt(size * (size - 1))
        projections = (b.toarray().reshape(-1, self.m, p) if sparse.issparse(b) else b for b in self._projections(p))
        observed = []
        hits = np.zeros(len(draws))
        for f in theory.projected_f(roots, draws, self.sizes, projections):
            observed.append(f[:, 0].copy())
            hits += (f.max(axis=2) >= self.threshold).sum(axis=0)
        shares = hits / self.settings.n_projections
        return np.vstack(observed), tally_shares("bootstrap", shares[1:], shares[0], exact=False)


def _principal_root(inner: Array) -> Array:
    """The units' principal coordinates, a row for each component.

    The symmetric root will not do: for nearly spherical data it is nearly the identity, and would give each unit its
    own row of Z, so that the seed and not the data decided the result.
    """
    values, vectors = np.linalg.eigh(inner)
    signs = np.sign((vectors * (vectors**2 + np.linspace(0, 1e-8, len(inner))[:, None])).sum(axis=0))
    return (vectors * signs * np.sqrt(np.abs(values))).T[values > 1e-12 * values[-1]]


def _root(scatter: Array) -> Array:
    values, vectors = np.linalg.eigh(scatter)
    return vectors * np.sqrt(values * (values > 1e-12 * values[-1])) @ vectors.T


def tally_shares(kind: str, values: Array, observed: float, exact: bool) -> Calibration:
    return tally(kind, values, observed, exact, int((values >= observed).sum()), len(values))
