"""The matrices of a linear hypothesis about some units, as the algebra needs them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from .._errors import TooLarge, Untestable
from .._limits import MAX_DESIGN_COLUMNS
from .._read import Run
from .._types import Array


@dataclass(frozen=True, eq=False)
class Weights:
    """What the formulas need to know of a design. A side is a set of units with a covariance of its own."""

    sizes: Array
    #: ρ: the squares of the residual projector, summed over each pair of sides. Diagonal without covariates.
    mixing: Array
    #: Aᵢᵢ: each side's share of the hypothesis projector's trace.
    leverage: Array
    n_contrasts: int
    #: For each side, F with FFᵀ = Σ lᵢlᵢᵀ over its units, where Σ lᵢyᵢᵀ is the effect that is measured.
    roots: tuple[Array, ...]
    #: Each side has a mean and nothing else is fitted, so the estimates that need no normality apply.
    plain: bool

    @classmethod
    def one_way(cls, sizes: Array) -> Weights:
        pairs = pair_contrasts(len(sizes)) / np.sqrt(sizes)
        roots = tuple(column[:, None] for column in pairs.T)
        return cls(sizes, np.diag(sizes - 1.0), 1 - sizes / sizes.sum(), len(sizes) - 1, roots, plain=True)

    @cached_property
    def dof(self) -> Array:
        """νᵢ: each side's residual degrees of freedom."""
        return self.mixing.sum(axis=1)

    @cached_property
    def residual_df(self) -> int:
        return round(self.dof.sum())

    @cached_property
    def unmix(self) -> Array:
        """Turns the sides' residual sums of squares into unbiased estimates of their variances."""
        if self.plain:
            return np.diag(1 / self.dof)
        if np.linalg.eigvalsh(self.mixing)[0] < 1e-6:
            return np.full(self.mixing.shape, 1 / self.residual_df)
        return np.linalg.inv(self.mixing)

    @cached_property
    def bias(self) -> Array:
        """The squared effect is too large on average by `bias @` the residual sums of squares."""
        return np.array([np.vdot(root, root) for root in self.roots]) @ self.unmix

    @cached_property
    def overlap(self) -> Array:
        """tr(FᵢFᵢᵀFⱼFⱼᵀ) for each pair of sides."""
        stacked = np.hstack(self.roots)
        sides = indicator(np.repeat(np.arange(len(self.roots)), [root.shape[1] for root in self.roots]))
        return sides.T @ (stacked.T @ stacked) ** 2 @ sides


def pair_contrasts(n_groups: int) -> Array:
    """Contrasts C for which ‖CM‖² is the mean squared distance between two of the rows of M."""
    return linalg.helmert(n_groups) * np.sqrt(2 / (n_groups - 1))


def indicator(labels: Array) -> Array:
    return (labels[:, None] == np.arange(labels.max() + 1)).astype(np.float64)


def span(columns: Array, beyond: Array | None = None) -> Array:
    """An orthonormal basis of the columns, or of what they add to the orthonormal columns `beyond`."""
    norms = np.linalg.norm(columns, axis=0)
    columns = columns[:, norms > 0] / norms[norms > 0]
    if beyond is not None:
        for _ in range(2):
            columns = columns - beyond @ (beyond.T @ columns)
    left, values, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, values > 1e-9]


def check_width(n_rows: int, n_columns: int, run: Run) -> None:
    if n_columns > MAX_DESIGN_COLUMNS:
        raise TooLarge(
            f"A design of {n_columns:,} columns is past the limit of {MAX_DESIGN_COLUMNS:,}. "
            "Is a column with a level for each cell in it?"
        )
    run.reserve(48.0 * n_rows * n_columns, f"A design of {n_rows:,} × {n_columns:,}", "use sample_key or fewer terms")


