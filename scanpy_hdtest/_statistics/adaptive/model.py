"""The design of a comparison among samples, and the checks that it can be tested."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._errors import Untestable
from ..._types import Array

# A term that keeps less than this share of its length, once the earlier ones are fitted, says nothing new.
_ALIASED = 1e-6


@dataclass(frozen=True)
class SampleModel:
    """What is tested, and what is allowed for. Each field has a row for each unit."""

    #: One 0/1 column for two groups, k − 1 for a joint test of k groups, or the variable whose slope is tested.
    tested: Array
    #: Without an intercept.
    covariates: Array | None = None
    #: Each unit's donor as a code, where donors have several units.
    strata: Array | None = None
    #: Each unit's group as a code. A slope has none.
    groups: Array | None = None
    #: Labels for notes.
    names: Sequence[str] | Array | None = None


@dataclass(frozen=True)
class Terms:
    """The columns of a checked model. The strata stand in for the intercept, and never become columns."""

    #: Each unit's stratum. A study without pairing is one stratum.
    strata: Array
    #: Units × terms: the covariates, then the tested terms.
    columns: Array
    n_tested: int

    @property
    def n_units(self) -> int:
        return len(self.strata)

    @cached_property
    def n_strata(self) -> int:
        return int(self.strata.max()) + 1

    @property
    def n_covariates(self) -> int:
        return self.columns.shape[1] - self.n_tested

    @property
    def tested(self) -> Array:
        return self.columns[:, self.n_covariates :]

    @property
    def df(self) -> int:
        """The residual degrees of freedom."""
        return self.n_units - self.n_strata - self.columns.shape[1]

    @cached_property
    def null(self) -> Terms:
        """The model without its tested terms."""
        return replace(self, columns=self.columns[:, : self.n_covariates], n_tested=0)

    @cached_property
    def members(self) -> sparse.csr_array:
        """Strata × units, with a one where the unit is in the stratum."""
        return sparse.csr_array((np.ones(self.n_units), (self.strata, np.arange(self.n_units))))

    def sums(self, values: Array) -> Array:
        """Strata × genes: the sums of `values` (units × genes)."""
        return values.sum(axis=0, keepdims=True) if self.n_strata == 1 else self.members @ values

    def spread(self, values: Array) -> Array:
        """For each unit, its stratum's row of `values`; or one row, if that is for all."""
        return values if self.n_strata == 1 else values[self.strata]

    def with_covariates(self, covariates: Array) -> Terms:
        """The model with further covariates. Raises `Untestable` if they determine what is tested."""
        return _independent_terms(self.strata, np.hstack([self.null.columns, covariates]), self.tested)


@dataclass(frozen=True)
class Layout:
    """A model, cut down to the units and covariates that carry information."""

    #: Positions among the model's units.
    units: Array
    terms: Terms
    groups: Array | None
    names: Array
    #: Whether each unit is its donor's only one, in a study where other donors have several.
    unpaired: Array

    @classmethod
    def of(cls, model: SampleModel, units: Array) -> Layout:
        """Check a model for these units, in this order. Raise `Untestable` where no test can be made."""
        n_all = len(model.tested)
        tested = np.reshape(model.tested, (n_all, -1)).astype(float)
        covariates = np.empty(0) if model.covariates is None else np.asarray(model.covariates, float)
        covariates = covariates.reshape(n_all, covariates.size // n_all)
        if not (np.isfinite(tested).all() and np.isfinite(covariates).all()):
            raise Untestable("A covariate or the tested variable has missing values. Leave those samples out.")
        names = (np.arange(n_all) if model.names is None else np.asarray(model.names)).astype(str)
        groups = None if model.groups is None else np.asarray(model.groups)
        if groups is not None:
            _check_groups(groups[units], names[units], len(np.unique(groups)))

        strata = np.zeros(len(units), int) if model.strata is None else _codes(np.asarray(model.strata)[units])
        unpaired = np.bincount(strata)[strata] == 1
        # Donors with one unit each can still be compared with each other, as a stratum of their own.
        strata = np.where(unpaired, -1, strata)
        kept = ~unpaired | _can_be_compared(tested[units[unpaired]])
        units = units[kept]
        if len(units) < 3:
            raise Untestable("Fewer than three samples can be compared, which leaves nothing to judge the noise by.")
        if groups is not None:
            _check_groups(groups[units], names[units], len(np.unique(groups)))

        terms = _independent_terms(_codes(strata[kept]), covariates[units], tested[units])
        if terms.df < 1:
            raise Untestable(
                f"The model uses up all {terms.n_units} samples, and leaves no degree of freedom to judge the "
                "noise by. Use fewer covariates or more samples."
            )
        codes = None if groups is None else np.unique(groups[units], return_inverse=True)[1]
        return cls(units, terms, codes, names[units], unpaired[kept] & ~unpaired.all())

    @property
    def smallest_group(self) -> int:
        """The fewest units in which a gene must be expressed for a difference to show."""
        if self.groups is None:
            return max(self.terms.n_units // 3, 2)
        return int(np.bincount(self.groups).min())


def _codes(labels: Array) -> Array:
    """Numbered in order of first appearance, so that the labels themselves do not matter."""
    _, first, codes = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes]


def _can_be_compared(tested: Array) -> bool:
    """Whether what is tested varies among these units, and not through one unit alone."""
    if len(tested) < 4:
        return False
    return bool(np.unique(tested, axis=0, return_counts=True)[1].max() <= len(tested) - 2)


def _check_groups(groups: Array, names: Array, n_groups: int) -> None:
    _, codes, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    if len(sizes) < n_groups:
        raise Untestable("One group has no sample that can be used: each has no counts, or is unpaired.")
    if sizes.min() == 1:
        raise Untestable(
            f"The sample {str(names[sizes[codes] == 1][0])!r} is alone in its group, so a difference between the "
            "groups cannot be told from noise in that sample. Each group needs two samples or more."
        )


def _independent_terms(strata: Array, covariates: Array, tested: Array) -> Terms:
    """Drop covariates that repeat the strata or each other, and refuse tested terms that do."""
    terms = Terms(strata, np.hstack([covariates, tested]), tested.shape[1])
    centred = terms.columns - terms.columns.mean(axis=0)
    # The second term stops a constant column from being judged by its rounding errors.
    lengths = np.linalg.norm(centred, axis=0) + _ALIASED * np.linalg.norm(terms.columns, axis=0)
    within = centred - terms.spread(terms.sums(centred) / np.bincount(strata)[:, None])
    basis = np.empty((len(strata), 0))
    for at, column in enumerate(within.T):
        new = column - basis @ (basis.T @ column)
        if np.linalg.norm(new) > _ALIASED * lengths[at]:
            basis = np.column_stack([basis, new / np.linalg.norm(new)])
        elif at >= terms.n_covariates:
            raise Untestable(_why_aliased(terms, varies=bool(np.linalg.norm(column) > _ALIASED * lengths[at])))
    # Orthonormal covariates span the same model, and keep the normal equations well conditioned.
    orthonormal = basis[:, : basis.shape[1] - terms.n_tested]
    return replace(terms, columns=np.hstack([orthonormal, within[:, terms.n_covariates :]]))


def _why_aliased(terms: Terms, *, varies: bool) -> str:
    if varies and terms.n_covariates:
        return (
            "The covariates are confounded with the groups: together they determine what is tested, so the two "
            "cannot be told apart. Leave out the covariate that repeats the groups."
        )
    if terms.n_strata > 1:
        return "Some groups are never compared within a donor. Test the groups that share donors."
    return "What is tested is the same in every sample."
