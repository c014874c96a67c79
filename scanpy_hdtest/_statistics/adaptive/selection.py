"""Which units and genes take part in a comparison, and the model for their values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._errors import NotFinite, Untestable, preview
from ..._types import Array
from .counts import Counts
from .fits import Family
from .logs import Logs
from .model import Layout, SampleModel
from .sizes import FEWEST_GENES, expressed, size_factors, varying


@dataclass(frozen=True)
class Selection:
    layout: Layout
    #: Of the genes that have enough data to be tested: their positions among all genes, and their model.
    genes: Array
    family: Family
    #: Size factors, if the values are counts.
    sizes: Array | None
    notes: list[str]

    @classmethod
    def of_logs(cls, values: Array, model: SampleModel, allowed: Array) -> Selection:
        _check_finite(values, allowed)
        layout = Layout.of(model, _fixed_order(values, model, allowed))
        genes = allowed[varying(values[np.ix_(layout.units, allowed)], layout.smallest_group)]
        if not len(genes):
            raise Untestable("No gene varies among enough samples to be tested.")
        return cls(layout, genes, Logs(values[np.ix_(layout.units, genes)]), None, [])

    @classmethod
    def of_counts(cls, counts: Array, model: SampleModel, allowed: Array, totals: Array | None) -> Selection:
        _check_finite(counts, allowed)
        known = np.flatnonzero(np.isfinite(counts.sum(axis=0)))
        if (counts.min(axis=0)[known] < 0).any():
            raise Untestable("The values are to be counts, but some are negative.")
        if totals is not None and not np.isfinite(totals).all():
            raise Untestable("The total counts of some samples are missing.")

        empty = (counts[:, known].sum(axis=1) if totals is None else totals) <= 0
        names = np.arange(len(counts)) if model.names is None else np.asarray(model.names)
        notes = [f"Left out, having no counts: {preview(np.unique(names[empty]))}."] if empty.any() else []
        units = _fixed_order(counts, model, allowed)
        try:
            layout = Layout.of(model, units[~empty[units]])
        except Untestable as reason:
            raise Untestable(" ".join([*notes, str(reason)])) from None

        genes = allowed[expressed(counts[np.ix_(layout.units, allowed)], layout.smallest_group)]
        if not len(genes):
            raise Untestable("No gene has enough counts to be tested: it takes about three in a typical sample.")
        sizes = size_factors(counts[np.ix_(layout.units, known)]) if totals is None else totals[layout.units]
        if totals is None and len(known) < FEWEST_GENES:
            notes.append(
                f"Depth is judged from only {len(known)} gene{'s' * (len(known) > 1)}, so a change in one can seem to "
                "move the others. Keep all genes in the matrix and choose with mask_var, or give size_key."
            )
        return cls(layout, genes, Counts(counts[np.ix_(layout.units, genes)], sizes, layout.terms), sizes, notes)


def _check_finite(values: Array, allowed: Array) -> None:
    finite = np.isfinite(values)[:, allowed]
    if not finite.all():
        unit, gene = np.argwhere(~finite)[0]
        raise NotFinite((int(unit), int(allowed[gene])))


def _fixed_order(values: Array, model: SampleModel, allowed: Array) -> Array:
    """An order of the units that follows from their values, so that a seed gives the same draws in any order."""
    key = np.einsum("ig,g->i", values.take(allowed, axis=1), np.random.default_rng(0).random(len(allowed)))
    return np.lexsort([*np.reshape(model.tested, (len(values), -1)).T, key])
