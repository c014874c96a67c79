"""How much each unit counts in each gene, and which axes hold no noise. Neither looks at what is tested."""

from __future__ import annotations

import numpy as np

from ..._errors import Untestable
from ..._types import Array
from .fits import Family
from .model import Terms
from .moderation import Prior, Trend, spread_evenly, standardise
from .regression import Regression, Space, gene_batches
from .spectrum import RIDGE, Spectrum

# With fewer axes, the weights would explain nearly all that the units' covariances can show.
_FEWEST_AXES = 4
# Weights stay between these multiples of their median.
_WEIGHT_RANGE = (0.01, 4.0)
# They are estimated from about so many genes, or so many values if that is more.
_PILOT_GENES = 3000
_PILOT_VALUES = 100_000
# The table of genes takes this power of the weights within groups, but raises none by more than that factor.
_TEMPERING = 0.4
_MOST_GIVEN_BACK = 2.0
# Weights are estimated again until none moves by this share, but at most so often.
_SETTLED = 0.08
_MOST_ROUNDS = 4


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
        pilot = spread_evenly(family.level, max(_PILOT_GENES, _PILOT_VALUES // terms.n_units, 10 * terms.df))
        #: The share of the genes from which the weights were estimated, if they were.
        self.pilot_share = len(pilot) / n_genes if terms.df + terms.n_tested >= _FEWEST_AXES else None
        if self.pilot_share:
            self._estimate(pilot)

    def of(self, genes: Array) -> Array:
        """Units × genes."""
        return self._along(self.height, self.slope, genes)

    def tempered(self, genes: Array) -> Array:
        """The same for the table of genes, whose fold changes should stand for all donors and not the quiet ones.

        A noisy group keeps its low weight, which widens the error of a fold change and does not move it. So, nearly,
        does a unit that is several times as noisy as the rest of its group.
        """
        lines = np.column_stack([self.height, self.slope])
        columns = np.column_stack([np.ones(len(lines)), self.terms.tested])
        height, slope = (lines - columns @ np.linalg.lstsq(columns, lines, rcond=None)[0]).T
        given_back = np.minimum(-(1 - _TEMPERING) * height, np.log(_MOST_GIVEN_BACK))
        return self._along(self.height + given_back, self.slope - (1 - _TEMPERING) * slope, genes)

    def _along(self, height: Array, slope: Array, genes: Array) -> Array:
        weights = np.exp(height[:, None] + slope[:, None] * self.rank[genes])
        weights[self.unpaired] *= self.unpaired_share[genes]
        return weights

    def space(self) -> Space:
        typical = np.exp(self.height) * np.where(self.unpaired, np.median(self.unpaired_share), 1)
        return Space(self.terms, typical * self.family.typical_precision())

    def _estimate(self, genes: Array) -> None:
        space = self.space()
        effects = self._effects(genes, space)
        if self._drop_emptied_axes(effects, space):
            space = self.space()
            effects = self._effects(genes, space)
        # Noisy units distort the estimate of every gene's variance, so one round is not enough.
        for _ in range(_MOST_ROUNDS - 1):
            if self._adjust(effects, space) < _SETTLED:
                return
            space = self.space()
            effects = self._effects(genes, space)
        self._adjust(effects, space)

    def _effects(self, genes: Array, space: Space) -> Array:
        pieces = []
        for batch in gene_batches(self.terms.n_units, len(genes)):
            fit = self.family.fit(genes[batch], self.terms.null, self.of(genes[batch]))
            pieces.append(space.effects(fit.regression, fit.pearson))
        return standardise(np.hstack(pieces), Trend(self.family.level[genes]))[0]

    def _adjust(self, effects: Array, space: Space) -> float:
        """From the effects of genes in rising order of expression. Give the largest move of a unit's log weight."""
        n_genes = effects.shape[1]
        if n_genes < 2:
            return 0.0
        low, high = (_log_weights(Spectrum.of(half), space) for half in np.array_split(effects, 2, axis=1))
        # A variance from n values has a logarithm whose variance is 2 / n.
        chance = 2 / n_genes
        before = self.height
        self.height = _shrink(self.height + (low + high) / 2, chance)
        self.slope = _shrink(self.slope + high - low, 4 * chance)
        return float(np.abs(self.height - before).max())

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
    # The ridge holds the estimates back by about its own share.
    return (1 + RIDGE) * (np.log(weights) - np.log(weights).mean())


def _shrink(estimates: Array, chance: float) -> Array:
    """To nothing if an error of this variance explains their spread, and hardly at all if it is far from doing so."""
    return estimates * (1 - (chance / max(estimates.var(), chance)) ** 2)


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
