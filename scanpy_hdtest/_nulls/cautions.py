"""What a row says where its p-value may be too small.

A caution names what is particular to the row, and what to do. What holds for every design of a kind is in the docs.
"""

from __future__ import annotations

import math

from .._study import Hypothesis
from .._summaries import Moments
from .._types import Array
from .choose import LARGE_GROUP, SMALL_GROUP, differ_in_size, group_sizes, smallest_group
from .guards import NOISIER, pooling_misleads, side_variances

# Permuting a studentised statistic copes with a noisy group of this many units: against one other, and among several.
_ENOUGH_OF_TWO = 10
_ENOUGH_OF_SEVERAL = 100
_CONFIRM = "Confirm a small pval with the defaults of mean_test."


def leans_on_normality(remedy: str) -> str:
    return f"pval is the published approximation, which leans on normality. It can be far too small. {remedy}"


def unguarded_pooling(moments: Moments) -> list[str]:
    """For a test that pools the sides' variances, with a null that the caller chose."""
    if not pooling_misleads(moments):
        return []
    return [f"A smaller group varies more than a larger, and pval leans on their variances being equal. {_CONFIRM}"]


def noisy_group(sizes: Array, variances: Array) -> list[str]:
    """For a test that allows for unequal variances, which it can do only roughly where the noisy group is small."""
    if variances.max() <= NOISIER * variances.min():
        return []
    size = sizes[variances.argmax()]
    if len(sizes) > 2:
        at_risk = size < _ENOUGH_OF_SEVERAL
        remedy = "Test the groups in pairs."
    else:
        at_risk = size < _ENOUGH_OF_TWO and differ_in_size(sizes) and size == sizes.min()
        remedy = "Look for outliers in it, and do not rely on a borderline pval."
    times = f"{math.floor(variances.max() / variances.min())} times" if variances.min() > 0 else "twice"
    finding = f"A group of {size:.0f} units varies over {times} as much as another, so pval may be too small."
    return [f"{finding} {remedy}"] if at_risk else []


def cautions(hypothesis: Hypothesis, pooled: bool, moments: Moments) -> list[str]:
    """For a mean test, whose null takes the sides to share a covariance if `pooled`."""
    kind = hypothesis.null
    if kind == "asymptotic":
        return []
    notes = _on_variances(hypothesis, pooled or kind == "rotation", moments)
    smallest = smallest_group(hypothesis)
    if kind == "cumulant" and smallest < (SMALL_GROUP if "largest" in hypothesis.guards else LARGE_GROUP):
        notes.append(f"The test rests on about {smallest:.0f} units, so a small cumulant pval is only approximate.")
        notes.append("Confirm it with null='permutation', on fewer of the other units if need be.")
    return notes


def _on_variances(hypothesis: Hypothesis, pooled: bool, moments: Moments) -> list[str]:
    unguarded = pooled and not {"rank", "pooling"} & set(hypothesis.guards)
    sizes = group_sizes(hypothesis)
    if len(moments.trace) == 1:
        # The summary does not tell the groups' variances apart, so only their sizes can speak.
        if unguarded and sizes is not None and differ_in_size(sizes):
            return [f"The groups differ in size, and pval leans on their variances being equal. {_CONFIRM}"]
        return []
    if unguarded and (notes := unguarded_pooling(moments)):
        return notes
    return [] if sizes is None else noisy_group(sizes, side_variances(moments))
