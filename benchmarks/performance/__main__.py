"""Print the table of `docs/performance.md`. The exit status is 1 if a target is missed."""

import argparse
import tempfile
from pathlib import Path

from . import in_memory, out_of_core
from .measure import print_header

CASES = {
    case.__name__: case
    for case in (
        in_memory.mean_matrix,
        in_memory.dense,
        in_memory.sparse,
        in_memory.sketch,
        in_memory.bayes,
        out_of_core.donors,
        out_of_core.compare,
        out_of_core.cells,
        out_of_core.screen,
        out_of_core.tensor,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--folder", type=Path, help="keep the stores (10 GB) here, for the next run")
    given = parser.parse_args()
    print_header()
    with tempfile.TemporaryDirectory() as scratch:
        met = [result for name in given.only for result in CASES[name](given.folder or Path(scratch))]
    raise SystemExit(not all(met))
