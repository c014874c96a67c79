"""Pairing: what becomes of samples that have units in several groups. It is decided here, and nowhere else."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from .._errors import Untestable
from .._types import Array
from .design import Design
from .hypothesis import REST, Grouping, Hypothesis
from .study import Study

#: What a statistic can do with such samples. With "strata", each gets a mean of its own. With "complete", those that
#: are in every group become subjects with a matrix each. "either" is the second where most samples are complete,
#: and the first otherwise. "partial" is the first for a test that can use the unpaired samples too. "none" takes the
#: units to be independent, and says so.
Pairing: TypeAlias = Literal["strata", "complete", "either", "partial", "none"]

_FEWEST_SUBJECTS = 4


def pair(study: Study, hypothesis: Hypothesis, pairing: Pairing) -> Hypothesis:
    """A comparison of groups as it is to be tested: unchanged, paired, or without its few paired samples."""
    if study.sample is None or not study.share_samples(hypothesis.units):
        return hypothesis
    if pairing == "none":
        return hypothesis.noting("The groups share samples, which the test takes to be independent.")
    table = _samples_by_group(study, hypothesis)
    covariates = _with_merged_units(study, hypothesis.covariates)
    present = table >= 0
    n_complete = int(present.all(axis=1).sum())
    # A covariate that is the same in all of a sample's units is taken out with the sample.
    if covariates is not None and not any(np.ptp(covariates[row[row >= 0]], axis=0).any() for row in table):
        covariates_within = None
    else:
        covariates_within = covariates

    wants_subjects = pairing == "complete" or (pairing == "either" and 2 * n_complete >= len(table))
    if wants_subjects and covariates_within is None and n_complete >= _FEWEST_SUBJECTS:
        # Sorted, a sample's units are in the order of their labels, whatever that of the categories.
        subjects = np.sort(table[present.all(axis=1)], axis=1)
        paired = replace(hypothesis, grouping=None, model=Design.one_sample(n_complete), subjects=subjects)
        return paired.noting(*_left_out(len(table) - n_complete, "not seen in every group"))

    samples, groups = np.nonzero(present)
    order = np.lexsort((table[present], samples))
    units = table[present][order]
    groups = groups[order]
    kept, strata, notes = choose_strata(samples[order], groups)
    n_groups = table.shape[1]
    if strata is not None and pairing == "partial":
        by_group = tuple(np.sort(own[own >= 0]) for own in table.T)
        grouping = Grouping(by_group, covariates=covariates, strata=sample_codes(study))
        return replace(hypothesis, grouping=grouping, sides=tuple(range(n_groups)))
    units = units[kept]
    groups = groups[kept]
    if strata is None:
        grouping = Grouping(tuple(np.sort(units[groups == group]) for group in range(n_groups)), covariates=covariates)
        return replace(hypothesis, grouping=grouping, sides=tuple(range(n_groups))).noting(*notes)
    if pairing == "complete":
        raise Untestable(
            "The groups share samples, for which chen_qin needs 4 complete ones and no covariate that varies "
            f"within them; {n_complete} are complete. method='unirep' fits a mean to each sample."
        )
    if len(np.unique(groups)) < n_groups:
        raise Untestable("Some groups share samples and others share none; compare them in pairs.")
    model = Design.of_groups(units, groups, None if covariates_within is None else covariates_within[units], strata)
    return replace(hypothesis, grouping=None, model=model).noting(*notes)


def choose_strata(samples: Array, groups: Array | None = None) -> tuple[Array, Array | None, tuple[str, ...]]:
    """Which units to keep, given the sample of each; their strata, or None to test them unpaired; and a note.

    A paired test learns nothing from a sample with one unit, and an unpaired one cannot take a sample with several.
    """
    units_per_sample = np.bincount(samples)
    single = units_per_sample[samples] == 1
    n_single = int(single.sum())
    n_differences = int((units_per_sample - 1).sum())
    # Pairing removes the variation between samples, so give it up only for four times the data.
    unpaired = n_single >= 8 and n_single >= 4 * n_differences
    if groups is not None:
        n_groups = groups.max() + 1
        paired_df = n_differences - (n_groups - 1)
        singles_suffice = np.bincount(groups[single], minlength=n_groups).min() >= 2
        unpaired = (unpaired or paired_df < 2) and singles_suffice
    if unpaired:
        return single, None, _left_out(len(units_per_sample) - n_single, "seen in several groups (too few to pair)")
    strata = np.unique(samples[~single], return_inverse=True)[1]
    return ~single, strata, _left_out(n_single, "seen in only one group")


def sample_codes(study: Study) -> Array:
    """The sample of every unit, the merged ones included."""
    codes = study.samples(np.arange(len(study)))
    return np.concatenate([codes, codes[[units[0] for units in study.merged]]])


def _left_out(count: int, why: str) -> tuple[str, ...]:
    return (f"{count} sample{'s' * (count > 1)} {why} left out.",) if count else ()


def _samples_by_group(study: Study, hypothesis: Hypothesis) -> Array:
    """Samples × groups, holding units or −1. A sample with several units in the rest gets one that merges them."""
    units, groups = hypothesis.in_order()
    samples = study.samples(units)
    table = np.full((samples.max() + 1, len(hypothesis.sides)), -1)
    table[samples, groups] = units
    if REST in hypothesis.sides:
        for sample in np.flatnonzero(np.bincount(samples[groups == 1]) > 1):
            if study.aggregate in ("sum", "logcpm"):
                raise Untestable("A sample's rest is a mean of its cells, so aggregate must be 'mean' or 'lognorm'.")
            table[sample, 1] = study.merge(units[(samples == sample) & (groups == 1)])
    return table


def _with_merged_units(study: Study, covariates: Array | None) -> Array | None:
    if covariates is None or not study.merged:
        return covariates
    first = covariates[[units[0] for units in study.merged]]
    # Where they agree, rounding in their mean must not make a covariate seem to vary within the sample.
    agree = [[not np.ptp(covariates[units], axis=0).any()] for units in study.merged]
    return np.vstack([covariates, np.where(agree, first, study.merging() @ covariates)])
