"""Whether a row meets its target. Only the rates count: a `note` excuses nothing."""

import math

import numpy as np

ALPHAS = (0.05, 0.01, 0.001)
# A tool that refused most draws would otherwise seem to hold its size.
_LEAST_TESTED = 0.95
# With fewer false positives expected, a rate says too little to be printed or judged.
_LEAST_EXPECTED = 2


def rates(table, column="pval"):
    """The share of the tested draws that is rejected, at each level that there are enough draws for."""
    pvals = table.dropna(subset="pval")[column]
    levels = [alpha for alpha in ALPHAS if alpha == ALPHAS[0] or alpha * len(table) >= _LEAST_EXPECTED]
    return {alpha: (pvals <= alpha).mean() for alpha in levels}


def _within(table, limits):
    tested = table["pval"].notna().mean()
    return bool(tested >= _LEAST_TESTED and all(rate <= limits.get(alpha, 1) for alpha, rate in rates(table).items()))


def near_size(table):
    return _within(table, {0.05: 1.5 * 0.05, 0.001: 3 * 0.001})


def holds_size(table):
    """Permuting is held to α itself, give or take three standard errors."""
    if not (table.dropna(subset="pval")["null"] == "permutation").all():
        return near_size(table)
    return _within(table, {alpha: alpha + 3 * math.sqrt(alpha * (1 - alpha) / len(table)) for alpha in ALPHAS})


def under_seven_percent(table):
    return _within(table, {0.05: 0.07})


def under_ten_percent(table):
    return _within(table, {0.05: 0.1})


def powers(null, planted):
    """The default's true size at 5%, its power, and that of the published test at the same true size."""
    size = (null["pval"] <= 0.05).mean()
    cutoff = np.nanquantile(null["pval_asymptotic"], size)
    return size, (planted["pval"] <= 0.05).mean(), (planted["pval_asymptotic"] <= cutoff).mean()


def within_five_points(ours, published):
    return bool(ours >= published - 0.05)


def nine_tenths(ours, published):
    return bool(ours >= 0.9 * published)
