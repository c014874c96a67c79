"""How large a difference is: each gene's fold change, and the distance over any set of genes."""

from __future__ import annotations

import numpy as np

from ...._types import Array, Block
from ..distance import root_with_error
from .genes import GeneFit
from .sums import Moments

# Added to the counts of the shallower side, and in proportion to the other. It keeps a fold change finite.
_PRIOR_COUNT = 0.5
# A gene is scaled by its pooled rate until its squared score passes this.
_CLEAR = 9.0
_SETS_AT_ONCE = 1024


class Effects:
    """Arrays have an entry for each tested gene. Differences are own less other."""

    def __init__(self, fit: GeneFit, own: Moments) -> None:
        contrast = fit.contrast
        self.fit = fit
        #: The sum of the own cells' residuals.
        self.total = fit.own_total(own)
        #: In rate, or in log value.
        self.difference = self.total / contrast.information
        side_squares = fit.side_squares(own)
        #: The part of the total's square that is each cell with itself.
        self.selves = side_squares.sum(axis=0)

        # The residuals were fitted without the labels, so their squares hold this much of the squared difference.
        leaks = contrast.coefficients**4 * contrast.sizes * contrast.inflation
        leaks = np.array([leaks[contrast.own].sum(), leaks[contrast.other].sum()])
        #: What a squared difference of one adds to the products of different cells.
        self.pairs = contrast.information**2 - leaks.sum()
        #: 2 × genes: what each side adds to the variance of the difference.
        self._variances = np.maximum(side_squares - np.outer(leaks, self.difference**2), 0) / contrast.information**2
        # Strata count as they do in the difference, so the two rates are standardised alike (Mantel and Haenszel 1959).
        counted = contrast.sides.shared * (1 - contrast.by_stratum(contrast.root, contrast.own) / contrast.mass)
        own_rate = (counted @ own.first[0])[fit.genes] / (counted @ contrast.by_stratum(contrast.root, contrast.own))
        #: 2 × genes.
        self.rates = np.maximum([own_rate, own_rate - self.difference], 0)

    def fold_changes(self) -> tuple[Array, Array]:
        """In base 2, with standard errors. Log values keep their own base."""
        contrast = self.fit.contrast
        if not contrast.counts:
            return self.difference, np.sqrt(self._variances.sum(axis=0))
        squares = (contrast.coefficients / contrast.information) ** 2
        per_count = np.array([[squares[contrast.own].sum()], [squares[contrast.other].sum()]])
        rates = self.rates + _PRIOR_COUNT * per_count.max()
        # A side with no counts has no spread, and is still as uncertain as a Poisson count.
        variances = np.maximum(self._variances, rates * per_count)
        return np.log2(rates[0] / rates[1]), np.sqrt(np.sum(variances / rates**2, axis=0)) / np.log(2)


class Distances:
    """Σ d² / mass over Σ mass for any set of genes, where d² is a gene's squared difference over pairs of cells.

    The mass is a gene's typical rate for counts, and one for log values.
    """

    def __init__(self, effects: Effects, scores: Array, witnesses: Array, positions: Array, stand_for: Array) -> None:
        """`witnesses` are `GeneFit.residuals` of the cells at `positions`, each of which stands for several.

        They are overwritten.
        """
        fit = effects.fit
        contrast = fit.contrast
        self.genes = fit.genes
        self.df = contrast.sides.n_fewest - 1
        self.mass = fit.pooled_rates.copy() if contrast.counts else np.ones(len(fit.pooled_rates))
        if contrast.counts:
            # The mean of the sides does not depend on their sizes, but only the pooled rate is free of the noise in
            # the difference.
            trust = 1 - _CLEAR / np.maximum(scores**2, _CLEAR)
            self.mass[fit.genes] += trust * (effects.rates.mean(axis=0) - self.mass[fit.genes])
        # If the covariates put nearly all the weight on one cell, no pairs are left.
        pairs = effects.pairs if effects.pairs > 0.1 * contrast.information**2 else np.nan
        self.squares = (effects.total**2 - effects.selves) / pairs / self.mass[fit.genes]

        # A jackknife over cells: each one's products with all the others, less its share of the whole.
        coefficients = contrast.coefficients[positions]
        root = contrast.root[positions]
        per_gene = fit.scale**2 / self.mass[fit.genes]
        own_share = coefficients * root * (contrast.information - coefficients**2 * root)
        residuals = witnesses.T
        by_gene = [effects.total / fit.scale, self.squares / per_gene, per_gene / per_gene.max()]
        totals, squares, factors = np.array(by_gene, np.float32)[:, :, None]
        influence = residuals * -coefficients.astype(np.float32)
        influence += totals
        influence *= residuals
        influence -= np.multiply(squares, own_share.astype(np.float32), out=residuals)
        influence *= factors
        influence *= (coefficients * np.sqrt(stand_for)).astype(np.float32)
        #: Genes × witnesses, in multiples of `unit` so that single precision can hold it.
        self.influence = influence
        self.unit = 2 * per_gene.max() / pairs

    def of(self, members: Block) -> tuple[Array, Array]:
        """The distance and its standard error for each row of `members`, a 0/1 matrix of sets × all genes."""
        mass = members @ self.mass
        mass[mass == 0] = np.nan
        tested = members[:, self.genes]
        errors = [
            np.linalg.norm(tested[first : first + _SETS_AT_ONCE].astype(np.float32) @ self.influence, axis=1)
            for first in range(0, len(mass), _SETS_AT_ONCE)
        ]
        return root_with_error(
            tested @ self.squares / mass, np.concatenate(errors, dtype=float) * self.unit / mass, self.df
        )
