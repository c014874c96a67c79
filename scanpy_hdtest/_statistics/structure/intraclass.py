"""Are all variances equal, and all correlations? T₂ = n(F₁ + F₂)/√2.

The first coordinate is the genes' sum over √m. F₁ tests that the other m − 1 are independent of it, and F₂ that they
are spherical.
"""

from __future__ import annotations

import math

import numpy as np

from ..._errors import Untestable, check_choice
from ..._nulls import (
    NORMAL,
    Calibration,
    Null,
)
from ..._read import Run, View
from ..._study import Design, column_squares
from ..._summaries import pooled_tiles, prefers_gram, varying
from ..outcome import Outcome
from .pool import TOO_FEW_VARY, StructureTest, likelihood_ratio, read_grams, unbiased, whole_scatter


class IntraclassTest(StructureTest):
    def __init__(self, method: str, variant: str) -> None:
        super().__init__(method)
        check_choice("variant", variant, ("printed", "tabulated"))
        self.variant = variant

    def test_pool(self, view: View, pool: Design, null: Null, run: Run) -> Outcome:
        n = pool.residual_df
        m = view.n_genes
        if m < 2:
            raise Untestable("The intraclass test needs at least 2 genes.")
        if self.method == "srivastava_reid":
            return _srivastava_reid(view, pool, self.variant, run)
        scatter = whole_scatter(view, pool, run)
        v11 = scatter.sum() / m
        log_ratio = (
            np.linalg.slogdet(scatter)[1] - math.log(v11) - (m - 1) * math.log((scatter.trace() - v11) / (m - 1))
        )
        factor = n - 1 - m * (m + 1) ** 2 * (2 * m - 3) / (6 * (m - 1) * (m**2 + m - 4))
        return likelihood_ratio(self.method, float(-factor * log_ratio), m * (m + 1) / 2 - 2, pool, m)


def _srivastava_reid(view: View, pool: Design, variant: str, run: Run) -> Outcome:
    n = pool.residual_df
    m = view.n_genes
    if prefers_gram(len(pool.units), m, run):
        sums = read_grams(view, pool, np.zeros(m, dtype=int), False, run)
        gram = sums["0 inner"]
        first = sums["sum"] / math.sqrt(m)
        trace = gram.trace()
        squares = np.vdot(gram, gram)
        v11 = first @ first
        first_row = first @ gram @ first
    else:
        squares = v11 = first_row = 0.0
        fit, tiles = pooled_tiles(view, pool.units, pool.basis, run)
        for _, products in tiles:
            row_sums = products.image.sum(axis=1)
            squares += np.vdot(products.image, products.image)
            v11 = v11 + row_sums.sum() / m
            first_row = first_row + row_sums @ row_sums / m
        trace = products.squares.sum() * varying(products.squares, column_squares(fit)).any()
    rest = trace - v11
    b22 = float(unbiased(squares - 2 * first_row + v11**2, rest, rest, n))
    if trace <= 0 or v11 <= 1e-12 * trace or b22 <= 1e-12 * (trace / n) ** 2:
        raise Untestable(TOO_FEW_VARY + " Their sum must vary too.")
    f1 = unbiased(first_row - v11**2, v11, rest, n) / math.sqrt(2 * v11**2 * b22 / ((n - 1) * (n + 2)))
    sphericity = (rest / n) ** 2 / ((m - 1) * b22)
    f2 = (1 - sphericity) / 2 if variant == "printed" else (1 / sphericity - 1) / 2
    z = float(n * (f1 + f2) / math.sqrt(2))
    return Outcome("srivastava_reid", len(pool.units), m, z, Calibration.published(NORMAL, z), NORMAL)
