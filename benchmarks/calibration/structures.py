"""Designs for the tests on covariances. See `designs` for what a design provides."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from benchmarks.papers.covariances import autoregressive, root

from . import populations
from .designs import Stacked, against, units_of

# A gene that is seen in fewer of the cells is left out, as it would be before a study of covariances.
_LEAST_DETECTED = 0.05


@cache
def _expressed(study, source):
    values = getattr(populations, source)(study)
    return np.asfortranarray(values[:, (values != 0).mean(axis=0) >= _LEAST_DETECTED], dtype=np.float64)


@cache
def _all_genes(study, source):
    values = _expressed(study, source)
    return populations.rotated(values - values.mean(axis=0))


@dataclass(frozen=True)
class _OfRealUnits(Stacked):
    study: str
    source: str
    sizes: tuple
    #: This many random genes, new for each draw; or all.
    n_genes: int | None = None

    def population(self, rng):
        if self.n_genes is None:
            return _all_genes(self.study, self.source)
        values = _expressed(self.study, self.source)
        return values[:, rng.choice(values.shape[1], self.n_genes, replace=False)]

    def some(self, values, rng):
        return values[rng.choice(len(values), sum(self.sizes), replace=False)]

    @property
    def groups(self):
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def described(self, *words):
        units = f"{against(self.sizes)} {units_of(self.study, self.source)}"
        return self.study, ", ".join([units, *words]), str(self.n_genes or "all")


class Shifted(_OfRealUnits):
    """Equal covariances and unequal means: random groups, each moved by about one standard deviation in every gene."""

    def draw(self, rng):
        x = self.some(self.population(rng), rng)
        shifts = x.std(axis=0) * rng.normal(size=(len(self.sizes), x.shape[1]))
        return x + shifts[self.groups], {"group": self.groups}

    def describe(self):
        return self.described()


class Unrelated(_OfRealUnits):
    """The first half of the genes is independent of the second, as its values come from other units."""

    def draw(self, rng):
        halves = np.array_split(self.population(rng), 2, axis=1)
        return np.hstack([self.some(half, rng) for half in halves]), {"group": self.groups}

    def describe(self):
        return self.described()


class Exchangeable(_OfRealUnits):
    """Intraclass: each unit's deviations are dealt out at random among the genes, which keep their means."""

    def draw(self, rng):
        values = self.population(rng)
        means = values.mean(axis=0)
        return means + rng.permuted(self.some(values, rng) - means, axis=1), {"group": self.groups}

    def describe(self):
        return self.described("genes alike")


class Standardised(_OfRealUnits):
    """Intraclass, though each gene keeps its own shape: independent draws of unit variance, plus a shared normal."""

    def draw(self, rng):
        values = self.population(rng)
        rows = rng.integers(len(values), size=(sum(self.sizes), values.shape[1]))
        x = np.take_along_axis(values, rows, axis=0) / values.std(axis=0)
        return x + rng.normal(scale=0.5, size=(len(x), 1)), {"group": self.groups}

    def describe(self):
        return self.described("each gene its own shape")


@cache
def _root(n_genes, correlation):
    return root(autoregressive(n_genes, correlation))


@dataclass(frozen=True)
class Normal(Stacked):
    """Simulated normal data, in which neighbouring genes are correlated. The first group may differ."""

    sizes: tuple
    n_genes: int
    correlation: float = 0.3
    first_correlation: float = 0.3
    first_variance: float = 1

    def draw(self, rng):
        groups = np.repeat(np.arange(len(self.sizes)), self.sizes)
        noise = rng.normal(size=(len(groups), self.n_genes))
        x = noise @ _root(self.n_genes, self.correlation)
        x[groups == 0] = noise[groups == 0] @ _root(self.n_genes, self.first_correlation) * self.first_variance**0.5
        return x + groups[:, None], {"group": groups}

    def without_effect(self):
        return replace(self, first_correlation=self.correlation, first_variance=1)

    def describe(self):
        words = [against(self.sizes)] + [f"variance × {self.first_variance:g}"] * (self.first_variance != 1)
        if self.first_correlation != self.correlation:
            words.append(f"correlation {self.first_correlation} for {self.correlation}")
        return "Simulated normal", ", ".join(words), str(self.n_genes)
