"""How much each unit counts in each gene, and which axes hold no noise. Neither looks at what is tested."""

from __future__ import annotations

import numpy as np

from ..._errors import Untestable
from ..._types import Array
from .fits import Family
from .model import Terms
from .moderation import Prior, Trend, spread_evenly, standardise
from .regression import Regression, Space, gene_batches
from .spectrum import Spectrum

# With fewer axes, the weights would explain nearly all that the units' covariances can show.
_FEWEST_AXES = 4
# Weights stay between these multiples of their median.
_WEIGHT_RANGE = (0.01, 4.0)
_PILOT_GENES = 3000
# The power of the weights in the table of genes.
_TEMPERING = 0.4


class Weights:
    """A weight for each unit in each gene.

    A sample of few cells is noisy in its rare genes, and an unusual donor in its abundant ones. So the logarithm of
    each unit's weight is a straight line in the rank of the genes' expression.
    """

    def __init__(self, family: Family, terms: Terms, unpaired: Array) -> None:
        self.family = family
        self.terms = terms
        self.unpaired = unpaired
        n_genes = len(family.level)
        #: From −1 to 1.
        self.rank = (2 * np.argsort(np.argsort(family.level, kind="stable")) + 1) / n_genes - 1
        self.height = np.zeros(terms.n_units)
        self.slope = np.zeros(terms.n_units)
        #: The share of its weight that an unpaired unit keeps in each gene.
        self.unpaired_share = _unpaired_share(family, terms, unpaired) if unpaired.any() else np.ones(n_genes)
        self.n_emptied = 0
        self.estimated = terms.df + terms.n_tested >= _FEWEST_AXES
        if self.estimated:
            self._estimate(spread_evenly(family.level, max(_PILOT_GENES, 10 * terms.df)))

    def of(self, genes: Array) -> Array:
        """Units × genes."""
        return self._estimated(genes) * self._by_design(genes)

    def tempered(self, genes: Array) -> Array:
        """The same for the table of genes, whose fold changes should stand for all donors and not the quiet ones.

        Only a unit that is several times as noisy as the rest is discounted nearly in full.
        """
        estimated = self._estimated(genes)
        return np.minimum(estimated**_TEMPERING, 2 * estimated) * self._by_design(genes)

    def _estimated(self, genes: Array) -> Array:
        return np.exp((self.height - np.median(self.height))[:, None] + self.slope[:, None] * self.rank[genes])

    def _by_design(self, genes: Array) -> Array:
        return np.where(self.unpaired[:, None], self.unpaired_share[genes], 1)

    def space(self) -> Space:
        typical = np.exp(self.height) * np.where(self.unpaired, np.median(self.unpaired_share), 1)
        return Space(self.terms, typical * self.family.typical_precision())

    def _estimate(self, genes: Array) -> None:
        space = self.space()
        effects = self._effects(genes, space)
        if self._drop_emptied_axes(effects, space):
            space = self.space()
            effects = self._effects(genes, space)
        self._adjust(effects, space)
        # A very noisy unit distorts the first estimate of every gene's variance.
        space = self.space()
        self._adjust(self._effects(genes, space), space)

    def _effects(self, genes: Array, space: Space) -> Array:
        pieces = []
        for batch in gene_batches(self.terms.n_units, len(genes)):
            fit = self.family.fit(genes[batch], self.terms.null, self.of(genes[batch]))
            pieces.append(space.effects(fit.regression, fit.pearson))
        return standardise(np.hstack(pieces), Trend(self.family.level[genes]))[0]

    def _adjust(self, effects: Array, space: Space) -> None:
        """From the effects of genes in rising order of expression."""
        n_genes = effects.shape[1]
        if n_genes < 2:
            return
        low, high = (_log_weights(Spectrum.of(half), space) for half in np.array_split(effects, 2, axis=1))
        # A variance from n values has a logarithm whose variance is 2 / n.
        chance = 2 / n_genes
        self.height = self.height + _shrink((low + high) / 2, chance)
        self.slope = self.slope + _shrink(high - low, 4 * chance)

    def _drop_emptied_axes(self, effects: Array, space: Space) -> bool:
        """Make covariates of what was regressed out beforehand, so that no draw points along it."""
        # Units of unlike noise also give small eigenvalues, so give them all the same spread first.
        residuals = space.axes @ effects
        spread = np.sqrt((np.mean(residuals**2, axis=1) + 1e-12) / (np.sum(space.axes**2, axis=1) + 1e-12))
        level = Space(self.terms, space.precision / spread**2)
        emptied = Spectrum.of(level.axes.T @ (residuals / spread[:, None])).emptied()
        if not emptied.size or np.linalg.norm(emptied[: self.terms.n_tested], 2) ** 2 > 0.9:
            return False
        try:
            self.terms = self.terms.with_covariates(level.axes @ emptied / np.sqrt(level.precision)[:, None])
        except Untestable:
            return False
        self.n_emptied = emptied.shape[1]
        return True


def _log_weights(spectrum: Spectrum, space: Space) -> Array:
    """Weights that make each unit's own noise, which it shares with no other unit, equally large.

    That noise is the reciprocal of the diagonal of the inverse Gram matrix. A difference between groups is shared by
    several units, so it hardly lowers their weights.
    """
    inverse_diagonal = (space.axes @ spectrum.vectors) ** 2 @ (1 / spectrum.ridged)
    weights = np.ones(len(space.axes))
    for _ in range(6):
        free = 1 - Regression(space.terms.null, (weights * space.precision)[:, None]).leverage()
        # A covariate may fit a unit exactly, and then its weight does not matter.
        weights = (inverse_diagonal + 1e-8) / (free + 1e-8)
        weights = np.clip(weights / np.sort(weights)[len(weights) // 2], *_WEIGHT_RANGE)
    return np.log(weights) - np.log(weights).mean()


def _shrink(estimates: Array, chance: float) -> Array:
    """Keep the part of their spread that an error of this variance does not explain."""
    return estimates * (1 - chance / max(estimates.var(), chance))


def _unpaired_share(family: Family, terms: Terms, unpaired: Array) -> Array:
    """For each gene, the variance within donors over that among unpaired donors, as a mixed model would weigh them."""
    n_genes = len(family.level)
    free = 1 - Regression(terms.null, np.ones((terms.n_units, 1))).leverage()
    parts = np.array([~unpaired, unpaired], float)
    pieces = []
    for batch in gene_batches(terms.n_units, n_genes):
        genes = np.arange(n_genes)[batch]
        fit = family.fit(genes, terms.null, np.ones((terms.n_units, len(genes))))
        pieces.append(parts @ fit.pearson**2)
    variances = []
    for squares, df in zip(np.hstack(pieces), np.maximum(parts @ free, 0.5), strict=True):
        prior = Prior.fit(squares, df, Trend(family.level))
        variances.append(prior.squares(squares) / (df + prior.df))
    return np.clip(variances[0] / variances[1], 1e-4, 1)
