"""The general linear hypothesis CBU = Θ₀ (Chi et al., 2012): mean tests on the response (Y − shift) U."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import check_choice
from ..._nulls import Null
from ..._read import RowMapped, Run, View
from ..._study import Hypothesis, span
from ..._types import Array
from ..outcome import Outcome
from ..statistic import Outcomes, Statistic
from .conditions import check_conditions
from .finish import mean_tests
from .methods import LINEAR_METHODS


class LinearTest(Statistic):
    """`n_genes` is the number of genes in the response, of which a gene set takes some."""

    def __init__(
        self, method: str, within: ArrayLike | None, theta0: ArrayLike | None, n_genes: int, by_gene: bool = False
    ) -> None:
        check_choice("method", method, LINEAR_METHODS)
        self.method = method
        self.profile = isinstance(within, str)
        if self.profile:
            check_choice("within", within, ("profile",))
        self.within = None if within is None or self.profile else np.asarray(within, dtype=np.float64)
        if self.within is not None and not (
            self.within.ndim == 2
            and len(self.within) == n_genes
            and np.isfinite(self.within).all()
            and self.within.any()
        ):
            raise ValueError(f"within must be a finite matrix with a row for each of the {n_genes} genes tested.")
        self.theta0 = theta0
        self.n_genes = n_genes
        # After a contrast among genes, a term of the distance belongs to no single gene.
        self.by_gene = by_gene and self.within is None

    def check(self, hypothesis: Hypothesis, null: Null, run: Run) -> Hypothesis:
        return check_conditions(hypothesis, self.method, null, run)

    def test(self, view: View, genes: Array, hypotheses: Mapping[int, Hypothesis], null: Null, run: Run) -> Outcomes:
        if self.profile and len(genes) < 2:
            raise ValueError("within='profile' needs at least two genes.")
        if self.profile or self.within is not None or self.theta0 is not None:
            view = self._transformed(view, genes, hypotheses.values())
        n_dims = view.n_genes - self.profile
        for key, outcome in mean_tests(view, hypotheses, null, run, by_gene=self.by_gene, n_dims=n_dims):
            yield key, replace(outcome, n_genes=len(genes)) if isinstance(outcome, Outcome) else outcome

    def _transformed(self, view: View, genes: Array, hypotheses: Iterable[Hypothesis]) -> View:
        basis = None if self.within is None else span(self.within)
        carriers = None
        shift = None
        if self.theta0 is not None:
            carriers = _carriers(hypotheses, view.n_rows)
            if basis is None or self.within is None:
                shift = _as_theta0(self.theta0, (carriers.shape[1], self.n_genes))[:, genes]
            else:
                shift = _as_theta0(self.theta0, (carriers.shape[1], self.within.shape[1]))
                shift = shift @ np.linalg.pinv(basis.T @ self.within)
        width = view.n_genes if basis is None else basis.shape[1]
        return RowMapped(view, partial(_transform, self.profile, basis, carriers, shift), width).view()


def _transform(
    profile: bool, basis: Array | None, carriers: Array | None, shift: Array | None, values: Array, rows: Array
) -> Array:
    """Y ↦ YU − carriers @ shift, for the orthonormal `basis` U."""
    if basis is not None:
        values = values @ basis
    if carriers is not None:
        values -= carriers[rows] @ shift
    if profile:
        # The first gene goes first, so that a large common offset costs the mean no digits.
        values -= values[:, :1].copy()
        values -= values.mean(axis=1, keepdims=True)
    return values


def _carriers(hypotheses: Iterable[Hypothesis], n_units: int) -> Array:
    """Those of all splits in one matrix, with a row for each unit of the study."""
    each = [(hypothesis.units, hypothesis.carriers) for hypothesis in hypotheses if hypothesis.carriers is not None]
    widths = {own.shape[1] for _, own in each}
    if len(widths) > 1:
        raise ValueError("theta0 cannot fit every split, as the term has more coefficients in some than in others.")
    carriers = np.zeros((n_units, widths.pop()))
    for units, own in each:
        carriers[units] = own
    return carriers


def _as_theta0(theta0: ArrayLike | None, shape: tuple[int, int]) -> Array:
    values = np.asarray(theta0, dtype=np.float64)
    if values.shape not in ((), shape[1:], shape) or not np.isfinite(values).all():
        raise ValueError(f"theta0 must be finite and have the shape {shape}; its shape is {values.shape}.")
    return np.broadcast_to(values, shape)
