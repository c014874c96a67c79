"""The adaptive test with samples as units, from the values to the findings."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..._types import Array
from .distance import Distances, relative_shares
from .findings import Findings
from .fits import GeneFits, fit_genes
from .genes import GeneTests, family_wise
from .model import SampleModel
from .moderation import Prior, Trend
from .notes import design_notes
from .outliers import Outliers
from .overall import overall_test
from .pvalues import false_discovery_rates, resolution_note
from .regression import gene_batches
from .rotations import Rotations
from .selection import Selection
from .sets import SetTests, membership
from .weights import Weights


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
    if counts:
        selection = Selection.of_counts(values, model, allowed, None if sizes is None else np.asarray(sizes, float))
    else:
        selection = Selection.of_logs(values, model, allowed)
    layout = selection.layout
    family = selection.family
    gene_sets = None if gene_sets is None else sparse.csr_array(gene_sets, dtype=float)
    distance, distance_se = _distances(values, selection, allowed, gene_sets)

    weights = Weights(family, layout.terms, layout.unpaired)
    space = weights.space()
    every = np.arange(len(selection.genes))
    batches = [every[some] for some in gene_batches(layout.terms.n_units, len(every))]
    fits = GeneFits.joined(
        [fit_genes(family, some, space, weights.of(some), weights.tempered(some)) for some in batches]
    )
    trend = Trend(family.level)
    prior = Prior.fit(fits.squares, np.maximum(fits.df, 0.5), trend)
    plain = GeneTests.of(fits, prior)
    outliers = Outliers.find(weights, space, fits, prior, plain.pval)
    tests = outliers.discounted(plain)
    adjusted = false_discovery_rates(tests.pval)

    rotations = Rotations(space, n_resamples, seed)
    overall = overall_test(fits, trend, rotations, weights.pilot_share)
    pval = float(overall.combination.pval)
    sets = None
    if gene_sets is not None:
        set_tests = SetTests(fits, trend, rotations)
        sets = set_tests.findings(gene_sets[:, selection.genes], tests.z, distance[1:], distance_se[1:])

    labels = selection.genes if gene_names is None else np.asarray(gene_names)[selection.genes]
    return Findings(
        pval=pval,
        pval_broad=overall.pval_broad,
        pval_sparse=overall.pval_sparse,
        statistic=float(overall.combination.statistic),
        null="rotation",
        n_resamples=overall.n_draws,
        null_quantiles=overall.combination.null_quantiles(),
        distance=float(distance[0]),
        distance_se=float(distance_se[0]),
        notes=[
            *selection.notes,
            *design_notes(layout, weights, rotations.n_assignments),
            *outliers.notes(plain.pval, layout.names, labels),
        ],
        pval_note=resolution_note(pval, overall.n_draws),
        units=np.sort(layout.units),
        genes=selection.genes,
        log2fc=family.to_log2 * tests.change,
        log2fc_se=family.to_log2 * tests.change_se,
        z=tests.z,
        gene_pval=tests.pval,
        gene_pval_adj=adjusted,
        gene_pval_fwer=np.maximum(family_wise(fits, trend, tests.pval, rotations), adjusted),
        sets=sets,
    )


def _distances(
    values: Array, selection: Selection, allowed: Array, gene_sets: sparse.csr_array | None
) -> tuple[Array, Array]:
    """Over all genes, and then over each set. Untested genes count too, since which are tested depends on the depth."""
    layout = selection.layout
    values = values[np.ix_(layout.units, allowed)]
    mass = np.ones(len(allowed))
    if selection.sizes is not None:
        values, mass = relative_shares(values, selection.sizes, layout.groups)
    members = sparse.csr_array(np.ones((1, len(allowed))))
    if gene_sets is not None:
        members = sparse.vstack([members, membership(gene_sets[:, allowed])], format="csr")
    return Distances(values, mass, layout).of(members)
