"""Timing, and peak memory in processes of their own."""

import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best(*works, repeats=5):
    """The least time of each, taken in turns after one run that loads and compiles."""
    times = [[seconds(work) for work in works] for _ in range(repeats + 1)]
    return [min(column) for column in zip(*times[1:], strict=True)]


def in_turns(cases, *bare):
    """The time and peak memory in bytes of each case, then the time of each piece of bare work.

    A case makes the work to be timed, and has a process of its own. All take turns, since a machine's speed drifts.
    """
    with ExitStack() as stack:
        spawn = multiprocessing.get_context("spawn")
        pools = [stack.enter_context(ProcessPoolExecutor(1, spawn, _prepare, (case,))) for case in cases]
        times = best(*(lambda pool=pool: pool.submit(_work).result() for pool in pools), *bare, repeats=2)
        peaks = [pool.submit(_peak).result() for pool in pools]
    return *zip(times, peaks, strict=False), *times[len(cases) :]


_prepared = {}


def _prepare(case):
    _prepared["work"] = case()


def _work():
    _prepared["work"]()


def _peak():
    """The most memory that this process has had resident (Linux)."""
    return 1024 * int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1])


def report(work, measured, value, target, unit="×", at_least=False):
    met = value >= target if at_least else value <= target
    goal = f"{'≥' if at_least else '≤'} {target:g} {unit}"
    print(f"| {work} | {measured} | {value:.3g} {unit} | {goal} | {'met' if met else '**missed**'} |", flush=True)
    return met


def print_header():
    print("| Work | Measured | Result | Target | |", "|---" * 5 + "|", sep="\n")
