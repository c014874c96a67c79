"""Studies of real units whose groups have equal means by construction, unless a shift is planted.

A design has `describe()`, for its cells of a table, and `studies(n_draws, rng)`, which yields each AnnData with the
arguments that a tool needs for it.
"""

from dataclasses import dataclass, replace
from functools import cache

import anndata as ad
import numpy as np
import pandas as pd

from . import populations

SET_SIZES = (5, 100)


class Stacked:
    """A design whose small studies are the splits of one AnnData, which is much faster than a call for each.

    It has `sizes`, and `draw(rng)` gives the values and the `obs` columns of one study.
    """

    def studies(self, n_draws, rng):
        per_call = int(np.clip(20_000 // sum(self.sizes), 1, 500))
        for first in range(0, n_draws, per_call):
            xs, columns = zip(*(self.draw(rng) for _ in range(min(per_call, n_draws - first))), strict=True)
            obs = pd.DataFrame({name: np.concatenate([each[name] for each in columns]) for name in columns[0]})
            obs["draw"] = np.repeat(np.arange(len(xs)), len(xs[0]))
            obs["group"] = pd.Categorical(obs["group"])
            options = {"split_by": "draw", "sample_key": "donor" if "donor" in obs else None}
            yield ad.AnnData(np.vstack(xs), obs=obs.rename(index=str)), options


def units_of(study, source):
    if study in populations.ARRAYS:
        return "samples"
    return {"tissues": "mice × 3 tissues", "halves": "pairs"}.get(source, source)


def against(sizes):
    return " v ".join(f"{size:,}" for size in sizes)


@dataclass(frozen=True)
class Design(Stacked):
    """`source` is a function of `populations`, `sizes` the groups' sizes or the number of subjects."""

    study: str
    source: str
    sizes: tuple
    #: A random set of 5 to 100 genes for each draw, in place of all the genes.
    sets: bool = False
    #: The first group's standard deviation, relative to the second's.
    spread: float = 1
    #: The correlation of a covariate with the groups, if there is one. It has a strong effect on the genes.
    covariate: float | None = None
    #: For subjects: the real differences less their mean, which are skewed, in place of random signs.
    skewed: bool = False
    #: The size of a planted shift, in units of the null standard deviation of the squared distance.
    shift: float = 0

    def draw(self, rng):
        values = _population(self.study, self.source, self.sets)
        if self.sets:
            size = round(np.exp(rng.uniform(*np.log(SET_SIZES))))
            values = values[..., rng.choice(values.shape[-1], size, replace=False)]
        x = np.ascontiguousarray(values[rng.choice(len(values), sum(self.sizes), replace=self.skewed)])
        if x.ndim == 3:
            x = x if self.skewed else np.where(rng.random((len(x), 1, 1)) < 0.5, x, x[:, ::-1])
            n_subjects, n_columns, _ = x.shape
            obs = {"group": np.tile(range(n_columns), n_subjects), "donor": np.repeat(range(n_subjects), n_columns)}
            x = x.reshape(-1, x.shape[2])
        else:
            obs = {"group": np.repeat(np.arange(len(self.sizes)), self.sizes)}
        first = obs["group"] == 0
        if self.spread != 1:
            x[first] *= self.spread
        if self.covariate is not None:
            signal = (first - first.mean()) / first.std()
            obs["age"] = self.covariate * signal + np.sqrt(1 - self.covariate**2) * rng.normal(size=len(x))
            x += np.outer(obs["age"], x[0])
        if self.shift:
            # A tenth of the genes move, each in proportion to its standard deviation.
            direction = x.std(axis=0) * rng.choice([-1, 0, 1], x.shape[1], p=[0.05, 0.9, 0.05])
            scale = np.linalg.norm(x @ x.T) / len(x) * (1 / first.sum() + 1 / (~first).sum())
            x[first] += direction * np.sqrt(self.shift * scale / max(direction @ direction, 1e-300))
        if self.sets:  # genes that are zero everywhere change no statistic, and let draws share a call
            x = np.pad(x, ((0, 0), (0, SET_SIZES[1] - x.shape[1])))
        return x, obs

    def without_effect(self):
        return replace(self, shift=0)

    def describe(self):
        words = [f"{against(self.sizes)} {units_of(self.study, self.source)}"]
        words += ["skewed"] * self.skewed + [f"variance × {self.spread**2:g}"] * (self.spread != 1)
        words += [f"covariate (r = {self.covariate})"] * (self.covariate is not None)
        return self.study, ", ".join(words), "sets" if self.sets else "all"


@cache
def _population(study, source, sets):
    values = getattr(populations, source)(study)
    values = values - values.mean(axis=0)
    if not sets:
        return populations.rotated(values)
    return np.asfortranarray(values[..., np.ptp(values.reshape(-1, values.shape[-1]), axis=0) > 0])


@dataclass(frozen=True)
class Thinned:
    """Donors split at random, from the counts; one side keeps a quarter of its cells."""

    study: str

    def studies(self, n_draws, rng):
        adata = populations.counts(self.study).copy()
        donor = adata.obs["donor"].cat.codes.to_numpy()
        for _ in range(n_draws):
            side = (rng.permutation(donor.max() + 1) % 2)[donor]
            adata.obs["group"] = pd.Categorical(side)
            yield adata, {"sample_key": "donor", "mask_obs": (side == 0) | (rng.random(len(side)) < 0.25)}

    def describe(self):
        return self.study, "donors in halves, one with a quarter of its cells", "all"


@dataclass(frozen=True)
class Counts:
    """Raw counts of random donors, each summed over its cells, or of random cells."""

    study: str
    source: str
    sizes: tuple

    def studies(self, n_draws, rng):
        by_donor = self.source == "donors"
        counts = populations.summed(self.study) if by_donor else populations.counts(self.study).X
        obs = pd.DataFrame({"group": pd.Categorical(np.repeat(range(len(self.sizes)), self.sizes))}).rename(index=str)
        obs["donor"] = obs.index
        for _ in range(n_draws):
            adata = ad.AnnData(counts[rng.choice(counts.shape[0], len(obs), replace=False)], obs=obs)
            yield adata, {"sample_key": "donor" if by_donor else None}

    def describe(self):
        return self.study, f"{against(self.sizes)} {self.source}, counts", "all"
