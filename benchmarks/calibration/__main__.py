"""Print the tables of `docs/calibration.md`. The exit status is 1 if a target is missed."""

import argparse
import zlib
from dataclasses import replace

import numpy as np

from .designs import Design, Thinned

ALPHAS = (0.05, 0.01, 0.001)
ASTRO, MICROGLIA = "Velmeshev astrocytes", "Velmeshev microglia"
B_CELLS, T_CELLS, KANG = "OneK1K B cells", "OneK1K CD4 T cells", "Kang CD4 T cells"


def both(design, n_draws, n_set_draws=20_000):
    return [(design, n_draws), (replace(design, sets=True), n_set_draws)]


RANDOM_SPLITS = [
    *both(Design(ASTRO, "donors", (11, 11)), 20_000),
    *both(Design(B_CELLS, "donors", (10, 90)), 20_000),
    (Design("Colon", "donors", (22, 40)), 20_000),
    (Design(T_CELLS, "donors", (8, 12, 20)), 20_000),
    *both(Design(ASTRO, "donors", (3, 3)), 20_000),
    *both(Design(B_CELLS, "donors", (5, 5)), 10_000, 10_000),
    *both(Design(T_CELLS, "halves", (8,)), 20_000),
    *both(Design(B_CELLS, "pairs", (20,)), 20_000),
    *both(Design(B_CELLS, "donors", (10, 30), covariate=0), 10_000, 10_000),
    *both(Design(B_CELLS, "donors", (10, 30), covariate=0.6), 10_000, 10_000),
    (Design(KANG, "cells", (100, 1000), sets=True), 3_000),
    *both(Design(B_CELLS, "cells", (1000, 1000)), 3_000),
    (Design(B_CELLS, "cells", (250, 2000)), 3_000),
    (Design(MICROGLIA, "cells", (250, 2000), sets=True), 20_000),
    (Design(KANG, "cells", (50, 4000), sets=True), 10_000),
]
UNEQUAL_VARIANCES = [
    (Thinned(T_CELLS), 2_000),
    (Thinned(MICROGLIA), 2_000),
    *(
        (Design(study, "donors", (10, 30), spread=spread, covariate=covariate), 3_000)
        for study, spread in ((B_CELLS, 2), ("Colon", 2), (B_CELLS, 0.5))
        for covariate in (None, 0, 0.6)
    ),
]
HARD = [
    *((Design(B_CELLS, "donors", sizes), 5_000) for sizes in ((3, 9), (2, 20))),
    *((Design(B_CELLS, "donors", sizes, spread=2), 5_000) for sizes in ((3, 4), (3, 9), (4, 8), (4, 12), (6, 18))),
    (Design(B_CELLS, "donors", (8, 24), spread=2, covariate=0.6), 3_000),
    (Design("Colon", "donors", (10,) * 6, spread=4), 5_000),
    (Design(B_CELLS, "donors", (10, 30), spread=2, sets=True), 10_000),
    *((Design("AGEMAP", "pairs", (n,), skewed=True), 10_000) for n in (8, 12, 24, 50)),
    (Design(B_CELLS, "pairs", (12,), skewed=True, sets=True), 10_000),
]
PLANTED = [
    (Design(ASTRO, "donors", (11, 11), shift=3), 3_000),
    (Design("Colon", "donors", (22, 40), shift=3), 3_000),
    (Design(B_CELLS, "donors", (10, 30), sets=True, shift=3), 3_000),
    (Design(ASTRO, "donors", (3, 3), shift=4), 3_000),
    (Design(T_CELLS, "halves", (8,), shift=1), 3_000),
    (Design(B_CELLS, "pairs", (20,), shift=1), 3_000),
    (Design(MICROGLIA, "cells", (250, 2000), sets=True, shift=4), 3_000),
]


def describe(design):
    if isinstance(design, Thinned):
        return f"{design.study} | donors in halves, one with a quarter of its cells | all"
    unit = "cells" if design.source == "cells" else "samples" if design.study == "Colon" else "donors"
    words = [" v ".join(f"{n:,}" for n in design.sizes) + (f" {unit}" if len(design.sizes) > 1 else " pairs")]
    words += ["skewed"] * design.skewed + [f"variance × {design.spread**2:g}"] * (design.spread != 1)
    words += [f"covariate (r = {design.covariate})"] * (design.covariate is not None)
    return f"{design.study} | {', '.join(words)} | {'sets' if design.sets else 'all'}"


def measure(design, n_draws, seed):
    """Each design has a stream of its own, so that its row does not depend on which others are run."""
    return design.test(n_draws, np.random.default_rng([seed, zlib.crc32(repr(design).encode())]))


def holds_size(table):
    rates = np.array([(table["pval"] <= alpha).mean() for alpha in ALPHAS])
    if (table["null"] == "permutation").all():
        return (rates <= ALPHAS + 3 * np.sqrt(np.multiply(ALPHAS, np.subtract(1, ALPHAS)) / len(table))).all()
    return rates[0] <= 1.5 * 0.05 and rates[2] <= 3 * 0.001


def under_seven_percent(table):
    return (table["pval"] <= 0.05).mean() <= 0.07


def holds_size_or_says_so(table):
    """A false positive does not count if its row carries a note."""
    return holds_size(table.assign(pval=table["pval"].mask(table["note"].str.contains("leans on"), 1)))


def sizes(designs, met, options):
    print("| Data | Design | Genes | Null | Draws | Default | Published | Note | Target |", "|---" * 9 + "|", sep="\n")
    for design, n_draws in designs:
        table = measure(design, max(int(n_draws * options.share), 20), options.seed)
        default, published = (
            " / ".join(f"{100 * (table[column] <= alpha).mean():.2f}" for alpha in ALPHAS)
            for column in ("pval", "pval_asymptotic")
        )
        noted = "yes" if table["note"].str.contains("leans on").mean() > 0.5 else ""
        cells = (describe(design), table["null"].mode()[0], f"{len(table):,}", default, published, noted)
        yield row(cells, met(table))


def power(designs, options):
    print("| Data | Design | Genes | True size | Default | Published | Target |", "|---" * 7 + "|", sep="\n")
    for design, n_draws in designs:
        n_draws = max(int(n_draws * options.share), 200)
        null, planted = (measure(each, n_draws, options.seed) for each in (replace(design, shift=0), design))
        # The published test gets the cut-off at which it rejects as many true nulls as the default does.
        size = (null["pval"] <= 0.05).mean()
        cutoff = np.quantile(null["pval_asymptotic"], size)
        ours, theirs = (planted["pval"] <= 0.05).mean(), (planted["pval_asymptotic"] <= cutoff).mean()
        yield row((describe(design), *(f"{100 * value:.1f}" for value in (size, ours, theirs))), ours >= theirs - 0.05)


def row(cells, met):
    print("| " + " | ".join([*cells, "met" if met else "**missed**"]) + " |", flush=True)
    return bool(met)


TABLES = {
    "splits": lambda options: sizes(RANDOM_SPLITS, holds_size, options),
    "variances": lambda options: sizes(UNEQUAL_VARIANCES, under_seven_percent, options),
    "hard": lambda options: sizes(HARD, holds_size_or_says_so, options),
    "power": lambda options: power(PLANTED, options),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--share", type=float, default=1, help="run this share of the draws")
    parser.add_argument("--seed", type=int, default=0)
    given, results = parser.parse_args(), []
    for name in given.only:
        print(f"\n{name}: per cent rejected at α = 5 / 1 / 0.1%\n" if name != "power" else "\npower at α = 5%\n")
        results += TABLES[name](given)
    raise SystemExit(not all(results))