@dataclass(frozen=True, eq=False)
class Design:
    """A linear model for some rows of a view, and the part of it that is tested."""

    #: The units, in the order that resampling takes them.
    units: Array
    sides: Array
    #: Orthonormal columns: first those that relabelling leaves alone, then covariates, then the hypothesis.
    basis: Array
    n_fixed: int
    n_contrasts: int
    #: The effect whose squared norm `distance_sq` estimates is `effect.T @ Y`.
    effect: Array
    #: The distinct values of what is tested; swapping units that share one is no relabelling.
    levels: Array
    #: Units are relabelled only within these, if given.
    strata: Array | None = None

    @classmethod
    def one_sample(cls, n_units: int) -> Design:
        zeros = np.zeros(n_units, dtype=np.intp)
        column = np.ones((n_units, 1))
        return cls(np.arange(n_units), zeros, column / np.sqrt(n_units), 0, 1, column / n_units, zeros)

    @classmethod
    def of_strata(cls, units: Array, strata: Array) -> Design:
        """A mean for each stratum and nothing tested, for tests of what is left."""
        members = indicator(strata)
        basis = members / np.sqrt(members.sum(axis=0))
        return cls(units, np.zeros_like(strata), basis, basis.shape[1], 0, basis[:, :0], np.arange(len(units)), strata)

    @classmethod
    def of_groups(
        cls, units: Array, groups: Array, covariates: Array | None = None, strata: Array | None = None
    ) -> Design:
        """Equal means of the groups, given covariates and a mean for each stratum."""
        members = indicator(groups)
        fixed = np.ones((len(units), 1)) if strata is None else indicator(strata)
        nuisance = fixed = fixed / np.linalg.norm(fixed, axis=0)
        if covariates is not None:
            varying = covariates[:, np.ptp(covariates, axis=0) > 0]
            nuisance = np.hstack([fixed, span(varying - varying.mean(axis=0), fixed)])
        tested = span(members, nuisance)
        if tested.shape[1] < members.shape[1] - 1:
            if strata is not None and span(members, fixed).shape[1] < members.shape[1] - 1:
                raise Untestable("Some groups share no sample with the others; compare them in pairs.")
            raise Untestable(
                "The covariates are confounded with the groups, so their effects cannot be told apart; "
                "leave out the covariate that follows the groups."
            )
        effect = tested @ (pair_contrasts(members.shape[1]) @ np.linalg.pinv(tested.T @ members, 1e-9)).T
        # Within strata no side has residuals of its own, so all share one covariance.
        sides = groups if strata is None else np.zeros_like(groups)
        basis = np.hstack([nuisance, tested])
        return cls(units, sides, basis, fixed.shape[1], tested.shape[1], effect, groups, strata)

    @property
    def tested(self) -> Array:
        return self.basis[:, -self.n_contrasts :]

    @property
    def nuisance(self) -> Array:
        return self.basis[:, : -self.n_contrasts]

    @property
    def residual_df(self) -> int:
        return len(self.units) - self.basis.shape[1]

    @property
    def has_covariates(self) -> bool:
        return self.basis.shape[1] > self.n_fixed + self.n_contrasts

    @cached_property
    def leverage(self) -> Array:
        """How much each unit weighs in what is tested."""
        return (self.tested**2).sum(axis=1)

    @cached_property
    def _has_replicates(self) -> bool:
        """Whether the units are independent, and what is tested is categorical."""
        return bool(self.strata is None and self.n_fixed == 1 and np.bincount(self.levels).min() >= 2)

    @cached_property
    def compares_groups(self) -> bool:
        """Whether what is tested is that the levels, as independent groups, are alike."""
        sizes = np.bincount(self.levels)
        if not self._has_replicates or len(sizes) != self.n_contrasts + 1:
            return False
        # An interaction, or a contrast of two groups out of three, also has two levels. But only in a comparison of
        # the levels themselves do the units of a much smaller one weigh more.
        typical = np.bincount(self.levels, self.leverage**2) / (np.bincount(self.levels, self.leverage) + 1e-300)
        if sizes.max() < 1.25 * sizes.min():
            return bool(typical.max() < 2 * typical.min())
        return bool(typical[sizes.argmin()] > 1.25 * typical[sizes.argmax()])

    @cached_property
    def is_crossed(self) -> bool:
        """Whether each stratum has one unit of every level and nothing else is fitted, as with subjects × columns."""
        n_levels = self.n_contrasts + 1
        if self.strata is None or self.has_covariates or self.levels.max() + 1 != n_levels:
            return False
        return bool((np.bincount(self.strata * n_levels + self.levels, minlength=self.n_fixed * n_levels) == 1).all())

    @cached_property
    def apart(self) -> Design | None:
        """The same model with the sides whose variances matter: its groups, or else its heavy units and the others."""
        if self.compares_groups:
            return replace(self, sides=self.levels)
        heavy = self.leverage > 1.25 * self.leverage.mean()
        if not self._has_replicates or min(heavy.sum(), (~heavy).sum()) < 2:
            return None
        return replace(self, sides=heavy.astype(np.intp))

    @cached_property
    def sums(self) -> list[Array]:
        """The column sums of `tested` and of `effect`. Rounding error counts as zero, or it lets an offset in."""
        each = [(columns.sum(axis=0), np.abs(columns).sum(axis=0)) for columns in (self.tested, self.effect)]
        return [total * (np.abs(total) > 1e-10 * size) for total, size in each]

    @cached_property
    def members(self) -> Array:
        return indicator(self.sides)

    @cached_property
    def unfitted_constant(self) -> Array | None:
        """What the model leaves of a constant column, or None if it fits one."""
        left = 1 - self.basis @ self.basis.sum(axis=0)
        return left if np.abs(left).max() > 1e-9 else None

    @cached_property
    def weights(self) -> Weights:
        parts = [self.sides == side for side in range(self.members.shape[1])]
        sizes = self.members.sum(axis=0)
        fitted = np.array([(self.basis[part].T @ self.basis[part]).ravel() for part in parts])
        mixing = np.diag(sizes - 2 * (self.basis**2).sum(axis=1) @ self.members) + fitted @ fitted.T
        leverage = self.leverage @ self.members
        plain = self.basis.shape[1] == len(sizes) and self.unfitted_constant is None
        roots = tuple(_root(self.effect[part]) for part in parts)
        return Weights(sizes, mixing, leverage, self.n_contrasts, roots, plain)

    def gene_terms(self, centred: Array, mean: Array) -> Array:
        """Each gene's term of `distance_sq`, for units whose values are `centred + mean`."""
        if self.unfitted_constant is not None:
            centred = centred + mean
            mean = np.zeros_like(mean)
        fit = self.basis.T @ centred
        _, effect_sums = self.sums
        effect = np.dot(self.effect.T @ self.basis, fit) + effect_sums[:, None] * mean
        if self.members.shape[1] == 1:
            bias = self.weights.bias[0] * (column_squares(centred) - column_squares(fit))
        else:
            bias = (self.members @ self.weights.bias) @ (centred - self.basis @ fit) ** 2
        return column_squares(effect) - bias


def column_squares(values: Array) -> Array:
    return np.einsum("ij,ij->j", values, values)


def _root(effect: Array) -> Array:
    values, vectors = np.linalg.eigh(effect.T @ effect)
    keep = values > 1e-12 * values[-1]
    keep[-1] = True
    return vectors[:, keep] * np.sqrt(np.maximum(values[keep], 0))
