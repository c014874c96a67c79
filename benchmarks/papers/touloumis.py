"""Tables 1 to 5 of Touloumis, Tavaré and Marioni (2015): N subjects, each an r × c matrix."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy import stats

import scanpy_hdtest as hd

from .covariances import autoregressive, exchangeable, root
from .experiment import Experiment, rejection_rates

TITLE = "Touloumis, Tavaré and Marioni (2015)"


def _noise(rng: np.random.Generator, n: int, r: int, c: int, law: str) -> np.ndarray:
    """Scenarios 1 to 3: none, all or the lower half of the rows are standardised gamma."""
    normal = {"normal": r, "gamma": 0, "mixed": r // 2}[law]
    skewed = (rng.standard_gamma(4, (n, r - normal, c)) - 4) / 2
    return np.concatenate([rng.standard_normal((n, normal, c)), skewed], axis=1)


def _kronecker(n: int, r: int, c: int, law: str, rho: float, mean: np.ndarray | float = 0.0) -> Callable:
    rows, columns = root(autoregressive(r, rho)), root(exchangeable(c, 0.5))
    return lambda rng: rows @ _noise(rng, n, r, c, law) @ columns + mean


def _name(sizes: tuple[int, ...]) -> str:
    return "H{" + ",".join(map(str, sizes)) + "}"


def _experiment(table: int, setting: str, draw: Callable, printed: dict[tuple[int, ...], float]) -> Experiment:
    """`printed` is keyed by the sizes of the consecutive groups of columns."""
    groups = {
        _name(sizes): [part.tolist() for part in np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])]
        for sizes in printed
    }

    def pvalues(x):
        return {name: hd.stats.mean_matrix_test(x, columns).pvalue for name, columns in groups.items()}

    def simulate(rng, replicates):
        return rejection_rates(lambda: pvalues(draw(rng)), replicates)

    named = {_name(sizes): value for sizes, value in printed.items()}
    return Experiment(f"Table {table}", setting, named, simulate, 1000, 1000)


def table_1(kind: str, n: int, printed: float) -> Experiment:
    r, c = 100, 10
    mean = np.repeat([0, np.sqrt(0.1 * np.sqrt(r * (c - 1)) / (3 * r))], [7, 3]) * (kind == "power")
    return _experiment(1, f"{kind}, N={n}, r={r}", lambda rng: _noise(rng, n, r, c, "mixed") + mean, {(c,): printed})


def _independent_columns(n: int, r: int, law: str) -> Callable:
    first, second = root(autoregressive(r, 0.5)), root(autoregressive(r, 0.4))

    def draw(rng):
        z = _noise(rng, n, r, 10, law).swapaxes(1, 2)
        return np.concatenate([z[:, :5] @ first, z[:, 5:] @ second], axis=1).swapaxes(1, 2)

    return draw


def table_2(n: int, r: int, law: str, printed: float) -> Experiment:
    return _experiment(2, f"size, N={n}, r={r}, {law}", _independent_columns(n, r, law), {(10,): printed})


def table_2_chen_qin(n: int, r: int, law: str, printed: float) -> Experiment:
    """All 45 pairs of columns. The paper does not name its correction; this is Benjamini–Hochberg."""
    draw = _independent_columns(n, r, law)

    def pvalues(x):
        pairs = [hd.stats.chen_qin(x[..., i], x[..., j]).pvalue for i, j in combinations(range(10), 2)]
        return {"Chen–Qin": stats.false_discovery_control(pairs).min()}

    def simulate(rng, replicates):
        return rejection_rates(lambda: pvalues(draw(rng)), replicates)

    return Experiment("Table 2", f"size, N={n}, r={r}, {law}, all pairs", {"Chen–Qin": printed}, simulate, 250, 1000)


def table_3(n: int, r: int, c: int, *printed: float) -> Experiment:
    groupings = [tuple(tenths * c // 10 for tenths in each) for each in ((10,), (7, 3), (5, 2, 3))]
    draw = _kronecker(n, r, c, "mixed", 0.85)
    return _experiment(3, f"size, N={n}, r={r}, c={c}", draw, dict(zip(groupings, printed, strict=True)))


def table_4(n: int, percent: int, allocation: str, law: str, printed: float) -> Experiment:
    """`percent` of the 100 rows have a signal, and at least one."""
    r, c, count = 100, 10, max(percent, 1)
    signal = np.zeros(r)
    signal[:count] = 1 if allocation == "equal" else np.arange(1, count + 1)
    mean = np.outer(signal, np.arange(c) >= 7)
    mean *= np.sqrt(0.1 * np.linalg.norm(autoregressive(r, 0.8)) * np.linalg.norm(exchangeable(c, 0.5)))
    mean /= np.sqrt(3 * signal @ signal)
    draw = _kronecker(n, r, c, law, 0.8, mean)
    return _experiment(4, f"power, N={n}, {percent}%, {allocation}, {law}", draw, {(6, 4): printed})


def table_5(n: int, r: int, c: int, law: str, printed: float) -> Experiment:
    draw = _kronecker(n, r, c, law, 0.85, np.where(np.arange(c) < 9 * c // 10, 1, 1.15))
    return _experiment(5, f"power, N={n}, r={r}, c={c}, {law}", draw, {(c,): printed})


EXPERIMENTS = [
    table_1("size", 10, 0.063),
    table_1("size", 30, 0.057),
    table_1("size", 50, 0.053),
    table_1("power", 10, 0.138),
    table_1("power", 30, 0.412),
    table_1("power", 50, 0.756),
    table_1("power", 100, 0.997),
    table_2(10, 100, "normal", 0.066),
    table_2(20, 100, "gamma", 0.050),
    table_2(50, 100, "mixed", 0.063),
    table_2(10, 500, "mixed", 0.057),
    table_2_chen_qin(10, 100, "normal", 0.179),
    table_3(10, 100, 10, 0.064, 0.059, 0.057),
    table_3(50, 100, 10, 0.058, 0.059, 0.064),
    table_3(10, 100, 100, 0.056, 0.056, 0.058),
    table_3(30, 10, 100, 0.061, 0.057, 0.057),
    table_4(10, 99, "equal", "normal", 0.194),
    table_4(10, 50, "increasing", "gamma", 0.207),
    table_4(30, 95, "equal", "mixed", 0.605),
    table_4(30, 25, "increasing", "normal", 0.647),
    table_4(30, 0, "equal", "gamma", 0.644),
    table_4(50, 99, "equal", "mixed", 0.882),
    table_4(50, 0, "equal", "normal", 0.965),
    table_5(10, 100, 10, "normal", 0.097),
    table_5(30, 100, 10, "gamma", 0.313),
    table_5(50, 100, 10, "mixed", 0.576),
    table_5(10, 500, 10, "normal", 0.210),
    table_5(10, 100, 100, "mixed", 0.303),
]
