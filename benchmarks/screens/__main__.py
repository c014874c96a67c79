"""Print the tables of `docs/methods/cells.md`. The exit status is 1 if a target is missed."""

import argparse
import tempfile
from dataclasses import dataclass
from pathlib import Path

from . import real_cells, speed

TABLES = {
    "papalexi": real_cells.papalexi,
    "nulls": real_cells.nulls,
    "further-nulls": real_cells.further_nulls,
    "set-nulls": real_cells.set_nulls,
    "logs": real_cells.logs_and_depth,
    "power": real_cells.power,
    "switched-on": real_cells.switched_on,
    "speed": speed.in_memory,
    "atlas": speed.atlas,
    "store": speed.from_store,
}


@dataclass(frozen=True)
class Run:
    share: float
    seed: int
    folder: Path

    def count(self, n_screens):
        return max(round(self.share * n_screens), 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--share", type=float, default=1, help="run this share of the made-up screens")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--folder", type=Path, help="keep the simulated stores here, for the next run")
    given = parser.parse_args()
    met = []
    with tempfile.TemporaryDirectory() as scratch:
        for name in given.only:
            print(f"\n## {name}")
            met += TABLES[name](Run(given.share, given.seed, given.folder or Path(scratch)))
    raise SystemExit(not all(met))
