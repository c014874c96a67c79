"""Studies with a known truth, made from real donors: split them at random, then thin counts to plant an effect."""

import zlib
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks.public_data import DATA, load

FILES = {
    "OneK1K": "onek1k_40donors",
    "OneK1K B": "onek1k_bcells_100donors",
    "Velmeshev": "velmeshev_asd_23donors",
    "Kang": "kang_ctrl_8donors",
}
FEWEST_CELLS = 10


@dataclass(frozen=True)
class Population:
    """The donors with enough cells of one type."""

    cells: list[sparse.csr_array]
    sums: np.ndarray
    donors: pd.Index
    genes: pd.Index

    @property
    def expressed(self):
        return np.flatnonzero(self.sums.mean(axis=0) >= 5)

    def sum_some(self, donor, n_cells, rng):
        """A donor's counts in so many of its cells."""
        chosen = rng.permutation(self.cells[donor].shape[0]) < n_cells
        return chosen.astype(np.int64) @ self.cells[donor]


@cache
def population(source, cell_type, n_genes):
    adata = load(FILES[source])
    obs = adata.obs[adata.obs["cell_type"] == cell_type]
    obs = obs[obs.groupby("donor", observed=True)["donor"].transform("size") >= FEWEST_CELLS]
    genes = np.sort(np.random.default_rng(0).permutation(adata.n_vars)[:n_genes])
    counts = sparse.csr_array(adata.X[adata.obs_names.get_indexer(obs.index)][:, genes]).astype(np.int64)
    codes, donors = pd.factorize(obs["donor"].astype(str))
    cells = [counts[codes == donor] for donor in range(len(donors))]
    return Population(cells, np.array([each.sum(axis=0) for each in cells]), donors, adata.var_names[genes])


def reactome(genes, fewest=5):
    """Sets × genes, for the sets that have enough of these genes."""
    lines = (DATA / "reactome.gmt").read_text(encoding="utf-8").splitlines()
    position = {gene: at for at, gene in enumerate(genes)}
    members = [sorted({position[gene] for gene in line.split("\t")[2:] if gene in position}) for line in lines]
    members = [each for each in members if len(each) >= fewest]
    ends = np.cumsum([0, *map(len, members)])
    return sparse.csr_array((np.ones(ends[-1]), np.concatenate(members), ends), shape=(len(members), len(genes)))


@dataclass(frozen=True)
class Trial:
    """One study."""

    #: Samples × genes.
    counts: np.ndarray
    #: Each sample's group as a code, or a variable whose slope is tested.
    groups: np.ndarray
    covariate: np.ndarray | None = None
    donors: np.ndarray | None = None
    #: The positions of the changed genes, and of the gene set that is tested.
    changed: np.ndarray | None = None
    gene_set: np.ndarray | None = None
    #: Whether the test is given logarithms in place of the counts.
    log: bool = False

    @property
    def slope(self):
        return self.groups.dtype.kind == "f"

    @property
    def tested(self):
        return self.groups[:, None] if self.slope else np.eye(self.groups.max() + 1)[self.groups, 1:]

    def rows(self, kept):
        covariate = None if self.covariate is None else self.covariate[kept]
        return Trial(self.counts[kept], self.groups[kept], covariate, self.donors[kept])


