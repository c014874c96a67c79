"""Tests of covariance structure (Srivastava and Reid, 2012): independence, and intraclass correlation."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._errors import Untestable, preview
from .._labels import Labels
from .._nulls import AFFORDABLE, NORMAL, Calibration, Null, Reference, Shuffles, resample
from .._read import Run, Sums, View, gene_panels
from .._study import column_squares, indicator
from .._summaries import accumulate_grams, gram_bytes, pooled_tiles, prefers_gram, varying
from .._types import Array, Block
from .outcome import LEANS_ON_NORMALITY, Outcome, dropped_genes

STRUCTURE_METHODS = ("srivastava_reid", "likelihood_ratio", "likelihood_ratio_normal")
INDEPENDENCE_NULLS = ("auto", "asymptotic", "permutation")
VARIANTS = ("printed", "tabulated")
_NO_VARIATION = "Too few of the genes vary among the units for their covariance to be tested."


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows of a view, in the order that resampling takes them, and the groups that each have a mean."""

    rows: Array
    groups: Array

    def __post_init__(self) -> None:
        if self.residual_df < 3:
            raise Untestable(f"The test needs 3 more units than groups, and there are {len(self.rows)} units.")

    @property
    def residual_df(self) -> int:
        return len(self.rows) - len(np.unique(self.groups))

    @property
    def basis(self) -> Array:
        members = indicator(np.unique(self.groups, return_inverse=True)[1])
        return members / np.sqrt(members.sum(axis=0))


def two_sets(labels: Labels, kept: Array, genes: Any, other: Any) -> tuple[Array, Array]:
    """Which of the `kept` genes are in either set, and which of those are in the first."""
    first = np.isin(kept, labels.locate(genes, "genes"))
    second = ~first if other is None else np.isin(kept, labels.locate(other, "other"))
    if (first & second).any():
        raise ValueError(f"genes and other must not overlap; both hold {preview(labels.names[kept[first & second]])}.")
    if not (first.any() and second.any()):
        raise ValueError("genes and other must each hold at least one gene.")
    return np.flatnonzero(first | second), first[first | second]


def _unbiased(squares: Array | float, left: Array | float, right: Array | float, n: int) -> Array:
    """b(i, j), from ‖Vᵢⱼ‖² and the traces of Vᵢᵢ and Vⱼⱼ."""
    return np.asarray((squares - left * right / n) / ((n - 1) * (n + 2)))


def _read_grams(view: View, sample: Sample, sets: Array, scale: bool, run: Run) -> Sums:
    """The residual Gram matrix of each set of genes, and the residuals' sums over genes."""
    order = np.argsort(np.argsort(sample.rows))
    kernel = partial(_add_residual_grams, order, sample.basis, sets, scale)
    return accumulate_grams(view.take(np.sort(sample.rows)), kernel, len(order), run)


def _add_residual_grams(
    order: Array, basis: Array, sets: Array, scale: bool, sums: Sums, block: Block, start: int
) -> None:
    for panel, genes in gene_panels(block, start):
        raw = column_squares(panel)
        panel = panel[order]
        panel -= basis @ (basis.T @ panel)
        squares = column_squares(panel)
        constant = ~varying(squares, raw)
        panel *= ~constant / np.sqrt(np.where(constant | (not scale), 1, squares))
        sums.add("constant", int(constant.sum()))
        sums.add("sum", panel.sum(axis=1))
        for which in range(sets.max() + 1):
            part = panel[:, sets[genes] == which]
            sums.add(f"{which} inner", part @ part.T)


def _whole_scatter(view: View, sample: Sample, run: Run) -> Array:
    """V, for a likelihood ratio."""
    m = view.n_genes
    n = sample.residual_df
    if m > n or n < 3 + m / 2:
        raise Untestable(
            f"A likelihood ratio needs fewer genes than units, and there are {m} genes for {n} residual "
            "degrees of freedom; use method='srivastava_reid'."
        )
    run.reserve(32.0 * m**2, f"The covariance of {m:,} genes", "use method='srivastava_reid'")
    fit, tiles = pooled_tiles(view, sample.rows, sample.basis, run)
    scatter = np.vstack([products.image for _, products in tiles])
    deviations = np.sqrt(np.maximum(scatter.diagonal(), 0))
    if not varying(deviations**2, column_squares(fit)).all() or (
        np.linalg.eigvalsh(scatter / deviations / deviations[:, None])[0] < 1e-11
    ):
        raise Untestable(
            "The covariance is singular: some genes are constant or repeat others; use method='srivastava_reid'."
        )
    return scatter


def _likelihood_ratio(method: str, chi2: float, df: float, sample: Sample, n_genes: int) -> Outcome:
    statistic = chi2
    reference = Reference("chi2", df)
    if method == "likelihood_ratio_normal":
        statistic = (chi2 - df) / math.sqrt(2 * df)
        reference = NORMAL
    return Outcome(method, len(sample.rows), n_genes, statistic, Calibration.published(reference, statistic), reference)


def _with_caution(outcome: Outcome, null: Null) -> Outcome:
    if null.kind == "auto" and outcome.calibration.null == "asymptotic":
        outcome.notes.append(LEANS_ON_NORMALITY)
    return outcome


