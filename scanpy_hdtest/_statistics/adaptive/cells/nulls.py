"""The sources of draws: relabelled cells for a small group, and normal multiples of sampled cells for a large one."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...._read import csr_parts
from ...._types import Array, Block
from .broad import WeightedResiduals
from .genes import GeneFit

# This many values of each array stay in the processor's cache.
_BATCH_VALUES = 2**17
_GATHERED_VALUES = 2**19
# Past this share of stored values, rows are added faster if they are dense.
_SPARSE_DENSITY = 0.15
_MOST_DENSE_VALUES = 2**24
# Two genes that are seen in the same few witnesses would seem to vary together.
_FEWEST_WITNESSES = 5


class Scored(NamedTuple):
    """Some draws."""

    #: Draws × genes, each nearly standard normal under the null hypothesis.
    z: Array
    broad: Array


class Relabelling:
    """The own cells change places with cells of the other side, within strata."""

    name = "permutation"

    def __init__(self, fit: GeneFit, values: Block, rng: np.random.Generator, compiled: bool = False) -> None:
        """`values` are those of the `exchanged` cells."""
        contrast = fit.contrast
        sides = contrast.sides
        positions = sides.exchanged()
        self.fit = fit
        self.rng = rng
        self.compiled = compiled
        self.n_drawn = sides.n_own[sides.shared]
        self.strata = [np.flatnonzero(contrast.strata[positions] == each) for each in np.flatnonzero(sides.shared)]

        # Dense log values may lie far from zero, and then single precision would lose their differences.
        dtype = np.float32 if contrast.counts or sparse.issparse(values) else np.float64
        self.values = _quick_to_add(values, dtype)
        self.coefficients = fit.coefficients.astype(dtype)
        self.per_scale = (1 / fit.scale).astype(dtype)
        self.weights = fit.weights.astype(np.float32)

        terms = contrast.terms(positions)
        residuals = WeightedResiduals(fit, self.values, contrast.root[positions, None] * terms)
        discounted = residuals.discounted(rng)
        lengths = (residuals.squared_lengths() - np.sum(discounted**2, axis=1)) * contrast.inflation[positions]
        # A cell that is never drawn has a small coefficient, and an average length will do for it.
        all_lengths = np.full(len(contrast.root), lengths.mean())
        all_lengths[positions] = lengths
        loads = [np.ones(len(all_lengths)), contrast.sizes, all_lengths]
        self.loads = np.column_stack([load[positions] for load in loads])
        self.grams = np.array([contrast.gram(load) for load in loads])
        self.mass = np.r_[contrast.mass, np.ones(contrast.axes.shape[1])]
        # All that a draw needs of its cells besides their values, side by side so that it is summed at once.
        features = [load[positions, None] * terms for load in (contrast.root, *loads)]
        features += [contrast.thirds(positions), discounted]
        self.features = np.hstack(features)
        self.cuts = np.cumsum([each.shape[1] for each in features[:-1]])

    def observed(self) -> Scored:
        return next(self._score(np.arange(self.n_drawn.sum())[None], self.fit.contrast.covariate_thirds))

    def weakened(self) -> Iterator[Scored]:
        """The observed labels, without each of the own cells in turn."""
        n_own = self.n_drawn.sum()
        chosen = (np.arange(n_own)[:, None] + np.arange(1, n_own)) % n_own
        return self._score(chosen, self.fit.contrast.covariate_thirds)

    def draw(self, n_draws: int) -> Iterator[Scored]:
        chosen = []
        for members, n_drawn in zip(self.strata, self.n_drawn, strict=True):
            # One shuffle of a stratum is cut into as many draws as it holds.
            n_cuts = len(members) // n_drawn
            shuffles = self.rng.permuted(np.tile(members, (-(-n_draws // n_cuts), 1)), axis=1)
            chosen.append(shuffles[:, : n_cuts * n_drawn].reshape(-1, n_drawn)[:n_draws])
        return self._score(np.hstack(chosen))

    def _score(
        self, labels: Array, more_thirds: Array | float = 0, more_squares: Array | float = 0
    ) -> Iterator[Scored]:
        """`labels` are as `_sum_rows` takes them.

        The `more_…` are what is missing from each draw's `Contrast.thirds`, and from its Σ label² × load, if those are
        summed as for labels of 0 and 1.
        """
        contrast = self.fit.contrast
        terms, *loaded, thirds, discounted = np.split(_sum_rows(self.features, labels), self.cuts, axis=1)
        thirds += more_thirds
        discount = np.sum(discounted**2, axis=1)
        # A cell's coefficient is its label less the fit of the labels. These are Σ coefficient² × load.
        fitted = terms / self.mass
        loaded_squares = np.column_stack(
            [
                sums[:, : contrast.n_strata].sum(axis=1) + np.sum(fitted * (fitted @ gram - 2 * sums), axis=1)
                for sums, gram in zip(loaded, self.grams, strict=True)
            ]
        )
        squares, sized_squares, selves = (loaded_squares + more_squares).T
        terms = terms.astype(self.values.dtype)
        for batch in _batches(len(labels), len(self.weights)):
            standard = _sum_rows(self.values, labels[batch], self.compiled).take(self.fit.genes, axis=1)
            standard -= terms[batch] @ self.coefficients
            standard *= self.per_scale
            standard = standard.astype(np.float32, copy=False)
            depth = contrast.depth(squares[batch], sized_squares[batch], thirds[batch])
            broad = standard**2 @ self.weights - discount[batch] - selves[batch]
            broad /= np.maximum(depth.poisson, depth.excess)
            yield Scored(self.fit.normal_scores(standard, depth), broad)


class Shuffling(Relabelling):
    """Where a covariate goes with the label, what is left of the label is shuffled among the cells, within strata.

    The covariate spreads the weight of the sum over more cells than the group's. That changes the tails of rare genes,
    and draws of 0 and 1 would not show it.
    """

    def draw(self, n_draws: int) -> Iterator[Scored]:
        contrast = self.fit.contrast
        positions = contrast.sides.exchanged()
        left = (np.arange(len(positions)) < self.n_drawn.sum()) - contrast.explained[positions]
        share = contrast.share[contrast.strata[positions]]
        powers = contrast.powers(positions)
        labels = np.empty((n_draws, len(positions)))
        for members, n_drawn in zip(self.strata, self.n_drawn, strict=True):
            # A stratum's labels must still add up to its own cells.
            within = left[members] + (n_drawn - left[members].sum()) / len(members)
            labels[:, members] = self.rng.permuted(np.tile(within, (n_draws, 1)), axis=1)
        # This is zero for labels of 0 and 1.
        bent = labels * (labels - 1)
        return self._score(labels, (bent * (labels + 1 - 3 * share)) @ powers, bent @ self.loads)


class Multipliers:
    """Totals are drawn from a normal distribution, with the correlations that the witnesses show."""

    name = "multiplier"

    def __init__(
        self, fit: GeneFit, total: Array, selves: Array, witnesses: Array, n_seen: Array, rng: np.random.Generator
    ) -> None:
        """`witnesses` are their weighted residuals, which are overwritten. `n_seen` is how many have each gene."""
        self.rng = rng
        self.weights = fit.weights.astype(np.float32)
        lengths = np.sqrt(np.einsum("ig,ig->g", witnesses, witnesses))
        self.rare = (n_seen < _FEWEST_WITNESSES) | (lengths == 0)
        self.loadings = np.divide(witnesses, np.where(self.rare, np.inf, lengths), out=witnesses)
        self.selves = np.einsum("ig,ig,g->i", self.loadings, self.loadings, self.weights)

        depth = fit.contrast.observed_depth()
        broad = ((total**2 - selves) / fit.scale**2) @ fit.weights / np.maximum(depth.poisson, depth.excess)
        self._observed = Scored(fit.normal_scores(np.array([total / fit.scale], np.float32), depth), broad)

    def observed(self) -> Scored:
        return self._observed

    def weakened(self) -> Iterator[Scored]:
        """In so large a group no one cell matters."""
        yield self._observed

    def draw(self, n_draws: int) -> Iterator[Scored]:
        for first in range(0, n_draws, 128):
            n_batch = min(128, n_draws - first)
            multipliers = self.rng.standard_normal((n_batch, len(self.loadings)), np.float32)
            z = multipliers @ self.loadings
            z[:, self.rare] = self.rng.standard_normal((n_batch, self.rare.sum()), np.float32)
            yield Scored(z, z**2 @ self.weights - multipliers**2 @ self.selves - self.weights[self.rare].sum())


def _batches(n_draws: int, n_genes: int) -> Iterator[slice]:
    step = max(_BATCH_VALUES // n_genes, 8)
    return (slice(first, first + step) for first in range(0, n_draws, step))


def _quick_to_add(values: Block, dtype: type) -> Block:
    if not sparse.issparse(values):
        return values.astype(dtype, copy=False)
    values = sparse.csr_array((values.data.astype(dtype), values.indices, values.indptr), values.shape)
    n_values = values.shape[0] * values.shape[1]
    return values.toarray() if n_values <= min(values.nnz / _SPARSE_DENSITY, _MOST_DENSE_VALUES) else values


def _sum_rows(values: Block, labels: Array, compiled: bool = False) -> Array:
    """Draws × columns. `labels` are each draw's positions of the rows to add or, as floats, its weights of all rows."""
    if labels.dtype.kind == "f":
        return np.ascontiguousarray(labels.astype(values.dtype, copy=False) @ values)
    n_draws, n_chosen = labels.shape
    if not sparse.issparse(values):
        chooser = (np.ones(labels.size, values.dtype), labels.ravel(), n_chosen * np.arange(n_draws + 1))
        return sparse.csr_array(chooser, (n_draws, len(values))) @ values
    sums = np.zeros((n_draws, values.shape[1]), values.dtype)
    if compiled:
        from ...._read import csr

        csr.add_chosen_rows(*csr_parts(values), labels, sums)
        return sums
    step = max(_GATHERED_VALUES * values.shape[0] // (n_chosen * max(values.nnz, 1)), 1)
    for first in range(0, n_draws, step):
        rows = values[labels[first : first + step].ravel()]
        # Read as one row, a draw's cells hold each gene several times, and `toarray` adds those up.
        out = sums[first : first + step]
        sparse.csr_array((rows.data, rows.indices, rows.indptr[::n_chosen]), out.shape).toarray(out=out)
    return sums