@dataclass(frozen=True)
class Recipe:
    """How to make a study. `cells` and `depth` are the shares that the first group keeps."""

    source: str
    cell_type: str
    sizes: tuple[int, ...]
    #: How many expressed genes change, or what share of them.
    changed: float = 0
    fold: float = 1.0
    cells: float = 1.0
    depth: float = 1.0
    #: Pair each sample with the same donor's cells of this type. If it is the same type, halve the donor's cells.
    paired_with: str | None = None
    #: So many of the pairs lose a sample, from each group in turn.
    unpaired: int = 0
    #: Add a batch that holds three quarters of one group and a quarter of the other, and changes every gene.
    confounded: bool = False
    #: Test the slope on a variable with a skewed distribution; `fold` is then the change over its range.
    slope: bool = False
    log: bool = False
    #: Choose the changed genes within a Reactome set of 20 to 60 expressed genes; all of them change one way.
    in_set: bool = False
    n_genes: int = 6000

    @property
    def population(self):
        return population(self.source, self.cell_type, self.n_genes)

    def trials(self, n_trials, seed=0):
        """Each has a stream of its own, so that it does not depend on which others are made."""
        key = zlib.crc32(repr(self).encode())
        return (self.draw(np.random.default_rng([seed, key, number])) for number in range(n_trials))

    def draw(self, rng):
        trial = self._pairs(rng) if self.paired_with else self._samples(rng)
        counts = trial.counts
        if self.depth < 1:
            counts[trial.groups == 0] = rng.binomial(counts[trial.groups == 0], self.depth)
        if self.confounded:
            batch = np.r_[np.arange(self.sizes[0]) < 0.75 * self.sizes[0], np.arange(self.sizes[1]) < self.sizes[1] / 4]
            shifts = rng.normal(0, 0.3, counts.shape[1])
            counts = rng.binomial(counts, np.exp(-np.maximum(np.where(batch[:, None], shifts, -shifts), 0)))
            trial = replace(trial, covariate=batch.astype(float))
        if self.slope:
            trial = replace(trial, groups=rng.gamma(3.0, size=len(counts)))

        pool = self._choose_set(rng) if self.in_set else self.population.expressed
        one_way = self.in_set and self.changed == 1
        n_changed = self.changed * len(pool) if self.changed < 1 or one_way else self.changed
        changed = rng.choice(pool, int(n_changed), replace=False)
        counts[:, changed] = thin(counts[:, changed], trial.groups, self.fold, rng, one_way=one_way)
        return replace(trial, counts=counts, changed=changed, gene_set=pool if self.in_set else None, log=self.log)

    def _samples(self, rng):
        source = self.population
        donors = rng.choice(len(source.donors), sum(self.sizes), replace=False)
        counts = source.sums[donors]
        if self.cells < 1:
            for at, donor in enumerate(donors[: self.sizes[0]]):
                counts[at] = source.sum_some(donor, max(self.cells * source.cells[donor].shape[0], 12), rng)
        return Trial(counts, np.repeat(np.arange(len(self.sizes)), self.sizes))

    def _pairs(self, rng):
        """Two cell types are told apart by a covariate, and half the donors have them in each order."""
        first = self.population
        second = population(self.source, self.paired_with, self.n_genes)
        chosen = rng.choice(first.donors.intersection(second.donors), self.sizes[0], replace=False)
        side = np.repeat([0, 1], len(chosen))
        donors = np.tile(np.arange(len(chosen)), 2)
        if first is second:
            rows = first.donors.get_indexer(chosen)
            halves = np.array([first.sum_some(row, first.cells[row].shape[0] / 2, rng) for row in rows])
            trial = Trial(np.vstack([halves, first.sums[rows] - halves]), side, None, donors)
        else:
            counts = np.vstack([each.sums[each.donors.get_indexer(chosen)] for each in (first, second)])
            trial = Trial(counts, (side + donors) % 2, side.astype(float), donors)
        return trial.rows((donors >= self.unpaired) | (trial.groups == donors // 2 % 2))

    def _choose_set(self, rng):
        sets = _middling_sets(self.source, self.cell_type, self.n_genes)
        return sets[rng.integers(len(sets))]


@cache
def _middling_sets(*key):
    expressed = population(*key).expressed
    sets = reactome(population(*key).genes[expressed], fewest=20)
    return [expressed[members] for members in np.split(sets.indices, sets.indptr[1:-1]) if len(members) <= 60]


def thin(counts, groups, fold, rng, *, one_way=False):
    """Lower each gene by `fold` in one group chosen at random, or along a variable in either direction."""
    n_choices = 1 if one_way else counts.shape[1]
    if groups.dtype.kind == "f":
        position = (groups[:, None] - groups.min()) / np.ptp(groups)
        exposure = np.where(rng.random(n_choices) < 0.5, position, 1 - position)
    else:
        exposure = groups[:, None] == rng.integers(groups.max() + 1, size=n_choices)
    return rng.binomial(counts, float(fold) ** -exposure.astype(float))
