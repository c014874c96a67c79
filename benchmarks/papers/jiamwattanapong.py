"""Tables 1 to 4 of Jiamwattanapong and Chongcharoen (2017): two groups of n units and p genes."""

from __future__ import annotations

import numpy as np
from scipy import linalg

import scanpy_hdtest as hd

from .covariances import autoregressive, exchangeable, root
from .experiment import Experiment, rejection_rates

TITLE = "Jiamwattanapong and Chongcharoen (2017)"
TESTS = ("Dempster", "Bai–Saranadasa", "Srivastava–Du", "Block")
#: Table 4 gives only the largest size, ν − 6, and says that the smallest is below 10. These are for n = 20.
FIVE_SIZES = (20, 32, 6, 26, 16)


def _block_sizes(table: int, p: int, q: int) -> list[int]:
    if table == 4:
        return list(FIVE_SIZES) * (p // sum(FIVE_SIZES))
    return np.bincount(np.arange(p) // q).tolist()


def _covariance(table: int, sizes: list[int], correlation: float) -> np.ndarray:
    p = sum(sizes)
    if table == 1:
        return np.eye(p)
    if table == 2:
        return linalg.block_diag(*(exchangeable(size, correlation) for size in sizes))
    deviations = 2 + (-1) ** np.arange(p) * (p - np.arange(p)) / p
    return linalg.block_diag(*(autoregressive(size, -0.9) for size in sizes)) * np.outer(deviations, deviations)


def experiment(
    table: int,
    kind: str,
    p: int,
    n: int,
    printed: tuple[float | None, ...],
    *,
    q: int | None = None,
    correlation: float | None = None,
    shift: float | None = None,
) -> Experiment:
    """`printed` follows `TESTS`. The difference in means is drawn anew for each replicate.

    Table 2's blocks have a correlation of 0.8; the text's formula swaps c and 1 − c, and gives 0.2. For side checks,
    `correlation` replaces it, and `shift` scales the difference in means.
    """
    sizes = _block_sizes(table, p, q or 2 * n - 8)
    blocks = [part.tolist() for part in np.split(np.arange(p), np.cumsum(sizes)[:-1])]
    factor = root(_covariance(table, sizes, correlation or 0.8))
    functions = (
        hd.stats.dempster,
        hd.stats.bai_saranadasa,
        hd.stats.srivastava_du,
        lambda x, y: hd.stats.block_hotelling(x, y, blocks=blocks),
    )
    tests = dict(zip(TESTS, functions, strict=True))
    values = {name: value for name, value in zip(TESTS, printed, strict=True) if value is not None}

    def replicate(rng):
        x, y = rng.standard_normal((2, n, p)) @ factor
        if kind == "power":
            y[:, 1::2] += rng.uniform(-1, -0.5, p // 2) * (shift or 1)
        return {name: tests[name](x, y).pvalue for name in values}

    def simulate(rng, replicates):
        return rejection_rates(lambda: replicate(rng), replicates)

    setting = f"{kind}, p={p}, n={n}" + f", q={q}" * bool(q) + f", correlation {correlation}" * bool(correlation)
    setting += f", shift × {shift}" * bool(shift)
    reading = "" if table != 2 or shift else "as printed" if correlation else "corrected"
    return Experiment(f"Table {table}", setting, values, simulate, 1000, 10_000, bool(correlation or shift), reading)


EXPERIMENTS = [
    experiment(1, "size", 60, 20, (0.051, 0.059, 0.053, 0.058), q=1),
    experiment(1, "size", 200, 20, (0.050, 0.056, 0.045, 0.058)),
    experiment(1, "power", 60, 20, (1.000, 1.000, 1.000, 0.869)),
    experiment(1, "power", 100, 40, (None, None, None, 0.958)),
    experiment(2, "size", 100, 20, (0.046, 0.074, 0.024, 0.053)),
    experiment(2, "power", 60, 20, (0.636, 0.765, 0.465, 1.000)),
    experiment(3, "size", 100, 40, (0.052, 0.071, 0.035, 0.052)),
    experiment(3, "power", 60, 20, (0.212, 0.287, 0.468, 1.000)),
    experiment(3, "power", 200, 20, (0.589, 0.650, 0.962, 1.000)),
    experiment(4, "size", 100, 20, (0.052, 0.071, 0.041, 0.052)),
    experiment(4, "power", 100, 20, (0.328, 0.399, 0.723, 1.000)),
    experiment(2, "size", 100, 20, (0.046, 0.074, 0.024, 0.053), correlation=0.2),
    experiment(2, "power", 60, 20, (0.636, 0.765, 0.465, 1.000), correlation=0.2),
    # One factor, fitted to the misses above, stands in for the single draw of the means that the paper may have used.
    experiment(1, "power", 60, 20, (None, None, None, 0.869), shift=0.95),
    experiment(2, "power", 60, 20, (0.636, 0.765, 0.465, None), shift=0.95),
    experiment(3, "power", 60, 20, (0.212, 0.287, 0.468, None), shift=0.95),
    experiment(4, "power", 100, 20, (0.328, 0.399, 0.723, None), shift=0.95),
]
