"""Rows that are single cells: how they are recognised, and the comparisons among a screen's controls."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from .._errors import Untestable, check_choice
from .._limits import MAX_SAMPLES
from .._read import Run, View, gather
from .._types import Array
from .checks.labels import check_joined_labels
from .columns import Factor
from .data import Data
from .groups import GroupStudy
from .hypothesis import REST, Grouping, Hypothesis
from .study import Study

UNITS = ("auto", "cells", "samples")
# Relabelling is valid for samples too, and loses less the more rows there are. Rotation is not valid for sparse cells.
# So the more rows a comparison has, the less sparse they must be to count as cells.
_FEW_ROWS = 40
_SOME_ROWS = 250
_MANY_ROWS = 1000
_ROWS_LOOKED_AT = 128


def rows_are_cells(view: View, n_compared: int, two_groups: bool, run: Run) -> bool:
    """Whether rows are single cells, or else samples such as pseudobulks and arrays.

    `n_compared` is the number of rows in the largest comparison. Cells are compared only `two_groups` at a time.
    """
    if n_compared <= _FEW_ROWS:
        return False
    if n_compared > (_MANY_ROWS if two_groups else MAX_SAMPLES):
        return True
    values = gather(view.take(np.unique(np.linspace(0, view.n_rows - 1, _ROWS_LOOKED_AT).astype(int))), run)
    # A gene's least value stands for "not seen", also once the values are scaled.
    seen = np.mean(values > values.min(axis=0), axis=0)
    # In public data, under 4% of the genes are seen in nearly every cell, and over 10% in every sum of 20 cells.
    n_everywhere = np.count_nonzero(seen >= 0.9)
    return bool(n_everywhere < (0.1 if n_compared <= _SOME_ROWS else 0.5) * np.count_nonzero(seen))


def compares_cells(study: Study, units: str, pairwise: bool, run: Run) -> bool:
    """Settle the argument `units`, and record it."""
    check_choice("units", units, UNITS)
    if units == "cells" and study.sample is not None:
        raise ValueError("With sample_key the units are samples; leave it out, or units='cells'.")
    if units == "auto" and study.sample is None:
        of_cells = rows_are_cells(_expression(study), *_largest_comparison(study, pairwise), run)
    else:
        of_cells = units == "cells"
    study.params["units"] = "cells" if of_cells else "samples"
    return of_cells


def _expression(study: Study) -> View:
    """Principal components do not show what the rows are, so X speaks for them if there is one."""
    data = study.data
    if data.use.startswith("obsm.") and data.adata.n_vars:
        with suppress(ValueError):
            data = Data(data.adata, "X", None, None, None)
    return data.view(study.rows)


def _largest_comparison(study: Study, pairwise: bool) -> tuple[int, bool]:
    """Its number of rows, and whether it is of two groups."""
    splits = study.splits().values()
    if not isinstance(study, GroupStudy) or (study.reference is None and not pairwise):
        return max(map(len, splits)), False
    if study.reference == REST:
        return max(map(len, splits)), True
    codes = study.codes(study.group)
    return max(int(np.sort(np.bincount(codes[units]))[-2:].sum()) for units in splits), True


def control_comparisons(study: Study, hypotheses: list[Hypothesis], control_key: str) -> list[Hypothesis]:
    """In each split, every level of `control_key` against the other cells of the reference."""
    if study.params["units"] != "cells":
        remedy = "sample_key" if study.sample is not None else "pass units='cells'"
        raise ValueError(f"control_key is for screens of cells, and the units are samples. Leave it out, or {remedy}.")
    if not isinstance(study, GroupStudy) or study.reference is None or study.reference == REST:
        raise ValueError("control_key divides the reference, so reference must name the level of the control cells.")
    guides = study.data.factor(control_key, "control_key")
    guide_of = study.codes(guides)
    reference = study.levels[study.reference]
    is_control = (study.codes(study.group) == reference) & (guide_of >= 0)
    _check_guides(guides, np.bincount(guide_of[is_control]), study.group.levels[reference])

    # The controls are adjusted as the perturbations are.
    fitted = next(hypothesis.grouping for hypothesis in hypotheses if hypothesis.grouping is not None)
    controls = []
    for split, units in study.splits().items():
        units = units[is_control[units]]
        units = units[np.argsort(guide_of[units], kind="stable")]
        codes, starts = np.unique(guide_of[units], return_index=True)
        grouping = Grouping(tuple(np.split(units, starts[1:])), covariates=fitted.covariates, strata=fitted.strata)
        for side, code in enumerate(codes):
            name = guides.levels[code]
            hypothesis = Hypothesis(
                split=study.split.levels[split],
                group=name,
                reference="rest",
                grouping=grouping,
                sides=(side, REST),
                names=(name, "rest"),
            )
            if len(codes) == 1:
                hypothesis = hypothesis.refused(Untestable(f"{name!r} is the only control guide in this split."))
            controls.append(hypothesis)
    return controls


def _check_guides(guides: Factor, n_cells: Array, reference: str) -> None:
    present = np.flatnonzero(n_cells).tolist()
    usable = [guides.levels[code] for code in present if n_cells[code] >= 2]
    if len(usable) < 2:
        found = f"a single guide, {usable[0]!r}," if usable else "no guide"
        raise ValueError(
            f"control_key: {guides.name!r} has {found} with two cells or more in the reference {reference!r}. Each "
            "control guide is tested against the others, so it takes at least two."
        )
    check_joined_labels(guides, present)
