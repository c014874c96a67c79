"""Two-sample tests that scale the genes: Srivastava–Du, the block test and Hotelling's T².

Each sums Hotelling's T² over blocks of genes: single genes, some genes, or all. With Q an orthonormal basis of
a block's values and c the contrast, T² = νh/(1 − h) for h = ‖Qᵀc‖². Q does not depend on the labels, so one
basis serves every relabelling.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from ..._errors import Untestable, check_choice, check_count
from ..._labels import Labels
from ..._nulls import NORMAL, Calibration, Distribution, Null, leans_on_normality, random_contrasts, resample
from ..._read import Run, View, gather, hold, kept_if_small
from ..._study import Design, column_squares
from ..._summaries import has_few_units, pooled_tiles, varying
from ..._types import Array
from ..outcome import Outcome, dropped_genes
from .method import Method

#: A size for consecutive blocks (None: the default), "correlation", or a block number for each gene.
Blocks: TypeAlias = int | Literal["correlation"] | Array | None

METHODS = {name: Method(None, None, two_sample=True) for name in ("srivastava_du", "block_hotelling", "hotelling")}

LARGEST_DEFAULT_BLOCK = 128
#: Genes are read, and correlated ones sought, in windows of this many.
WINDOW = 2048
_LINK = 0.5
_SEPARATED = 1 - 1e-12


@dataclass(frozen=True, eq=False)
class _Window:
    #: The blocks' bases side by side, and the number of columns in each.
    bases: Array
    ranks: Array
    #: The observed contrast, in the same coordinates.
    contrast: Array
    n_constant: int
    n_dependent: int

    def shares(self, contrasts: Array) -> Array:
        squared = (contrasts @ self.bases) ** 2
        if len(self.ranks) == squared.shape[1]:
            return squared
        return np.add.reduceat(squared, np.cumsum(self.ranks) - self.ranks, axis=1)


def resolve_blocks(blocks: Any, genes: Labels, kept: Array, null: Null) -> Blocks:
    """Check the caller's `blocks`. Lists of genes become a block number for each of the `kept` genes."""
    if blocks is None:
        return None
    if isinstance(blocks, str):
        check_choice("blocks", blocks, ("correlation",))
        if null.kind == "asymptotic":
            raise ValueError("Blocks found from the data have no valid asymptotic null; use null='permutation'.")
        return "correlation"
    if not isinstance(blocks, Iterable):
        return check_count("blocks", blocks, 1)
    numbers = genes.partition(blocks, "blocks", smallest=1)
    return np.where(numbers >= 0, numbers, len(numbers) + np.arange(len(numbers)))[kept]


def whitened_test(view: View, design: Design, method: str, kind: str, null: Null, run: Run, blocks: Blocks) -> Outcome:
    n_units = len(design.units)
    nu = design.weights.residual_df
    if null.kind == "cumulant":
        raise Untestable(f"{method} has no cumulant null; use null='permutation' or method='chen_qin'.")
    resampled = kind in ("permutation", "rotation")
    on_units = resampled or has_few_units(n_units, run)
    given = method == "hotelling" or isinstance(blocks, np.ndarray)
    if method == "srivastava_du" and nu < 3:
        raise Untestable(f"{method} needs 3 residual degrees of freedom, not {nu}; use method='unirep'.")
    windows = _partition(view.n_genes, method, nu, blocks)
    largest = _default_size(nu) if isinstance(blocks, str) else 0

    def read() -> Iterator[_Window]:
        views = hold(view.take(np.sort(design.units)), 1, [genes for genes, _ in windows], run)
        for (_, labels), part in zip(windows, views, strict=True):
            values, contrast = (_from_units if on_units else _from_scatter)(part, design, run)
            yield _whiten(values, contrast, labels, largest)

    whitened = kept_if_small(read, 8 * n_units * view.n_genes, run) if resampled else read
    if method == "srivastava_du":
        found = _srivastava_du(whitened(), nu) if on_units else _srivastava_du_tiled(view, design, run)
    else:
        found = _block_sum(whitened(), nu, given)
    observed = (found.total - found.centre) / found.scale

    if resampled:
        scheme, contrasts = random_contrasts(design, kind)

        def of_draws(draws: Array) -> Array:
            drawn = contrasts(draws)[:, :, 0]
            total = np.zeros(len(draws))
            for window in whitened():
                for at in range(0, len(drawn), 512):
                    total[at : at + 512] += _t_squared(window.shares(drawn[at : at + 512]), nu).sum(axis=1)
            return (total - found.centre) / found.scale

        calibration = resample(kind, scheme, of_draws, observed, null, n_units * view.n_genes / 10)
    else:
        note = leans_on_normality("Confirm it with method='chen_qin'.") if kind != "asymptotic" else ""
        calibration = Calibration.published(found.published, observed, note)
    method = "hotelling" if found.published.family == "f" else method
    return Outcome(method, n_units, found.n_genes, observed, calibration, found.published, found.notes)


