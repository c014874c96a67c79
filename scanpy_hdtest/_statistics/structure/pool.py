"""What both tests share: units whose covariance is pooled within groups, and ways to read it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from ..._errors import Untestable, attempt, check_choice
from ..._nulls import NORMAL, Calibration, Distribution, Null, leans_on_normality
from ..._read import Run, Sums, View, gene_panels, hold
from ..._study import Design, Hypothesis, column_squares
from ..._summaries import accumulate_grams, pooled_tiles, varying
from ..._types import Array, Block
from ..outcome import Outcome
from ..statistic import Outcomes, Statistic

TOO_FEW_VARY = "Too few of the genes vary among the units for their covariance to be tested."


class StructureTest(Statistic):
    def __init__(self, method: str) -> None:
        check_choice("method", method, ("srivastava_reid", "likelihood_ratio", "likelihood_ratio_normal"))
        self.method = method

    def test_pool(self, view: View, pool: Design, null: Null, run: Run) -> Outcome:
        raise NotImplementedError

    def check(self, hypothesis: Hypothesis, null: Null, run: Run) -> Hypothesis:
        if null.kind == "permutation" and self.method != "srivastava_reid":
            raise ValueError("The likelihood ratios have only null='asymptotic'; use method='srivastava_reid'.")
        n_units = int(hypothesis.sizes.sum())
        if n_units - len(hypothesis.sizes) < 3:
            raise Untestable(f"The test needs 3 more units than groups, and there are {n_units} units.")
        return hypothesis

    def test(self, view: View, genes: Array, hypotheses: Mapping[int, Hypothesis], null: Null, run: Run) -> Outcomes:
        if self.method == "srivastava_reid":
            remedy = "To permute instead, take fewer units or pass null='permutation'."
        else:
            remedy = "Confirm it with method='srivastava_reid'."
        selections = [np.sort(hypothesis.units) for hypothesis in hypotheses.values()]
        views = hold(view, 0, selections, run)
        for (key, hypothesis), selection, part in zip(hypotheses.items(), selections, views, strict=True):
            units, groups = hypothesis.in_order()
            outcome = attempt(
                self.test_pool, part, Design.of_strata(np.searchsorted(selection, units), groups), null, run
            )
            if null.kind == "auto" and isinstance(outcome, Outcome) and outcome.calibration.null == "asymptotic":
                outcome.notes.append(leans_on_normality(remedy))
            yield key, outcome


def unbiased(squares: Array | float, left: Array | float, right: Array | float, n: int) -> Array:
    """b(i, j), from ‖Vᵢⱼ‖² and the traces of Vᵢᵢ and Vⱼⱼ."""
    return np.asarray((squares - left * right / n) / ((n - 1) * (n + 2)))


def read_grams(view: View, pool: Design, sets: Array, scale: bool, run: Run) -> Sums:
    """The residual Gram matrix of each set of genes, and the residuals' sums over genes."""
    order = np.argsort(np.argsort(pool.units))
    kernel = partial(_add_residual_grams, order, pool.basis, sets, scale)
    return accumulate_grams(view.take(np.sort(pool.units)), kernel, len(order), run)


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


def whole_scatter(view: View, pool: Design, run: Run) -> Array:
    """V, for a likelihood ratio."""
    m = view.n_genes
    n = pool.residual_df
    if m > n or n < 3 + m / 2:
        raise Untestable(
            f"A likelihood ratio needs fewer genes than units, and there are {m} genes for {n} residual "
            "degrees of freedom; use method='srivastava_reid'."
        )
    run.reserve(32.0 * m**2, f"The covariance of {m:,} genes", "use method='srivastava_reid'")
    fit, tiles = pooled_tiles(view, pool.units, pool.basis, run)
    scatter = np.vstack([products.image for _, products in tiles])
    deviations = np.sqrt(np.maximum(scatter.diagonal(), 0))
    if not varying(deviations**2, column_squares(fit)).all() or (
        np.linalg.eigvalsh(scatter / deviations / deviations[:, None])[0] < 1e-11
    ):
        raise Untestable(
            "The covariance is singular: some genes are constant or repeat others; use method='srivastava_reid'."
        )
    return scatter


def likelihood_ratio(method: str, chi2: float, df: float, pool: Design, n_genes: int) -> Outcome:
    statistic = chi2
    published = Distribution("chi2", df)
    if method == "likelihood_ratio_normal":
        statistic = (chi2 - df) / math.sqrt(2 * df)
        published = NORMAL
    return Outcome(method, len(pool.units), n_genes, statistic, Calibration.published(published, statistic), published)
