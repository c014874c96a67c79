"""The one decision on what the values are: counts, logarithms, or something else.

Whether they are whole is known from every row that a pass added up. The rest is judged from the glimpse.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from ..._errors import preview
from ..._read import Seen, dense
from ..._types import Array
from ..columns import R_INTEGER_NA

#: "log" is anything roughly normal, and "unknown" is too large to be that with nothing to show what else it is.
Kind: TypeAlias = Literal[
    "counts", "fractional counts", "mean counts", "normalised counts", "log", "scaled", "mixed", "unknown"
]

# No logarithm of expression is larger, even to base 2.
_LARGEST_LOG = 30
_BASES = (np.e, 2.0, 10.0)
# The glimpse is thinned to about this many values.
_JUDGED_VALUES = 2**18
# Steps are looked for among the lowest values of a few rows.
_STEP_ROWS = 24
_STEP_VALUES = 24
# A row with fewer values than this may be whole by chance.
_FEWEST_DETECTED = 8
# Counts vary at least as much as their mean. Corrected ones are allowed down to this share of it.
_LEAST_NOISE = 0.3
# The share of rows that may be whole without being of another kind. A cell is whole after normalising if its total was
# the target, and so is the mean of one cell.
_WHOLE_BY_CHANCE = {"fractional counts": 0.01, "mean counts": 0.25, "normalised counts": 0.1}


@dataclass(frozen=True, eq=False)
class Scale:
    kind: Kind
    #: In a mixture of rows, and not of genes: the rows of the rarer form, and words for that form and the other.
    odd_rows: Array = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    forms: tuple[str, str] = ("", "")

    def describe_mixture(self, names: Array) -> str:
        """`names` are those of the rows that were watched."""
        if not len(self.odd_rows):
            return (
                "Most values are whole counts, but some are negative, as those of centred antibodies or corrected "
                "batches are. Choose the raw counts with layer or use, or take the other features out of the matrix."
            )
        odd, usual = self.forms
        examples = preview(names[np.unique(self.odd_rows)[:3]])
        return (
            f"The rows are not all on one scale: some hold {odd} (such as {examples}), and others {usual}. Any test "
            "will find that difference. Bring the rows to one scale, or leave some out with mask_obs."
        )


def judge(seen: Seen) -> Scale:
    """What the values that a call has read are."""
    glimpse = seen.glimpse
    if glimpse is None:
        return Scale("unknown")
    facts = seen.facts or glimpse.facts
    rows = glimpse.rows if seen.facts is None else np.arange(len(facts.totals))
    if facts.whole:
        return Scale("counts")
    if (lost := ~facts.fractional & (facts.totals < 0.9 * R_INTEGER_NA)).any() and np.median(facts.totals) >= 0:
        return Scale("mixed", rows[lost], (f"{R_INTEGER_NA}, which is how R writes a missing integer", "counts"))

    # Rows that are empty, or whole, say nothing of what the others are.
    telling = np.flatnonzero(glimpse.facts.fractional | glimpse.facts.negative & (glimpse.facts.detected > 0))
    if not len(telling):
        return _mixture(rows[~facts.fractional], rows[facts.fractional], "whole counts", "other values")
    stride = -(-len(glimpse.rows) * len(glimpse.genes) // _JUDGED_VALUES)
    values = dense(glimpse.values[:, ::stride])[telling]
    totals = glimpse.facts.totals[telling]
    mostly_whole = _mostly_whole(values)
    if facts.negative and mostly_whole and np.mean(values < 0) < 0.2 and _spread_grows_with_mean(np.abs(values)):
        return Scale("mixed")
    kind = _signed_kind(values) if glimpse.facts.negative else _kind(values, totals, glimpse.values[telling].max())
    if facts.negative and kind not in ("log", "scaled"):
        kind = "unknown"

    # log2(1 + count) is whole in rows that hold only ones and threes. A larger total tells counts from most of those.
    whole = ~facts.fractional & (facts.detected >= _FEWEST_DETECTED) & (facts.totals > 1.2 * facts.detected)
    by_chance = 1 if mostly_whole else _WHOLE_BY_CHANCE.get(kind, 0.02 if (values == 1).any() else 0.001)
    if facts.fractional.any() and whole.mean() > by_chance:
        return _mixture(rows[whole], rows[facts.fractional], "whole counts", "other values")
    if mixture := _two_forms(values, totals, glimpse.rows[telling]):
        return mixture
    some = telling[_some(len(telling))]
    return (kind == "log" and _two_targets(dense(glimpse.values[some]), glimpse.rows[some])) or Scale(kind)


def _mixture(first: Array, second: Array, first_form: str, second_form: str) -> Scale:
    if len(first) <= len(second):
        return Scale("mixed", first, (first_form, second_form))
    return Scale("mixed", second, (second_form, first_form))


def _two_forms(values: Array, totals: Array, rows: Array) -> Scale | None:
    """A mixture of rows none of which is whole: logged with unlogged, centred with not, or logs to two bases."""
    if values.shape[1] < 20 or len(values) < 4:
        return None
    highest = values.max(axis=1)
    large = highest > _LARGEST_LOG
    if values.min() >= 0 and large.any() and not large.all() and highest[large].min() > 3 * highest[~large].max():
        are_skewed = np.median(highest[large] / values[large].mean(axis=1)) > 5
        if are_skewed and _kind(values[~large], totals[~large], highest[~large].max()) == "log":
            return _mixture(rows[~large], rows[large], "logarithms", "values that are not logged")
    centred = np.count_nonzero(values < 0, axis=1) > 0.2 * values.shape[1]
    if centred.any():
        floored = values.min(axis=1) == 0
        if floored.any() and (centred | floored).all():
            return _mixture(rows[centred], rows[floored], "centred values", "values that are not centred")
    elif not large.any() and values.min() == 0:
        some = _some(len(values))
        bases = np.array([_base(row) for row in values[some]])
        common = [base for base in _BASES if np.count_nonzero(bases == base) >= 3]
        if len(common) > 1:
            first, second = (rows[some][bases == base] for base in common[:2])
            return _mixture(first, second, *(f"logarithms to base {base:.3g}" for base in common[:2]))
    return None


def _two_targets(logs: Array, rows: Array) -> Scale | None:
    """A mixture of logarithms whose rows were first scaled to two totals far apart, such as 10,000 and a million."""
    if logs.min() != 0 or logs.max() > _LARGEST_LOG:
        return None
    for base in _BASES:
        totals = np.expm1(logs.astype(np.float64) * np.log(base)).sum(axis=1)
        is_low, is_high = (np.isclose(totals, target, rtol=1e-4) for target in (totals.min(), totals.max()))
        if (is_low | is_high).all() and min(is_low.sum(), is_high.sum()) >= 2 and totals.max() > 3 * totals.min():
            # Rows that are copies of one another have equal totals too.
            if len(np.unique(logs, axis=0)) < len(logs):
                return None
            forms = (f"logarithms of counts per {target:,.0f}" for target in np.rint([totals.min(), totals.max()]))
            return _mixture(rows[is_low], rows[is_high], *forms)
    return None


def _kind(values: Array, totals: Array, highest: float) -> Kind:
    """Of rows that are neither whole nor negative. `totals` and `highest` are from before genes were thinned."""
    some = values[_some(len(values))]
    nonzero = some[some > 0]
    small = highest <= _LARGEST_LOG
    if len(nonzero) < 2 or (small and np.mean([_base(row) > 0 for row in some]) > 0.5):
        return "log"
    if not np.ptp(some, axis=0).any():  # rows that are all the same have equal totals too
        return "log" if small else "unknown"
    has_zeros = len(nonzero) < some.size
    unlogged = _spread_grows_with_mean(values)
    total = np.median(totals)
    if values.shape[1] > 2 and len(totals) > 2 and np.median(np.abs(totals - total)) < 1e-5 * total:
        # Quantile-normalised logarithms have equal totals too, but not round ones.
        is_round = abs(np.log10(total) - np.rint(np.log10(total))) < 1e-5
        if is_round or (unlogged and not small):
            return "normalised counts"
    # Reads that map to several genes are shared out among them, and the rest stay whole.
    if (unlogged or has_zeros) and highest > 3 and _mostly_whole(some):
        return "fractional counts"
    if (unlogged or has_zeros) and (stepped := _stepped_kind(some, values)):
        return stepped
    if _varies_as_counts(values):
        return "fractional counts"
    if small:
        return "log"
    # Counts that are never zero run into the hundreds.
    if not unlogged or not (has_zeros or highest > 100):
        return "unknown"
    return "fractional counts" if _noise(values, totals) >= _LEAST_NOISE else "normalised counts"


def _spread_grows_with_mean(values: Array) -> bool:
    """As it does in expression that is not logged, whose genes differ by orders of magnitude."""
    means = values.mean(axis=0)
    ranked = np.argsort(means)[np.count_nonzero(means == 0) :]
    fifth = max(len(ranked) // 5, 1)
    low, high = ranked[:fifth], ranked[-fifth:]
    deviations = values.std(axis=0)
    is_wide = means.max() > 8 * np.median(means[low])
    return bool(is_wide and np.median(deviations[high]) > 2.5 * np.median(deviations[low]))


def _mostly_whole(values: Array) -> bool:
    """Of the values above 1, since log2(1 + count) is often exactly that."""
    large = values[values > 1]
    return len(large) > 0 and bool(np.mean(large == np.rint(large)) > 0.7)


def _signed_kind(values: Array) -> Kind:
    lowest = values.min(axis=0)
    # Scaling turns a gene's zeros into one negative value of its own, or leaves a mean of 0 and a variance of 1.
    floored = (lowest < 0) & (np.count_nonzero(values == lowest, axis=0) > max(0.2 * len(values), 2))
    if np.count_nonzero(floored) >= max(0.5 * len(lowest), 10) and len(np.unique(lowest)) > 0.25 * len(lowest):
        return "scaled"
    means = values.mean(axis=0)
    if len(values) > 3 and np.median(np.abs(means)) < 1e-5:
        squares = np.median(np.square(values).sum(axis=0))
        if min(abs(squares - len(values)), abs(squares - len(values) + 1)) < 0.01:
            return "scaled"
    # Components may be large too, but lie on both sides of zero.
    return "unknown" if means.max() > _LARGEST_LOG and values.max() > -3 * lowest.min() else "log"


def _some(n_rows: int) -> Array:
    return np.sort(np.random.default_rng(0).permutation(n_rows)[:_STEP_ROWS])


def _lowest(row: Array) -> Array:
    """The lowest distinct values, zero among them if it occurs."""
    return np.unique(row)[:_STEP_VALUES]


def _step(distinct: Array) -> float:
    """The number by whose multiples these ascending values differ, as scaled counts do; or 0."""
    gaps = np.diff(distinct)
    if len(gaps) < 3:
        return 0.0
    multiples = gaps / gaps.min()
    # In float32, a long gap is not known to within a step. But where there are zeros, there are small counts too.
    short = multiples < 50
    if short.sum() < 3 or (distinct[0] == 0 and not short[0]):
        return 0.0
    if np.abs(multiples - np.rint(multiples))[short].max() > 0.02:
        return 0.0
    return float(gaps[short].sum() / np.rint(multiples[short]).sum())


def _base(row: Array) -> float:
    """The base to which a row is log(1 + scaled counts), or 0."""
    distinct = _lowest(row)
    # Near zero a logarithm is linear, and any base would fit.
    if distinct[-1] < 0.1 or _step(distinct):
        return 0.0
    return next((base for base in _BASES if _step(np.expm1(distinct * np.log(base)))), 0.0)


def _stepped_kind(some: Array, values: Array) -> Kind | None:
    """Where each row is counts times a number of its own, that number tells what was done."""
    steps = np.array([_step(_lowest(row)) for row in some])
    if np.mean(steps > 0) <= 0.5:
        return None
    steps = steps[steps > 0]
    n_cells = np.rint(1 / steps)
    alike = np.mean(np.abs(steps / np.median(steps) - 1) < 0.01) > 0.8
    if np.mean((n_cells > 1) & (np.abs(1 / steps - n_cells) < 0.01 + 2e-5 * n_cells)) < 0.7:
        if alike and np.median(steps) < 0.01:
            return None
        return "fractional counts" if steps.min() >= 0.5 and steps.max() <= 1.001 else "normalised counts"
    if not alike:
        return "mean counts"
    # One step in all rows is as likely to be rounding, and so tells of means only if they are less noisy than counts.
    is_rounding = np.median(n_cells) in (2, 10, 100, 1000, 10_000)
    smooth = _noise(values, values.sum(axis=1)) < _LEAST_NOISE
    return "mean counts" if smooth and (not is_rounding or values.max() > _LARGEST_LOG) else None


def _varies_as_counts(values: Array) -> bool:
    """Whether the genes are as often zero, and the commonest as variable, as Poisson counts of their means would be."""
    zeros = np.mean(values == 0, axis=0)
    usable = np.flatnonzero((zeros > 0.03) & (zeros < 0.95))
    if len(usable) < 15 or len(values) < 30:
        return False
    usable = usable[np.argsort(-zeros[usable], kind="stable")]
    rare = slice(len(usable) // 3)
    common = slice(-max(len(usable) // 10, 5), None)
    means = values[:, usable].mean(axis=0)
    # A Poisson count of mean m is zero with probability exp(−m). Logarithms fall ever further short of that m.
    rates = -np.log(zeros[usable])
    rare_ratio, common_ratio = (np.median(means[genes] / rates[genes]) for genes in (rare, common))
    dispersion = np.median(values[:, usable[common]].var(axis=0) / means[common])
    spans_a_range = rates[-3] > 2 * np.median(rates[rare])
    return bool(spans_a_range and 0.4 < rare_ratio < min(common_ratio, 1.3) and dispersion > 0.7)


def _noise(values: Array, totals: Array) -> float:
    """The variance of the less expressed genes over their mean, which is 1 or more for counts."""
    if values.shape[1] > 10:
        values = values * (totals.mean() / totals)[:, None]
    means = values.mean(axis=0)
    seen = np.flatnonzero(means > 0)
    low = seen[means[seen] <= np.median(means[seen])]
    return float(np.median(values[:, low].var(axis=0) / means[low]) * len(values) / max(len(values) - 1, 1))
