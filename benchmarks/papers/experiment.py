"""One simulated setting of a table, and how its rejection rates are compared with the printed ones."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

ALPHA = 0.05
#: A cell agrees when it is within this many standard errors.
TOLERANCE = 3


@dataclass(frozen=True)
class Rate:
    value: float
    #: The variance that a simulated cut-off adds to the rate, times the number of replicates.
    cutoff_variance: float = 0.0


@dataclass(frozen=True)
class Claim:
    """The range that stands for a statement of the text, where there is no printed figure."""

    low: float = 0.0
    high: float = 1.0


@dataclass(frozen=True)
class Cell:
    experiment: Experiment
    test: str
    printed: float | Claim
    ours: float
    error: float
    z: float

    @property
    def agrees(self) -> bool:
        return abs(self.z) <= TOLERANCE


@dataclass(frozen=True)
class Experiment:
    table: str
    setting: str
    printed: Mapping[str, float | Claim]
    #: From a generator and a number of replicates, the rate of each test in `printed`.
    simulate: Callable[[np.random.Generator, int], Mapping[str, Rate]]
    replicates: int
    printed_replicates: int
    #: It is there to explain a miss or a correction, so it is left out of the tally.
    side_check: bool = False
    #: Which way a misprinted set-up is read. A "corrected" one is counted, and has a side check "as printed".
    reading: str = ""

    def run(self, seed: int) -> list[Cell]:
        """Each experiment has its own stream, so its result does not depend on which others are run."""
        rng = np.random.default_rng([seed, zlib.crc32(f"{self.table} {self.setting}".encode())])
        rates = self.simulate(rng, self.replicates)
        return [self.compare(test, rates[test]) for test in self.printed]

    def compare(self, test: str, rate: Rate) -> Cell:
        printed, n = self.printed[test], self.replicates
        if isinstance(printed, Claim):
            target = common = min(max(rate.value, printed.low), printed.high)
            weight = 1 / n
        else:
            target, weight = printed, 1 / n + 1 / self.printed_replicates
            common = (n * rate.value + self.printed_replicates * printed) / (n + self.printed_replicates)
        error = math.sqrt((common * (1 - common) + rate.cutoff_variance) * weight)
        return Cell(self, test, printed, rate.value, error, (rate.value - target) / error if error else 0.0)


def rejection_rates(replicate: Callable[[], Mapping[str, float]], n: int) -> dict[str, Rate]:
    """`replicate` draws one data set and returns each test's p-value."""
    pvalues = [replicate() for _ in range(n)]
    return {test: Rate(float(np.mean([each[test] <= ALPHA for each in pvalues]))) for test in pvalues[0]}


def power_at_simulated_cutoff(null: np.ndarray, alternative: np.ndarray, tail: float, rng: np.random.Generator) -> Rate:
    """The share of `alternative` above the upper `tail` point of `null`, whose own error is bootstrapped."""
    cutoffs = np.quantile(rng.choice(null, (200, len(null))), 1 - tail, axis=1)
    powers = (alternative > cutoffs[:, None]).mean(axis=1)
    return Rate(float((alternative > np.quantile(null, 1 - tail)).mean()), float(powers.var() * len(null)))
