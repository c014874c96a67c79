"""Print the tables of `docs/calibration.md`. The exit status is 1 if any row misses its target."""

import argparse
import re
import sys
import time
from dataclasses import replace

from . import rows, targets

_FEWEST_DRAWS = 40
_LABELS = ["Tool", "Data", "Design", "Genes"]


def sizes(row, target, seed):
    """Per cent rejected at α = 5 / 1 / 0.1%."""
    table = row.measure(seed)
    tested = table.dropna(subset="pval")
    cells = {"Null": ", ".join(tested["null"].unique()), "Draws": f"{len(tested):,}"}
    for title, column in (("Default", "pval"), ("Published", "pval_asymptotic")):
        rates = targets.rates(table, column).values() if column in table and table[column].notna().any() else []
        cells[title] = " / ".join(f"{100 * rate:.2f}" for rate in rates)
    return cells, target(table)


def power(row, target, seed):
    """Per cent rejected at α = 5%."""
    null = replace(row, design=row.design.without_effect()).measure(seed)
    size, ours, published = targets.powers(null, row.measure(seed))
    figures = {"True size": size, "Default": ours, "Published": published}
    return {title: f"{100 * value:.1f}" for title, value in figures.items()}, target(ours, published)


TABLES = {
    "splits": (rows.RANDOM_SPLITS, sizes, targets.holds_size),
    "variances": (rows.UNEQUAL_VARIANCES, sizes, targets.under_seven_percent),
    "hard": (rows.HARD, sizes, targets.holds_size),
    "power": (rows.PLANTED, power, targets.within_five_points),
    "tools": (rows.OTHER_TOOLS, sizes, targets.holds_size),
    "covariance-arrays": (rows.COVARIANCES_OF_ARRAYS, sizes, targets.near_size),
    "covariance-cells": (rows.COVARIANCES_OF_CELLS, sizes, targets.under_ten_percent),
    "covariance-power": (rows.PLANTED_COVARIANCES, power, targets.nine_tenths),
    "intraclass": (rows.INTRACLASS, sizes, targets.near_size),
}


def print_line(cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def print_table(name, options):
    """Whether each row that was run met its target."""
    every, judge, target = TABLES[name]
    chosen = [row for row in every if re.search(options.match, " | ".join(row.describe()))]
    verdicts = []
    for row in chosen:
        n_draws = max(int(row.n_draws * options.share), _FEWEST_DRAWS)
        cells, met = judge(replace(row, n_draws=n_draws), target, options.seed)
        if not verdicts:
            print(f"\n{name}: {judge.__doc__}\n")
            print_line(titles := [*_LABELS, *cells, "Target"])
            print("|---" * len(titles) + "|")
        print_line([*row.describe(), *cells.values(), "met" if met else "**missed**"])
        verdicts.append(met)
    return verdicts


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES), help="run only these tables")
    parser.add_argument("--match", default="", help="run only the rows whose labels match this regular expression")
    parser.add_argument("--share", type=float, default=1, help="run this share of the draws")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    verdicts = [met for name in options.only for met in print_table(name, options)]
    if not verdicts:
        parser.error(f"no row matches {options.match!r}")
    print(f"\n{sum(verdicts)} of {len(verdicts)} rows met their target, in {time.process_time():.0f} CPU seconds.")
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