@dataclass(frozen=True)
class _Sum:
    """The sum of T², and what standardises it."""

    total: float
    centre: float
    scale: float
    published: Distribution
    n_genes: int
    notes: list[str]


def _t_squared(shares: Array, nu: int) -> Array:
    """A block with no variation within groups counts as nothing."""
    return np.where(shares < _SEPARATED, nu * shares / np.maximum(1 - shares, 1e-300), 0)


def _separated(count: int) -> list[str]:
    return [f"{count} gene(s) that differ between the groups, but not within them, left out."] if count else []


def _default_size(nu: int) -> int:
    return max(min(nu - 6, LARGEST_DEFAULT_BLOCK), 1)


def _partition(n_genes: int, method: str, nu: int, blocks: Blocks) -> list[tuple[Array, Array]]:
    """Windows of whole blocks: the genes of each, and their block numbers."""
    if method == "hotelling":
        labels = np.zeros(n_genes, dtype=int)
    elif isinstance(blocks, np.ndarray):
        labels = np.unique(blocks, return_inverse=True)[1]
    elif method == "srivastava_du" or isinstance(blocks, str):
        labels = np.arange(n_genes)
    else:
        labels = np.arange(n_genes) // (blocks or _default_size(nu))
    sizes = np.bincount(labels)
    if len(sizes) == 1 and method != "srivastava_du":
        if n_genes > nu:
            raise Untestable(
                f"Hotelling's T² needs no more genes than residual degrees of freedom, and there are {n_genes} "
                f"against {nu}; use method='chen_qin', or 'block_hotelling' with smaller blocks."
            )
    elif method == "block_hotelling" and sizes.max() > nu - 4:
        raise Untestable(
            f"A block of {sizes.max()} genes needs {sizes.max() + 4} residual degrees of freedom, and there are "
            f"{nu}; use smaller blocks, or method='unirep'."
        )
    window = ((np.cumsum(sizes) - sizes) // WINDOW)[labels]
    return [(np.flatnonzero(window == w), labels[window == w]) for w in np.unique(window)]


def _from_units(view: View, design: Design, run: Run) -> tuple[Array, Array]:
    run.reserve(32.0 * view.n_rows * view.n_genes, "Resampling a scale-free test", "use null='asymptotic'")
    values = gather(view, run)[np.argsort(np.argsort(design.units))]
    raw = column_squares(values)
    values -= values[0].copy()
    values -= design.nuisance @ (design.nuisance.T @ values)
    values[:, ~varying(column_squares(values), raw)] = 0
    return values, design.tested[:, 0]


def _from_scatter(view: View, design: Design, run: Run) -> tuple[Array, Array]:
    """For many units, a few rows with the same cross-products: a root of V, and then the effect."""
    run.reserve(32.0 * view.n_genes**2, f"A block of {view.n_genes:,} genes", "use smaller blocks")
    fit, tiles = pooled_tiles(view, np.argsort(np.argsort(design.units)), design.basis, run)
    scatter = np.vstack([products.image for _, products in tiles])
    varies = varying(scatter.diagonal(), column_squares(fit))
    scale = np.sqrt(np.where(varies, scatter.diagonal(), np.inf))
    eigenvalues, vectors = np.linalg.eigh(scatter / scale / scale[:, None])
    keep = eigenvalues > 1e-12 * max(eigenvalues[-1], 1)
    root = (vectors[:, keep] * np.sqrt(eigenvalues[keep])).T * np.where(varies, scale, 0)
    values = np.vstack([root, fit[-1] * varies])
    return values, np.eye(len(values))[-1]


def _whiten(values: Array, contrast: Array, labels: Array, largest_found: int) -> _Window:
    norms = np.sqrt(column_squares(values))
    varies = norms > 0
    values = values[:, varies] / norms[varies]
    labels = labels[varies]
    n_constant = int((~varies).sum())
    if largest_found:
        members: Sequence[Array] = _chains(values.T @ values, largest_found)
    elif len(np.unique(labels)) == len(labels):
        return _Window(values, np.ones(len(labels), dtype=int), contrast, n_constant, 0)
    else:
        members = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    bases = [values[:, :0]]
    for genes in members:
        left, singular, _ = np.linalg.svd(values[:, genes], full_matrices=False)
        bases.append(left[:, singular > 1e-6])
    ranks = np.array([basis.shape[1] for basis in bases[1:]], dtype=int)
    return _Window(np.hstack(bases), ranks, contrast, n_constant, len(labels) - int(ranks.sum()))


def _chains(correlations: Array, largest: int) -> list[Array]:
    """Blocks in which each gene has a correlation of at least ½, of either sign, with the one before it."""
    strength = np.abs(correlations).round(9)
    free = np.ones(len(correlations), dtype=bool)
    chains = []
    for first in range(len(free)):
        chain: list[int] = []
        gene = first
        while free[gene] and len(chain) < largest and (not chain or strength[chain[-1], gene] >= _LINK):
            chain.append(gene)
            free[gene] = False
            gene = int((strength[gene] * free).argmax())
        if chain:
            chains.append(np.array(chain))
    return chains


def _block_sum(windows: Iterator[_Window], nu: int, given: bool) -> _Sum:
    parts = [(w.shares(w.contrast[None])[0], w.ranks, [w.n_constant], [w.n_dependent]) for w in windows]
    shares, q, constant, dependent = (np.concatenate(column) for column in zip(*parts, strict=True))
    separated = shares >= _SEPARATED
    if (given and dependent.sum()) or (separated & (q > 1)).any() or separated.all():
        raise Untestable(
            "A block is singular: within groups, some of its genes are duplicates or combinations of others; "
            "drop those genes, or use method='srivastava_du' or 'chen_qin'."
        )
    notes = dropped_genes(int(constant.sum())) + _separated(int(separated.sum()))
    if dependent.sum():
        notes.append(f"{dependent.sum()} genes that repeat others in their block left out.")
    total = float(_t_squared(shares, nu).sum())
    q = q[~separated].astype(float)
    if len(q) == 1:
        p = q[0]
        return _Sum(total, 0, nu * p / (nu - p + 1), Distribution("f", p, nu - p + 1), int(p), notes)
    variance = (2 * nu**2 * (nu - 1) * q / ((nu - q - 1) ** 2 * (nu - q - 3))).sum()
    return _Sum(total, (nu * q / (nu - q - 1)).sum(), math.sqrt(variance), NORMAL, int(q.sum()), notes)


def _srivastava_du(windows: Iterator[_Window], nu: int) -> _Sum:
    total = 0.0
    n_genes = 0
    n_constant = 0
    n_separated = 0
    gram = np.zeros(())
    for window in windows:
        along = window.contrast @ window.bases
        keep = along**2 < _SEPARATED
        residuals = (window.bases - np.outer(window.contrast, along))[:, keep] / np.sqrt(1 - along[keep] ** 2)
        gram = gram + residuals @ residuals.T
        total += float(_t_squared(along**2, nu).sum())
        n_genes = n_genes + int(keep.sum())
        n_separated = n_separated + int((~keep).sum())
        n_constant += window.n_constant
    found = _standardise_diagonal(total, float(np.vdot(gram, gram)), n_genes, n_constant, nu)
    found.notes.extend(_separated(n_separated))
    return found


def _srivastava_du_tiled(view: View, design: Design, run: Run) -> _Sum:
    nu = design.weights.residual_df
    trace_sq = 0.0
    fit, tiles = pooled_tiles(view, design.units, design.basis, run)
    for frame, products in tiles:
        varies = varying(products.squares, column_squares(fit))
        inverse = varies / np.where(varies, products.squares, 1)
        trace_sq += float(inverse[frame.tile] @ products.image**2 @ inverse)
    return _standardise_diagonal(nu * fit[-1] ** 2 @ inverse, trace_sq, int(varies.sum()), int((~varies).sum()), nu)


def _standardise_diagonal(total: float, trace_sq: float, p: int, n_constant: int, nu: int) -> _Sum:
    """`trace_sq` is tr R² for the pooled correlation matrix R of the p genes."""
    if p == 0 or trace_sq <= p**2 / nu * (1 + 1e-12):
        raise Untestable("Too few genes vary within groups for srivastava_du; use method='chen_qin'.")
    variance = 2 * (trace_sq - p**2 / nu) * (1 + trace_sq / p**1.5)
    return _Sum(float(total), nu * p / (nu - 2), math.sqrt(variance), NORMAL, p, dropped_genes(n_constant))
