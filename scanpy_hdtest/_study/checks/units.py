"""Units that hold nothing or repeat another, and genes that a whole group lacks."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._errors import preview, warn
from ..._read import dense, take
from ..._types import Array, Block
from ..columns import Factor
from ..response import Response
from ..study import Study
from ..subjects import TensorStudy
from .names import BATCH, SEX, STUDY, named_like

# A unit is empty, or a copy, by chance unless units commonly differ in this many genes.
_TELLING_GENES = 8
_UNITS_COMPARED = 32
_MOST_COPIES_TRIED = 10
# Genes that a level lacks are looked for in columns with few levels.
_MOST_LEVELS = 50
_FEWEST_ABSENT = 3
_RARE_CHANCE = 1e-4
_LARGE_FOLD = 5
_SEX_GENES = re.compile(
    r"XIST|TSIX|RPS4Y[12]|DDX3Y|EIF1AY|EIF2S3Y|KDM5D|UTY|USP9Y|ZFY|NLGN4Y|PRKY|TMSB4Y|TXLNGY|TTTY\d+|LINC00278", re.I
)


@dataclass(frozen=True, eq=False)
class Units:
    """The tested values that are at hand: all aggregated units, or else the rows of the glimpse."""

    #: Dense, or CSR.
    values: Block
    genes: Array
    #: Of each unit: its name, a row of the data, and its split.
    names: Array
    rows: Array
    splits: Array
    #: The number of its values that are not zero.
    detected: Array

    @classmethod
    def of(cls, study: Study | TensorStudy, response: Response) -> Units | None:
        glimpse = response.run.seen.glimpse
        if isinstance(study, Study) and (study.sample is not None or response.all_genes is not None):
            kept = np.flatnonzero(~study.empty)
            values = response.view.take(kept).fetch().run()
            genes = response.names
            rows = study.first[kept]
            names = study.unit_names()[kept]
        elif glimpse is not None and len(tested := np.flatnonzero(np.isin(glimpse.genes, response.view.cols))):
            values = take(glimpse.values, np.arange(len(glimpse.rows)), tested)
            genes = response.names[np.searchsorted(response.view.cols, glimpse.genes[tested])]
            rows = study.rows[glimpse.rows]
            if isinstance(study, Study):
                names = study.data.obs_names[rows]
            else:
                names = study.subjects.names[rows] + " in " + study.axes.columns.names[glimpse.columns]
        else:
            return None
        return cls(values, genes, names, rows, study.split.codes[rows], (values != 0).sum(axis=1))


def plainly_empty(detected: Array) -> Array:
    """Which units are all zeros, if the others are so full that this is no chance."""
    empty = detected == 0
    return empty & (not empty.all() and np.quantile(detected[~empty], 0.05) >= _TELLING_GENES)


def check_empty(units: Units) -> None:
    empty = plainly_empty(units.detected)
    # One empty cell among hundreds changes nothing.
    if (np.bincount(units.splits, empty) > 0.01 * np.bincount(units.splits)).any():
        warn(
            f"Some rows or samples are all zeros ({preview(dict.fromkeys(units.names[empty]), 3)}), as pseudobulk "
            "tools write where a sample has no cells. They count as observations, which distorts the result "
            "and can make a design seem paired. Leave the empty rows out with mask_obs."
        )


def check_copies(units: Units) -> None:
    values = units.values
    rng = np.random.default_rng(0)
    # Equal units have equal weighted sums, and so are neighbours once sorted by those.
    key = values @ rng.random(values.shape[1])
    order = np.lexsort((key, units.splits))
    order = order[units.detected[order] >= _TELLING_GENES]
    alike = np.isclose(key[order[1:]], key[order[:-1]], rtol=1e-9, atol=0) & (np.diff(units.splits[order]) == 0)
    if not alike.any():
        return
    others = dense(values[rng.permutation(len(key))[:_UNITS_COMPARED]])
    copies = []
    for at in np.flatnonzero(alike)[:_MOST_COPIES_TRIED]:
        pair = np.sort(order[at : at + 2])
        first, second = dense(values[pair])
        n_differing = np.count_nonzero(~np.isclose(others, first, atol=0), axis=1)
        is_unusual = n_differing.any() and n_differing[n_differing > 0].min() >= _TELLING_GENES
        if is_unusual and np.allclose(first, second, atol=0):
            copies.append(" and ".join(map(repr, units.names[pair])))
    if copies:
        warn(
            f"Some rows or samples have identical values ({'; '.join(list(dict.fromkeys(copies))[:3])}). A duplicate "
            "is no replicate: it hides the noise, and makes p-values too small. Leave one of each out with mask_obs."
        )


def check_absent_genes(study: Study, units: Units) -> None:
    """An outer join fills in zeros for the genes that one data set lacks."""
    factors = {factor.name: factor for factor in (*study.factors, *named_like(study, STUDY, BATCH))}
    for factor in factors.values():
        if SEX.match(factor.name) or factor.name == study.split.name:
            continue
        level, absent = _most_absent(factor, units)
        if len(absent) >= _FEWEST_ABSENT:
            warn(
                f"{len(absent):,} well-expressed genes are exactly zero wherever {factor.name!r} is {level!r} "
                f"({preview(units.genes[absent], 3)}). If they were not measured there, and an outer join filled in "
                "the zeros, they will pass for an effect. Keep only the genes that all have, with mask_var."
            )
            return


def _most_absent(factor: Factor, units: Units) -> tuple[str, Array]:
    """The level that lacks the most genes, and those genes."""
    kept = np.flatnonzero((factor.codes[units.rows] >= 0) & (units.detected > 0))
    codes, level_of = np.unique(factor.codes[units.rows[kept]], return_inverse=True)
    best = ("", np.empty(0, dtype=np.intp))
    if not 2 <= len(codes) <= _MOST_LEVELS:
        return best
    members = sparse.csr_array((np.ones(len(kept)), (level_of, kept)), shape=(len(codes), len(units.rows)))
    sums = np.abs(dense(members @ units.values))
    suspects = np.flatnonzero(np.count_nonzero(_well_expressed(sums) & (sums == 0), axis=1) >= _FEWEST_ABSENT)
    if not len(suspects):
        return best
    seen = units.values != 0
    n_seen = np.array([seen[kept[level_of == level]].sum(axis=0) for level in range(len(codes))])
    sizes = np.bincount(level_of)
    for level in suspects.tolist():
        absent = _absent_in(level, sums, n_seen, sizes)
        absent = absent[[not _SEX_GENES.fullmatch(name) for name in units.genes[absent]]] if len(absent) else absent
        if len(absent) > len(best[1]):
            best = (factor.levels[codes[level]], absent)
    return best


def _well_expressed(sums: Array) -> Array:
    """For each level, the genes that the other levels have, but for the lowest quarter."""
    outside = sums.sum(axis=0) - sums
    return np.array([row >= np.quantile(row[row > 0], 0.25) if row.any() else row > 0 for row in outside])


def _absent_in(level: int, sums: Array, n_seen: Array, sizes: Array) -> Array:
    """The genes that are zero throughout a level, if neither chance nor biology explains that; the strongest first."""
    inside = sums[level]
    outside = sums.sum(axis=0) - inside
    seen_outside = (n_seen.sum(axis=0) - n_seen[level]) / (sizes.sum() - sizes[level])
    ranked = np.argsort(-outside, kind="stable")[: np.count_nonzero(outside > 0)]
    judged = [ranked[:0]]
    for genes in np.array_split(ranked, np.clip(len(ranked) // 20, 1, 10)):
        # How often this level shows a gene is learnt from those of like expression, each of which it showed once.
        times = n_seen[level, genes[n_seen[level, genes] > 0]]
        rate = (times - 1).sum() / (len(times) * (sizes[level] - 1) + 1)
        if (1 - rate) ** sizes[level] < _RARE_CHANCE:
            judged.append(genes[seen_outside[genes] > rate / 4])
    genes = np.concatenate(judged)
    absent = genes[n_seen[level, genes] == 0]
    ratios = inside[genes] / outside[genes]
    if not ratios.any():
        return ranked[:0]
    folds = ratios[ratios > 0] / np.median(ratios[ratios > 0])
    # A join leaves the other genes alike. What biology turns off, such as another cell type's markers, comes with genes
    # that are only very low, or very high.
    n_low = np.count_nonzero(folds < 1 / _LARGE_FOLD)
    n_high = np.count_nonzero(folds > _LARGE_FOLD)
    is_abrupt = len(absent) > 2 * n_low and n_low + n_high < 0.1 * len(folds)
    return absent if is_abrupt else ranked[:0]
