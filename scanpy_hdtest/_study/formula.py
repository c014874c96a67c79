"""Model formulas over `obs`, through formulaic, and the hypothesis that `term` or `contrast` states."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._errors import Untestable, not_found, preview
from .._read import Run
from .._types import Array
from .columns import MOST_DOSES, Factor, finite_values, is_numeric
from .contrasts import carriers_of, contrast_columns, distinct_rows, linear_design
from .design import Design, check_width, indicator, span
from .formula_width import formula_width
from .variables import variables


def _term_name(term: Any) -> str:
    return "Intercept" if str(term) == "1" else str(term)


def _factors(term: Any) -> frozenset[str]:
    return frozenset(factor.expr for factor in term.factors) - {"1"}


class Formula:
    """A parsed formula, and what is tested in it."""

    def __init__(self, formula: str, term: str | None, contrast: Any, columns: Collection[str]) -> None:
        from formulaic import Formula as parse
        from formulaic import SimpleFormula
        from formulaic.errors import FormulaicError

        if not isinstance(formula, str):
            raise TypeError(f"formula must be text such as '~ condition + age', not {type(formula).__name__}.")
        try:
            self.parsed = parse(formula)
            if not isinstance(self.parsed, SimpleFormula) or len(self.parsed) == 0:
                raise ValueError(f"formula must be one right-hand side, such as '~ condition + age', not {formula!r}.")
            self.variables = sorted(
                {name for part in self.parsed for f in part.factors for name in variables(f, columns)}
            )
        except (FormulaicError, SyntaxError) as error:
            raise ValueError(f"formula: cannot parse {formula!r}: {str(error).splitlines()[0]}") from error
        if term is not None and contrast is not None:
            raise ValueError("Give term or contrast, not both.")
        self.contrast = contrast
        #: For each `C(column, ...)` in the formula, that column.
        self.coded = {
            factor: match[1] or match[2]
            for part in self.parsed
            for factor in _factors(part)
            if (match := re.match(r"C\(\s*(?:`([^`]+)`|(\w+))\s*[,)]", factor))
        }
        self.term = None if contrast is not None else self._find(term)

    def _find(self, name: str | None) -> Any:
        terms = {_term_name(term): term for term in self.parsed}
        if name is None:
            candidates = [term for key, term in terms.items() if key != "Intercept"] or list(terms.values())
            if len(candidates) > 1:
                raise ValueError(f"Say what to test: a term of {preview(terms, 12)}, or a contrast.")
            return candidates[0]
        wanted = {part.strip(" `") for part in str(name).split(":")} - {"1", "Intercept"}
        for term in terms.values():
            if wanted in (_factors(term), {self.coded.get(factor, factor) for factor in _factors(term)}):
                return term
        raise KeyError(not_found("term", name, "a term of the formula", terms))

    @property
    def tested(self) -> str:
        if self.term is not None:
            return _term_name(self.term)
        return self.contrast if isinstance(self.contrast, str) else "contrast"

    def tested_columns(self, columns: Sequence[pd.Series]) -> list[pd.Series]:
        """Those that the tested term reads. A contrast may concern any."""
        if self.term is None:
            return list(columns)
        names = {name for factor in self.term.factors for name in variables(factor, self.variables)}
        return [series for series in columns if series.name in names]

    def plain_slopes(self, columns: Sequence[pd.Series]) -> list[pd.Series]:
        """The numeric columns that stand in the formula by their bare names."""
        bare = {factor for term in self.parsed for factor in _factors(term)}
        return [series for series in columns if series.name in bare and is_numeric(series)]

    def separates_units(self, series: pd.Series) -> bool:
        """Whether a sample's cells with different values of a column are different units."""
        if not is_numeric(series) or series.name in self.coded.values():
            return True
        return self.term is not None and series.name in _factors(self.term) and series.nunique() <= MOST_DOSES

    def fit(
        self,
        columns: Sequence[pd.Series],
        at: Array,
        units: Array,
        strata: Array | None,
        shifted: bool,
        run: Run,
    ) -> tuple[Design, Array | None]:
        """The design for some units, whose values are at `at` in the columns; and its carriers, or None.

        If `shifted`, the hypothesis has a Θ₀, so the scale of its contrasts matters.
        """
        from formulaic.errors import FormulaicError

        frame = pd.DataFrame({series.name: _predictor(series.iloc[at]) for series in columns}, index=range(len(at)))
        width = formula_width(self.parsed, frame, run)
        check_width(len(at), width + (0 if strata is None else int(strata.max())), run)
        try:
            with np.errstate(all="ignore"):
                built = self.parsed.get_model_matrix(frame, output="numpy", na_action="raise")
        except (FormulaicError, ValueError) as error:
            raise ValueError(f"formula: {str(error).splitlines()[0]}") from error
        spec = built.model_spec
        matrix = np.asarray(built, dtype=np.float64)
        if not np.isfinite(matrix).all():
            raise ValueError("formula gives values that are not finite.")
        n_columns = matrix.shape[1]
        if not shifted and self.term is not None and _factors(self.term) and spec.column_names[:1] == ("Intercept",):
            # No span changes, but a covariate far from zero, such as a date, no longer looks like the intercept.
            matrix = np.hstack([matrix[:, :1], matrix[:, 1:] - matrix[0, 1:]])
        if strata is not None:
            matrix = np.hstack([matrix, indicator(strata)])

        if self.term is None:
            weights = self._weights(spec, n_columns)
        else:
            weights = np.eye(n_columns)[spec.term_indices[self.term]]
        weights = np.pad(weights, ((0, 0), (0, matrix.shape[1] - n_columns)))
        if shifted and self.term is not None and any(_factors(term) > _factors(self.term) for term in self.parsed):
            raise ValueError(
                f"The coefficients of {self.tested!r} depend on how the terms that contain it are coded, so theta0 "
                "has no one meaning for it; state the hypothesis with contrast."
            )
        if self.term is None or shifted:
            tested = contrast_columns(matrix, weights)
        else:
            # The term is adjusted for all that do not contain it (type II), so no coding of factors matters.
            containing = [
                i for term in self.parsed if _factors(term) >= _factors(self.term) for i in spec.term_indices[term]
            ]
            tested = span(matrix @ weights.T, span(np.delete(matrix, containing, axis=1)))
        if tested.shape[1] == 0:
            cause = "does not vary within samples, which are paired here (use within for repeated measures)"
            cause = "is constant or confounded with the other terms" if strata is None else cause
            raise Untestable(f"The term {self.tested!r} {cause}, so it cannot be tested.")
        design = linear_design(units, matrix, tested, distinct_rows(matrix @ weights.T), strata)
        return design, carriers_of(tested) if shifted else None

    def _weights(self, spec: Any, n_columns: int) -> Array:
        from formulaic.errors import FormulaicError

        names = list(spec.column_names)
        contrast = self.contrast
        if isinstance(contrast, pd.DataFrame | pd.Series | Mapping):
            if unknown := [name for name in contrast.keys() if name not in names]:  # noqa: SIM118
                raise KeyError(not_found("contrast", unknown[0], "a column of the design", names))
            return np.column_stack(np.broadcast_arrays(*(np.asarray(contrast.get(n, 0.0), dtype=float) for n in names)))
        if isinstance(contrast, str):
            try:
                constraints = spec.get_linear_constraints(contrast)
            except (FormulaicError, KeyError, RuntimeError) as error:
                raise ValueError(
                    f"contrast: cannot read {contrast!r}; the design's columns are {preview(names, 12)}."
                ) from error
            if np.any(constraints.constraint_values):
                raise ValueError("contrast must be equal to zero; give other values with theta0.")
            return np.asarray(constraints.constraint_matrix, dtype=np.float64)
        weights = np.atleast_2d(np.asarray(contrast, dtype=np.float64))
        if weights.ndim != 2 or weights.shape[1] != n_columns:
            raise ValueError(f"contrast needs a weight for each of the design's columns: {preview(names, 12)}.")
        return weights


def _predictor(series: pd.Series) -> Any:
    """Floats, or a categorical of the text labels that occur."""
    if is_numeric(series):
        return finite_values(series)
    factor = Factor.of(series)
    return pd.Categorical.from_codes(factor.codes, pd.Index(factor.levels, dtype=object)).remove_unused_categories()
