"""Are two sets of genes independent? T₁ = n·b₁₂ / √(2 b₁₁ b₂₂), where bᵢⱼ estimates ‖Σᵢⱼ‖²."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._errors import Untestable, preview
from ..._labels import Labels
from ..._nulls import (
    NORMAL,
    Calibration,
    Null,
    Shuffles,
    choose_for_independence,
    resample,
)
from ..._read import Run, View
from ..._study import Design, column_squares
from ..._summaries import pooled_tiles, prefers_gram, varying
from ..._types import Array
from ..outcome import Outcome, dropped_genes
from .pool import TOO_FEW_VARY, StructureTest, likelihood_ratio, read_grams, unbiased, whole_scatter


def two_sets(labels: Labels, kept: Array, genes: Any, other: Any) -> tuple[Array, Array]:
    """Which of the `kept` genes are in either set, and which of those are in the first."""
    first = np.isin(kept, labels.locate(genes, "genes"))
    second = ~first if other is None else np.isin(kept, labels.locate(other, "other"))
    if (first & second).any():
        raise ValueError(f"genes and other must not overlap; both hold {preview(labels.names[kept[first & second]])}.")
    if not (first.any() and second.any()):
        raise ValueError("genes and other must each hold at least one gene.")
    return np.flatnonzero(first | second), first[first | second]


class IndependenceTest(StructureTest):
    """`first` marks the genes of one set; the response's other genes are the second."""

    def __init__(self, method: str, first: Array, scale: bool) -> None:
        super().__init__(method)
        self.first = first
        self.scale = bool(scale)

    def test_pool(self, view: View, pool: Design, null: Null, run: Run) -> Outcome:
        if self.method == "srivastava_reid":
            return _srivastava_reid(view, pool, self.first, self.scale, null, run)
        scatter = whole_scatter(view, pool, run)
        sets = (self.first, ~self.first)
        log_ratio = np.linalg.slogdet(scatter)[1] - sum(np.linalg.slogdet(scatter[s][:, s])[1] for s in sets)
        chi2 = float(-(pool.residual_df - 2 - view.n_genes / 2) * log_ratio)
        return likelihood_ratio(self.method, chi2, float(sets[0].sum() * sets[1].sum()), pool, view.n_genes)


def _srivastava_reid(view: View, pool: Design, first: Array, scale: bool, null: Null, run: Run) -> Outcome:
    n = pool.residual_df
    n_units = len(pool.units)
    permutes = choose_for_independence(n_units, null, run) == "permutation"
    if permutes or prefers_gram(n_units, view.n_genes, run):
        sums = read_grams(view, pool, (~first).astype(int), scale, run)
        grams = [sums["0 inner"], sums["1 inner"]]
        n_constant = sums["constant"]
        traces = np.array([gram.trace() for gram in grams])
        squares = np.array([[np.vdot(a, b) for a in grams] for b in grams])
    else:
        squares = np.zeros((2, 2))
        fit, tiles = pooled_tiles(view, pool.units, pool.basis, run)
        for frame, products in tiles:
            varies = varying(products.squares, column_squares(fit))
            weights = np.stack([first, ~first]) * varies / np.where(varies & scale, products.squares, 1)
            squares += weights[:, frame.tile] @ products.image**2 @ weights.T
        traces = weights @ products.squares
        n_constant = int((~varies).sum())

    own = unbiased(squares.diagonal(), traces, traces, n)
    if (own <= 1e-12 * (traces / n) ** 2).any():
        raise Untestable(TOO_FEW_VARY)

    def statistic(between: Array | float) -> Array:
        return n * unbiased(between, traces[0], traces[1], n) / math.sqrt(2 * own.prod())

    z = float(statistic(squares[0, 1]))
    calibration = Calibration.published(NORMAL, z)
    if permutes:
        from ..._nulls import loops

        scheme = Shuffles.of(pool.levels, pool.strata)
        calibration = resample(
            "permutation",
            scheme,
            lambda d: statistic(loops.realign(grams[0], grams[1], d)),
            z,
            null,
            n_units**2,
        )
    dropped = n_constant if scale else 0
    return Outcome("srivastava_reid", n_units, view.n_genes - dropped, z, calibration, NORMAL, dropped_genes(dropped))
