"""Studies in which the null is true by construction, and the default call that tests them."""

import warnings
from dataclasses import dataclass
from functools import cache

import anndata as ad
import numpy as np
import pandas as pd

import scanpy_hdtest as hd

from . import populations

SET_SIZES = (5, 100)


@dataclass(frozen=True)
class Design:
    """`source` is a function of `populations`, `sizes` the groups' sizes or the number of pairs."""

    study: str
    source: str
    sizes: tuple
    #: A random set of 5 to 100 genes for each draw, in place of all the genes.
    sets: bool = False
    #: The first group's standard deviation, relative to the second's.
    spread: float = 1
    #: The correlation of a covariate with the groups, if there is one. It has a strong effect on the genes.
    covariate: float | None = None
    #: For pairs: the real differences less their mean, which are skewed, in place of random signs.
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
            obs = {"group": np.tile([0, 1], len(x)), "donor": np.repeat(np.arange(len(x)), 2)}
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

    def test(self, n_draws, rng):
        """The result table of the default call, with a row for each draw that can be tested."""
        tables, per_call = [], int(np.clip(20_000 // sum(self.sizes), 1, 500))
        for first in range(0, n_draws, per_call):
            xs, columns = zip(*(self.draw(rng) for _ in range(min(per_call, n_draws - first))), strict=True)
            obs = pd.DataFrame({name: np.concatenate([each[name] for each in columns]) for name in columns[0]})
            obs["draw"] = np.repeat(np.arange(len(xs)), len(xs[0]))
            options = {"sample_key": "donor" if "donor" in obs else None, "covariates": "age" if "age" in obs else None}
            tables.append(_call(ad.AnnData(np.vstack(xs), obs=obs.rename(index=str)), rng, split_by="draw", **options))
        return pd.concat(tables).dropna(subset="pval")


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

    def test(self, n_draws, rng):
        adata, tables = populations.counts(self.study).copy(), []
        donor = adata.obs["donor"].cat.codes.to_numpy()
        for _ in range(n_draws):
            adata.obs["group"] = side = (rng.permutation(donor.max() + 1) % 2)[donor]
            kept = (side == 0) | (rng.random(len(side)) < 0.25)
            tables.append(_call(adata, rng, sample_key="donor", mask_obs=kept))
        return pd.concat(tables)


def _call(adata, rng, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*could not be made")
        return hd.tl.mean_test(adata, "group", rng=rng, out=True, **options)
