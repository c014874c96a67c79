"""What the text of Chi et al. (2012) says of the UNIREP tests' sizes, each statement read as a range.

The b eigenvalues are k^π for k = 1, …, b, as in the paper; π = 0 is sphericity.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

import scanpy_hdtest as hd

from .experiment import ALPHA, Claim, Experiment, rejection_rates

TITLE = "Chi et al. (2012)"
AT_MOST, EXACT, INFLATED = Claim(high=ALPHA), Claim(ALPHA, ALPHA), Claim(low=ALPHA)
A_LITTLE_ABOVE, CONTROLLED = Claim(ALPHA, 0.07), Claim(0.04, 0.06)
FAR_BELOW, FAR_ABOVE = Claim(high=0.025), Claim(low=0.075)
METHODS = {
    "T1": "unirep_t1",
    "T2": "unirep",
    "Greenhouse–Geisser": "greenhouse_geisser",
    "Lower bound": "lower_bound",
    "Uncorrected": "uncorrected",
    "Srivastava–Fujikoshi": "srivastava_fujikoshi",
}


def _experiment(
    section: str, title: str, tests: Callable, n: int, b: int, power: int, claims: dict[str, Claim]
) -> Experiment:
    """`tests(rng)` gives, for one replicate, each test as a function of the data."""
    deviations = (np.arange(1, b + 1) / b) ** (power / 2)

    def replicate(rng):
        x, functions = rng.standard_normal((n, b)) * deviations, tests(rng)
        return {name: functions[name](x).pvalue for name in claims}

    def simulate(rng, replicates):
        return rejection_rates(lambda: replicate(rng), replicates)

    return Experiment(f"Section {section}", f"{title}, b={b}, π={power}", claims, simulate, 2000, 100_000)


def _linear(design: np.ndarray, contrast: list) -> dict[str, Callable]:
    test = partial(hd.stats.linear_test, design=design, contrast=contrast)
    return {name: partial(test, method=method) for name, method in METHODS.items()}


def with_covariate(b: int, power: int, claims: dict[str, Claim]) -> Experiment:
    members = np.eye(3)[np.arange(10) % 3]

    def tests(rng):
        return _linear(np.column_stack([members, rng.standard_normal(10)]), [[1, -1, 0, 0], [1, 0, -1, 0]])

    return _experiment("4.2", "three groups and a covariate, ν=6", tests, 10, b, power, claims)


def one_sample(n: int, b: int, power: int, claims: dict[str, Claim]) -> Experiment:
    tests = _linear(np.ones((n, 1)), [1]) | {"Ahmad–Werner–Brunner": hd.stats.ahmad_werner_brunner}
    return _experiment("4.4", f"one sample, N={n}", lambda _: tests, n, b, power, claims)


def two_samples(n: int, b: int, power: int, claims: dict[str, Claim]) -> Experiment:
    tests = _linear(np.eye(2)[np.arange(n) % 2], [1, -1])
    tests["Srivastava–Du"] = lambda x: hd.stats.srivastava_du(x[::2], x[1::2])
    return _experiment("4.5", f"two samples, ν={n - 2}", lambda _: tests, n, b, power, claims)


EXPERIMENTS = [
    with_covariate(64, 0, {"T2": AT_MOST, "Uncorrected": EXACT}),
    with_covariate(256, 2, {"T1": A_LITTLE_ABOVE, "T2": AT_MOST, "Greenhouse–Geisser": FAR_BELOW}),
    with_covariate(
        64,
        10,
        {
            "T1": A_LITTLE_ABOVE,
            "T2": AT_MOST,
            "Greenhouse–Geisser": FAR_BELOW,
            "Lower bound": FAR_BELOW,
            "Uncorrected": FAR_ABOVE,
        },
    ),
    one_sample(5, 256, 2, {"T2": AT_MOST, "Ahmad–Werner–Brunner": CONTROLLED}),
    one_sample(9, 64, 10, {"T1": A_LITTLE_ABOVE, "T2": AT_MOST, "Ahmad–Werner–Brunner": CONTROLLED}),
    one_sample(17, 1024, 2, {"Ahmad–Werner–Brunner": CONTROLLED}),
    two_samples(6, 64, 2, {"Srivastava–Fujikoshi": INFLATED, "Srivastava–Du": FAR_ABOVE}),
    two_samples(18, 64, 10, {"Srivastava–Fujikoshi": INFLATED}),
]
