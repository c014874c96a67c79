"""Are all variances equal, and all correlations? T₂ = n(F₁ + F₂)/√2.

The first coordinate is the genes' sum over √m. F₁ tests that the other m − 1 are independent of it, and F₂ that they
are spherical.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._errors import Untestable, check_choice
from ..._nulls import NORMAL, Calibration, Null, Seeds, choose_for_intraclass, resample, shuffle_cost
from ..._read import Run, View, gather
from ..._study import Design, column_squares
from ..._summaries import pooled_tiles, prefers_gram, varying
from ..._types import Array
from ..outcome import Outcome
from .pool import TOO_FEW_VARY, StructureTest, likelihood_ratio, read_grams, unbiased, whole_scatter

# A shuffle moves every value, so fewer are drawn than of relabellings.
_RESAMPLES = 1_999
_VALUES_AT_ONCE = 2**17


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
            return _srivastava_reid(view, pool, self.variant, null, run)
        scatter = whole_scatter(view, pool, run)
        v11 = scatter.sum() / m
        log_ratio = (
            np.linalg.slogdet(scatter)[1] - math.log(v11) - (m - 1) * math.log((scatter.trace() - v11) / (m - 1))
        )
        factor = n - 1 - m * (m + 1) ** 2 * (2 * m - 3) / (6 * (m - 1) * (m**2 + m - 4))
        return likelihood_ratio(self.method, float(-factor * log_ratio), m * (m + 1) / 2 - 2, pool, m)


@dataclass(frozen=True)
class _Sums:
    """Of the residual scatter matrix V, split into the first coordinate and the rest. Arrays run over draws."""

    v11: Array
    #: tr V₂₂
    rest: Array
    #: ‖V₁₂‖²
    between: Array
    #: ‖V₂₂‖²
    within: Array


def _t2(sums: _Sums, n: int, m: int, variant: str) -> Array:
    """NaN where too few genes vary. A draw that gives NaN counts as reaching the observed value."""
    trace = sums.v11 + sums.rest
    b22 = unbiased(sums.within, sums.rest, sums.rest, n)
    b22 = np.where((trace > 0) & (sums.v11 > 1e-12 * trace) & (b22 > 1e-12 * (trace / n) ** 2), b22, np.nan)
    f1 = unbiased(sums.between, sums.v11, sums.rest, n) / np.sqrt(2 * sums.v11**2 * b22 / ((n - 1) * (n + 2)))
    sphericity = (sums.rest / n) ** 2 / ((m - 1) * b22)
    f2 = (1 - sphericity) / 2 if variant == "printed" else (1 / sphericity - 1) / 2
    return n * (f1 + f2) / math.sqrt(2)


def _srivastava_reid(view: View, pool: Design, variant: str, null: Null, run: Run) -> Outcome:
    n_units = len(pool.units)
    z = float(_t2(_read_sums(view, pool, run), pool.residual_df, view.n_genes, variant))
    if math.isnan(z):
        raise Untestable(TOO_FEW_VARY + " Their sum must vary too.")
    if choose_for_intraclass(n_units, view.n_genes, null) == "permutation":
        run.reserve(40.0 * n_units * view.n_genes, f"Shuffling {view.n_genes:,} genes", "use null='asymptotic'")
        calibration = _shuffle_genes(gather(view, run)[pool.units], pool, variant, z, null)
    else:
        calibration = Calibration.published(NORMAL, z)
    return Outcome("srivastava_reid", n_units, view.n_genes, z, calibration, NORMAL)


def _read_sums(view: View, pool: Design, run: Run) -> _Sums:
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
    return _Sums(v11, trace - v11, first_row - v11**2, squares - 2 * first_row + v11**2)


def _shuffle_genes(values: Array, pool: Design, variant: str, observed: float, null: Null) -> Calibration:
    """Genes that are exchangeable within a unit have the intraclass covariance, however skewed they are.

    Each gene first loses its median in each group. A mean would shrink an outlier, and leak it into the other units.
    """
    n_units, m = values.shape
    strata = np.asarray(pool.strata)
    for stratum in np.unique(strata):
        values[strata == stratum] -= np.median(values[strata == stratum], axis=0)
    # No shuffle changes a unit's sum, which is the first coordinate.
    means = values.mean(axis=1)
    contrasts = values - means[:, None]
    first = math.sqrt(m) * (means - pool.basis @ (pool.basis.T @ means))

    def of_copies(copies: Array) -> Array:
        copies -= pool.basis @ (pool.basis.T @ copies)
        products = copies @ copies.mT if n_units <= m else copies.mT @ copies
        sums = _Sums(
            v11=first @ first,
            rest=products.trace(axis1=1, axis2=2),
            between=((first @ copies) ** 2).sum(axis=1),
            within=np.einsum("dij,dij->d", products, products),
        )
        return _t2(sums, pool.residual_df, m, variant)

    def of_draws(seeds: Array) -> Array:
        found = []
        for some in np.array_split(seeds, min(len(seeds) * values.size // _VALUES_AT_ONCE + 1, len(seeds))):
            copies = np.empty((len(some), n_units, m))
            for copy, seed in zip(copies, some, strict=True):
                np.random.default_rng(seed).permuted(contrasts, axis=1, out=copy)
            found.append(of_copies(copies))
        return np.concatenate(found)

    null = replace(null, n_resamples=null.n_resamples or _RESAMPLES)
    # A multiply-add of BLAS costs about a twentieth of a visit to a Gram matrix.
    return resample("permutation", Seeds(), of_draws, observed, null, shuffle_cost(n_units, m) / 20)
