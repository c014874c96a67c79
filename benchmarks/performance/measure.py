"""Timing, and peak memory in a process of its own."""

import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best(*works, repeats=5):
    """The least time of each, taken in turns after one run that loads and compiles."""
    times = [[seconds(work) for work in works] for _ in range(repeats + 1)]
    return [min(column) for column in zip(*times[1:], strict=True)]


def alone(case, *args):
    """`case(*args)` and the peak resident memory in bytes of a new process that runs it (Linux)."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, case, *args).result()


def _with_peak(case, *args):
    result = case(*args)
    return result, 1024 * int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1])


def report(work, measured, value, target, unit="×", at_least=False):
    met = value >= target if at_least else value <= target
    goal = f"{'≥' if at_least else '≤'} {target:g} {unit}"
    print(f"| {work} | {measured} | {value:.3g} {unit} | {goal} | {'met' if met else '**missed**'} |", flush=True)
    return met


def print_header():
    print("| Work | Measured | Result | Target | |", "|---" * 5 + "|", sep="\n")
