"""The adaptive test with samples as units, from the values to the findings."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..._errors import NotFinite, Untestable, preview
from ..._types import Array
from .counts import Counts
from .distance import Distances, relative_shares
from .findings import Findings
from .fits import Family, GeneFits
from .genes import GeneTests, family_wise
from .logs import Logs
from .model import Layout, SampleModel
from .moderation import Prior, Trend
from .overall import overall_test
from .pvalues import false_discovery_rates, resolution_note
from .rotations import Rotations
from .sets import SetTests, membership
from .sizes import expressed, size_factors, varying
from .weights import Weights

DEFAULT_DRAWS = 1999


def compare_samples(
    values: Array,
    model: SampleModel,
    *,
    counts: bool,
    genes: Array | None = None,
    sizes: Array | None = None,
    n_resamples: int | None = None,
    seed: int = 0,
    gene_sets: sparse.csr_array | None = None,
    gene_names: Sequence[str] | Array | None = None,
) -> Findings:
    """Test whether the samples' expression depends on the tested terms: in all genes, in each, and in gene sets.

    Parameters
    ----------
    values
        Units × all genes: summed counts if `counts`, and log values otherwise.
    model
        What is tested, and what is allowed for.
    genes
        The positions of the genes that may be tested. Size factors come from all genes; the others may hold NaN.
    sizes
        Each unit's total count, to be used as it is in place of size factors.
    gene_sets
        Sets × all genes. The entries are signed weights, which enter only the enrichment.
    gene_names
        Of all genes, for notes.

    Returns
    -------
    The findings, which do not depend on the order of the units. Raises `Untestable` where no test can be made.
    """
    values = np.asarray(values, float)
    allowed = np.arange(values.shape[1]) if genes is None else np.asarray(genes)
    known = np.asarray(np.isfinite(values).all(axis=0))
    if not known[allowed].all():
        gene = int(allowed[~known[allowed]][0])
        raise NotFinite((int(np.isfinite(values[:, gene]).argmin()), gene))

    units = _fixed_order(values[:, allowed], model)
    notes: list[str] = []
    if counts:
        units, notes = _with_counts(values[:, known], sizes, units, model)
    layout = Layout.of(model, units)
    family: Family
    selected = values[np.ix_(layout.units, allowed)]
    if counts:
        sizes = size_factors(values[np.ix_(layout.units, known)]) if sizes is None else np.asarray(sizes)[layout.units]
        tested = expressed(selected, layout.smallest_group)
        if not tested.any():
            raise Untestable("No gene has enough counts to be tested: it takes about three in a typical sample.")
        family = Counts(selected.compress(tested, axis=1), sizes, layout.terms)
        distances = Distances(*relative_shares(selected, sizes, layout.groups), layout)
    else:
        tested = varying(selected, layout.smallest_group)
        if not tested.any():
            raise Untestable("No gene varies among enough samples to be tested.")
        family = Logs(selected.compress(tested, axis=1))
        distances = Distances(selected, np.ones(len(allowed)), layout)
    distance, distance_se = distances.of(sparse.csr_array(np.ones((1, len(allowed)))))

    weights = Weights(family, layout.terms, layout.unpaired)
    space = weights.space()
    every = np.arange(len(family.level))
    fits = GeneFits.of(family, every, space, weights.of(every))
    trend = Trend(family.level)
    prior = Prior.fit(fits.squares, np.maximum(fits.df, 0.5), trend)
    tests = GeneTests.of(fits, prior)

    rotations = Rotations(space, DEFAULT_DRAWS if n_resamples is None else n_resamples, seed)
    overall = overall_test(fits, trend, rotations, weighted=weights.estimated)
    pval = float(overall.combination.pval)
    notes.append(resolution_note(pval, rotations.n_draws))
    sets = None
    if gene_sets is not None:
        gene_sets = sparse.csr_array(gene_sets, dtype=float)[:, allowed]
        set_distances = distances.of(membership(gene_sets))
        sets = SetTests(fits, trend, rotations).findings(gene_sets[:, np.flatnonzero(tested)], tests.z, *set_distances)
    return Findings(
        pval=pval,
        pval_broad=overall.pval_broad,
        pval_sparse=overall.pval_sparse,
        statistic=float(overall.combination.statistic),
        null="rotation",
        n_resamples=rotations.n_draws,
        null_quantiles=overall.combination.null_quantiles(),
        distance=float(distance[0]),
        distance_se=float(distance_se[0]),
        notes=[note for note in notes if note],
        units=np.sort(layout.units),
        genes=allowed[tested],
        log2fc=family.to_log2 * tests.change,
        log2fc_se=family.to_log2 * tests.change_se,
        z=tests.z,
        gene_pval=tests.pval,
        gene_pval_adj=false_discovery_rates(tests.pval),
        gene_pval_fwer=family_wise(fits, prior, tests.pval, rotations),
        sets=sets,
    )


def _fixed_order(values: Array, model: SampleModel) -> Array:
    """An order of the units that follows from their values, so that a seed gives the same draws in any order."""
    key = np.einsum("ig,g->i", values, np.random.default_rng(0).random(values.shape[1]))
    return np.lexsort([*np.reshape(model.tested, (len(values), -1)).T, key])


def _with_counts(counts: Array, sizes: Array | None, units: Array, model: SampleModel) -> tuple[Array, list[str]]:
    """The units that have counts, and a note on the others."""
    if counts.min(initial=0) < 0:
        raise Untestable("The values are to be counts, but some are negative.")
    if sizes is not None and not np.isfinite(sizes).all():
        raise Untestable("The total counts of some samples are missing.")
    empty = (counts.sum(axis=1) if sizes is None else np.asarray(sizes)) <= 0
    if not empty.any():
        return units, []
    names = np.flatnonzero(empty) if model.names is None else np.asarray(model.names)[empty]
    note = f"Left out, having no counts: {preview(sorted(names))}."
    try:
        Layout.of(model, units[~empty[units]])
    except Untestable as reason:
        raise Untestable(f"{note} {reason}") from None
    return units[~empty[units]], [note]
