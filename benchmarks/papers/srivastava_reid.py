"""Tables 1 to 4 of Srivastava and Reid (2012): N units and m genes.

Powers use the upper 5% point of the simulated null, as the paper's do. The exception is the likelihood ratios of
Tables 1 and 2. They are increasing functions of each other, so a simulated cut-off would give them one power; the
tables print two, so theirs use the nominal cut-offs.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
from scipy import linalg

import scanpy_hdtest as hd

from .covariances import lags, root
from .experiment import ALPHA, Experiment, Rate, power_at_simulated_cutoff

TITLE = "Srivastava and Reid (2012)"
LIKELIHOOD_RATIOS = {"LR₁": {"method": "likelihood_ratio"}, "LR₂": {"method": "likelihood_ratio_normal"}}
INDEPENDENCE = {"T₁": {}, "T₁\\*": {"scale": True}, **LIKELIHOOD_RATIOS}
INTRACLASS = {"T₂": {}, **LIKELIHOOD_RATIOS}


def _correlations(m: int, rho: float) -> np.ndarray:
    return (-1) ** lags(m) * rho ** (lags(m) ** 0.1)


def _deviations(m: int) -> np.ndarray:
    return 2 + (m - np.arange(m)) / m


def _printed(tests: Mapping, sizes: tuple[float, ...], powers: tuple[float, ...]) -> dict[str, float]:
    """Values follow the order of `tests`, and may stop early."""
    return {
        f"{name} {kind}": value
        for kind, values in (("size", sizes), ("power", powers))
        for name, value in zip(tests, values, strict=False)
    }


def _simulation(
    printed: Mapping, test: Callable, null: Callable, alternative: Callable, nominal=(), two_sided=False
) -> Callable:
    """`test(name, x)` gives a result; the powers of the tests in `nominal` use their p-values.

    `two_sided` rejects a normal statistic in either tail, and takes powers at the upper α/2 point.
    """
    tail = ALPHA / 2 if two_sided else ALPHA

    def sample(kind, draw, rng, replicates):
        names = [key.split()[0] for key in printed if key.endswith(kind)]
        data = (draw(rng) for _ in range(replicates if names else 0))
        rows = [[(r.statistic, r.pvalue) for r in (test(name, x) for name in names)] for x in data]
        return {name: np.array([row[i] for row in rows]).T for i, name in enumerate(names)}

    def simulate(rng, replicates):
        under_null, rates = sample("size", null, rng, replicates), {}
        for name, (_, pvalues) in under_null.items():
            both = two_sided and name != "LR₁"
            rejected = np.minimum(pvalues, 1 - pvalues) <= tail if both else pvalues <= ALPHA
            rates[f"{name} size"] = Rate(float(rejected.mean()))
        for name, (statistics, pvalues) in sample("power", alternative, rng, replicates).items():
            if name in nominal:
                rates[f"{name} power"] = Rate(float((pvalues <= ALPHA).mean()))
            else:
                rates[f"{name} power"] = power_at_simulated_cutoff(under_null[name][0], statistics, tail, rng)
        return rates

    return simulate


def independence(table: int, n: int, m1: int, m2: int, sizes: tuple, powers: tuple) -> Experiment:
    """Table 2's standard deviations are χ²₃, drawn anew for each replicate."""
    m, correlations = m1 + m2, _correlations(m1 + m2, 0.2)
    apart = linalg.block_diag(correlations[:m1, :m1], correlations[m1:, m1:])

    def drawing(factor):
        return lambda rng: (
            rng.standard_normal((n, m)) @ factor * (_deviations(m) if table == 1 else rng.chisquare(3, m))
        )

    def test(name, x):
        return hd.stats.independence_test(x, np.arange(m1), **INDEPENDENCE[name])

    printed = _printed(INDEPENDENCE, sizes, powers)
    simulate = _simulation(printed, test, drawing(root(apart)), drawing(root(correlations)), LIKELIHOOD_RATIOS)
    return Experiment(f"Table {table}", f"N={n}, m₁={m1}, m₂={m2}", printed, simulate, 1000, 1000)


def intraclass(table: int, n: int, m: int, sizes: tuple, powers: tuple, reading: str = "corrected") -> Experiment:
    """The paper gives the covariance in Helmert coordinates, so the draws are rotated back to genes.

    The tables follow from the printed F₂ with the cut-offs of a two-sided test, which is the "corrected" reading.
    The others are side checks: "held out" is the same, "as printed" has the text's one-sided cut-offs, and
    "tabulated" has those with the other variant of F₂.
    """
    two_sided = reading in ("corrected", "held out")
    tests = {"T₂": {"variant": "tabulated"}} if reading == "tabulated" else INTRACLASS
    helmert = linalg.helmert(m, full=True)
    variances = np.ones(m) if table == 3 else np.repeat([10, 2], [1, m - 1])
    null = np.sqrt(variances)[:, None] * helmert
    alternative = root(_correlations(m, 0.4 if table == 3 else 0.2)) * _deviations(m) @ helmert

    def drawing(factor):
        return lambda rng: rng.standard_normal((n, m)) @ factor

    def test(name, x):
        return hd.stats.intraclass_test(x, **tests[name])

    printed = _printed(tests, sizes, powers)
    simulate = _simulation(printed, test, drawing(null), drawing(alternative), two_sided=two_sided)
    setting = f"N={n}, m={m}" + ", tabulated F₂" * (reading == "tabulated") + ", one-sided" * (not two_sided)
    return Experiment(f"Table {table}", setting, printed, simulate, 2000, 10_000, reading != "corrected", reading)


INTRACLASS_CELLS = [
    (3, 15, 5, (0.0408, 0.0287, 0.0262), (0.6209, 0.4866)),
    (3, 15, 100, (0.0464,), (0.9988,)),
    (3, 25, 20, (0.0469, 0.1683, 0.1251), (0.9988, 0.9370)),
    (4, 15, 50, (0.0447,), (0.6695,)),
    (4, 25, 200, (0.0463,), (0.9975,)),
    (4, 50, 5, (0.0382, 0.0442, 0.0392), (0.6664, 0.5972)),
    (4, 50, 20, (0.0447, 0.0409, 0.0475), (0.9912, 0.9554)),
]
#: These played no part in finding the two-sided reading.
HELD_OUT_CELLS = [
    (3, 100, 50, (0.0469, 0.0922, 0.0663), ()),
    (4, 15, 100, (0.0449,), (0.8163,)),
    (4, 25, 20, (0.0447, 0.1637, 0.1288), (0.7645, 0.3122)),
]
EXPERIMENTS = [
    independence(1, 15, 2, 3, (0.064, 0.056, 0.024, 0.033), (0.169, 0.191, 0.060, 0.076)),
    independence(1, 15, 50, 50, (0.056, 0.054), (0.612, 0.595)),
    independence(1, 25, 100, 200, (0.071, 0.066), (0.917, 0.913)),
    independence(1, 100, 10, 15, (0.061, 0.060, 0.036, 0.045), (0.998, 0.998, 0.518, 0.542)),
    independence(2, 25, 50, 100, (0.060, 0.050), (0.479, 0.858)),
    independence(2, 50, 5, 5, (0.059, 0.063, 0.039, 0.046), (0.487, 0.768, 0.322, 0.366)),
    *(intraclass(*cells) for cells in INTRACLASS_CELLS),
    *(intraclass(*cells, "held out") for cells in HELD_OUT_CELLS),
    *(intraclass(*cells, reading) for reading in ("as printed", "tabulated") for cells in INTRACLASS_CELLS),
]
