"""Print the tables of `docs/power.md`. The exit status is 1 if a target is missed."""

import argparse
from dataclasses import dataclass

from . import gene_sets, real_donors, simulated, speed

TABLES = {
    "power": real_donors.power,
    "further": real_donors.further_power,
    "nulls": real_donors.nulls,
    "peer-nulls": real_donors.peer_nulls,
    "tail": real_donors.far_tail,
    "genes": real_donors.genes,
    "hard": simulated.hard,
    "distance": simulated.distance,
    "speed": speed.speed,
    "interferon": gene_sets.interferon,
    "sets": gene_sets.sets,
    "set-nulls": gene_sets.set_nulls,
    "set-speed": gene_sets.speed,
}


@dataclass(frozen=True)
class Run:
    share: float
    seed: int
    cache: str | None

    def count(self, n_studies):
        return max(round(self.share * n_studies), 2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--share", type=float, default=1, help="run this share of the studies")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cache", help="a folder that keeps R's results; empty it when peers.R or R changes")
    given = parser.parse_args()
    met = []
    for name in given.only:
        print(f"\n## {name}")
        met += TABLES[name](Run(given.share, given.seed, given.cache))
    raise SystemExit(not all(met))