def independence_test(
    view: View, sample: Sample, first: Array, method: str, scale: bool, null: Null, run: Run
) -> Outcome:
    """`first` marks the genes of one set; the view's other genes are the second."""
    n = sample.residual_df
    n_units = len(sample.rows)
    if method != "srivastava_reid":
        if null.kind == "permutation":
            raise ValueError("The likelihood ratios have only null='asymptotic'; use method='srivastava_reid'.")
        scatter = _whole_scatter(view, sample, run)
        log_ratio = np.linalg.slogdet(scatter)[1] - sum(np.linalg.slogdet(scatter[s][:, s])[1] for s in (first, ~first))
        chi2 = float(-(n - 2 - view.n_genes / 2) * log_ratio)
        return _with_caution(
            _likelihood_ratio(method, chi2, float(first.sum() * (~first).sum()), sample, view.n_genes), null
        )

    affordable = n_units**2 <= AFFORDABLE and gram_bytes(n_units) <= run.summary_bytes
    permutes = null.kind == "permutation" or (null.kind == "auto" and affordable)
    if permutes or prefers_gram(n_units, view.n_genes, run):
        sums = _read_grams(view, sample, (~first).astype(int), scale, run)
        grams = [sums["0 inner"], sums["1 inner"]]
        n_constant = sums["constant"]
        traces = np.array([gram.trace() for gram in grams])
        squares = np.array([[np.vdot(a, b) for a in grams] for b in grams])
    else:
        squares = np.zeros((2, 2))
        fit, tiles = pooled_tiles(view, sample.rows, sample.basis, run)
        for frame, products in tiles:
            varies = varying(products.squares, column_squares(fit))
            weights = np.stack([first, ~first]) * varies / np.where(varies & scale, products.squares, 1)
            squares += weights[:, frame.tile] @ products.image**2 @ weights.T
        traces = weights @ products.squares
        n_constant = int((~varies).sum())

    own = _unbiased(squares.diagonal(), traces, traces, n)
    if (own <= 1e-12 * (traces / n) ** 2).any():
        raise Untestable(_NO_VARIATION)

    def statistic(between: Array | float) -> Array:
        return n * _unbiased(between, traces[0], traces[1], n) / math.sqrt(2 * own.prod())

    z = float(statistic(squares[0, 1]))
    calibration = Calibration.published(NORMAL, z)
    if permutes:
        from .._nulls import loops

        scheme = Shuffles.of(np.arange(n_units), sample.groups)
        calibration = resample(
            "permutation",
            scheme,
            lambda d: statistic(loops.realign(grams[0], grams[1], d)),
            z,
            null,
            n_units**2,
        )
    dropped = n_constant if scale else 0
    return _with_caution(
        Outcome(method, n_units, view.n_genes - dropped, z, calibration, NORMAL, dropped_genes(dropped)), null
    )


def intraclass_test(view: View, sample: Sample, method: str, variant: str, null: Null, run: Run) -> Outcome:
    """The first coordinate is the genes' sum over √m, and the other m − 1 are set 2."""
    n = sample.residual_df
    m = view.n_genes
    if m < 2:
        raise Untestable("The intraclass test needs at least 2 genes.")
    if method != "srivastava_reid":
        scatter = _whole_scatter(view, sample, run)
        v11 = scatter.sum() / m
        log_ratio = (
            np.linalg.slogdet(scatter)[1] - math.log(v11) - (m - 1) * math.log((scatter.trace() - v11) / (m - 1))
        )
        factor = n - 1 - m * (m + 1) ** 2 * (2 * m - 3) / (6 * (m - 1) * (m**2 + m - 4))
        return _with_caution(
            _likelihood_ratio(method, float(-factor * log_ratio), m * (m + 1) / 2 - 2, sample, m), null
        )

    if prefers_gram(len(sample.rows), m, run):
        sums = _read_grams(view, sample, np.zeros(m, dtype=int), False, run)
        gram = sums["0 inner"]
        first = sums["sum"] / math.sqrt(m)
        trace = gram.trace()
        squares = np.vdot(gram, gram)
        v11 = first @ first
        first_row = first @ gram @ first
    else:
        squares = v11 = first_row = 0.0
        fit, tiles = pooled_tiles(view, sample.rows, sample.basis, run)
        for _, products in tiles:
            row_sums = products.image.sum(axis=1)
            squares += np.vdot(products.image, products.image)
            v11 = v11 + row_sums.sum() / m
            first_row = first_row + row_sums @ row_sums / m
        trace = products.squares.sum() * varying(products.squares, column_squares(fit)).any()
    rest = trace - v11
    b22 = float(_unbiased(squares - 2 * first_row + v11**2, rest, rest, n))
    if trace <= 0 or v11 <= 1e-12 * trace or b22 <= 1e-12 * (trace / n) ** 2:
        raise Untestable(_NO_VARIATION + " Their sum must vary too.")
    f1 = _unbiased(first_row - v11**2, v11, rest, n) / math.sqrt(2 * v11**2 * b22 / ((n - 1) * (n + 2)))
    sphericity = (rest / n) ** 2 / ((m - 1) * b22)
    f2 = (1 - sphericity) / 2 if variant == "printed" else (1 / sphericity - 1) / 2
    z = float(n * (f1 + f2) / math.sqrt(2))
    return _with_caution(Outcome(method, len(sample.rows), m, z, Calibration.published(NORMAL, z), NORMAL), null)
