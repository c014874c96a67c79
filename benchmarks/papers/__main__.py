"""Simulate cells of the papers' size and power tables, and print them in Markdown beside the printed values.

The exit status is 1 if a counted cell misses.
"""

import argparse
import sys
import time

from threadpoolctl import threadpool_limits

from . import chi, jiamwattanapong, report, srivastava_reid, touloumis, zoh

PAPERS = {
    "touloumis": touloumis,
    "jiamwattanapong": jiamwattanapong,
    "srivastava_reid": srivastava_reid,
    "zoh": zoh,
    "chi": chi,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("--paper", choices=PAPERS, action="append", help="run only this paper; may be repeated")
    parser.add_argument("--seed", type=int, default=0, help="the seed of the simulated data (default: 0)")
    arguments = parser.parse_args()
    if arguments.seed < 0:
        parser.error("--seed must not be negative")
    everything = []
    for name in dict.fromkeys(arguments.paper or PAPERS):
        start = time.process_time()
        with threadpool_limits(1):
            cells = [cell for experiment in PAPERS[name].EXPERIMENTS for cell in experiment.run(arguments.seed)]
        print(report.section(PAPERS[name].TITLE, cells), end="\n\n", flush=True)
        print(f"{name}: {time.process_time() - start:.0f} CPU seconds", file=sys.stderr)
        everything += cells
    print("In all, without the side checks,", report.tally(report.counted(everything)))
    print("Before the corrections,", report.tally(report.as_printed(everything)))
    return int(not all(cell.agrees for cell in report.counted(everything)))


if __name__ == "__main__":
    sys.exit(main())
