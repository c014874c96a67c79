"""Eight `hdtest --write` jobs at once on one store, round after round, with some of them killed. Linux.

After each round the store must open, with X unchanged and every finished job's result in it; otherwise the exit
status is 1. The data is simulated, and so are NFS's lock rules, by byte-range locks in place of flock.

Each job is the whole command, but stores only two fields of its result unless --whole is given. Zarr takes nearly a
second to prepare them all, outside the lock, which makes a run slow and the jobs meet less often.
"""

import argparse
import fcntl
import gc
import importlib
import io
import itertools
import os
import signal
import sys
import tempfile
import time
import warnings
from collections import Counter
from contextlib import redirect_stdout
from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import zarr

import scanpy_hdtest as hd
from scanpy_hdtest._cli import main, write_back, write_zarr

N_JOBS = 8
#: A store's first round adds the keys, and the others replace them.
ROUNDS_PER_STORE = 3
#: The layouts that each kind of store takes in turn. HDF5's latest is changed in a copy.
LAYOUTS = {"h5ad": ["earliest", "earliest", "latest"], "zarr": [3, 2]}
X = np.random.default_rng(0).normal(size=(40, 6))
OBS = pd.DataFrame({"group": np.arange(40) % 2}, index=pd.Index([f"cell{i}" for i in range(40)], dtype=object))


def make_store(path, layout):
    adata = ad.AnnData(X, obs=OBS, var=pd.DataFrame(index=pd.Index(list("abcdef"), dtype=object)))
    if path.suffix == ".h5ad":
        with h5py.File(path, "w", libver=layout) as file:
            ad.io.write_elem(file, "/", adata)
    else:
        with write_zarr.writing_zarr(layout):
            ad.io.write_elem(zarr.open_group(path, mode="w", zarr_format=layout), "/", adata)
        zarr.consolidate_metadata(path)


def run_job(path, key, mark, *flags):
    """The seed does not change this test, so it serves to mark whose result is stored."""
    arguments = ["--groupby", "group", "--null", "asymptotic", "--key-added", key, "--rng", str(mark)]
    with redirect_stdout(io.StringIO()):
        return main(["mean", str(path), *arguments, *flags])


def store_only_two_fields():
    def trimmed(path, key, entry):
        kept = {"params": {"rng": entry["params"]["rng"]}, "results": entry["results"][["pval"]]}
        write_back.write_back(path, key, kept)

    sys.modules[main.__module__].write_back = trimmed


def die_under_the_lock(seconds):
    """Nothing handles SIGALRM, so it ends the job as abruptly as SIGKILL."""

    def with_alarm(write):
        def armed(*arguments):
            signal.setitimer(signal.ITIMER_REAL, seconds)
            write(*arguments)
            signal.setitimer(signal.ITIMER_REAL, 0)

        return armed

    write_back.to_h5ad = with_alarm(write_back.to_h5ad)
    write_back.to_zarr = with_alarm(write_back.to_zarr)


def die_between_steps(path, n_steps):
    """The steps that change the store are over so soon that a clock would seldom strike between two of them."""
    steps = itertools.count(1)

    def counted(step, changes_store):
        def run(*arguments):
            step(*arguments)
            if changes_store(arguments[-1]) and next(steps) == n_steps:
                signal.raise_signal(signal.SIGALRM)

        return run

    def is_in_store(target):
        return Path(target).is_relative_to(path)

    os.fsync = counted(os.fsync, lambda _: path.is_file())
    os.replace = counted(os.replace, is_in_store)
    write_zarr._swap = counted(write_zarr._swap, is_in_store)


def run_round(path, mark, nfs, usual_seconds, rng):
    """The exit code of each key's job. Two jobs may die while they hold the lock, and one at any time."""
    keys = [f"job{i}" for i in rng.permutation(N_JOBS)]
    delay = 10 ** rng.uniform(-3, -1)
    n_steps = rng.integers(1, 4)
    jobs = {}
    for key in rng.permutation(keys).tolist():
        if (pid := os.fork()) == 0:  # a fork spares each job the imports
            try:
                if nfs:
                    fcntl.flock = fcntl.lockf
                if key == keys[0]:
                    die_under_the_lock(delay)
                elif key == keys[1]:
                    die_between_steps(path, n_steps)
                os._exit(run_job(path, key, mark, "--write"))
            finally:
                os._exit(1)
        jobs[key] = pid
    time.sleep(rng.uniform(0, usual_seconds))
    os.kill(jobs[keys[2]], signal.SIGKILL)
    return {key: os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) for key, pid in jobs.items()}


def check_store(path, codes, mark, earlier, expected):
    """The mark of each stored result. A killed job's key may hold what it held before; no other may."""
    adata = (ad.read_zarr if path.is_dir() else ad.read_h5ad)(path)
    np.testing.assert_array_equal(adata.X, X)
    marks = {key: int(entry["params"]["rng"]) for key, entry in adata.uns.items()}
    for key, code in codes.items():
        assert code in (0, -signal.SIGKILL, -signal.SIGALRM), f"{key} failed with status {code}"
        assert marks.get(key) == mark or (code != 0 and marks.get(key) == earlier.get(key)), f"{key} was lost"
    for key in marks:
        pd.testing.assert_series_equal(adata.uns[key]["results"]["pval"], expected["pval"], check_index=False)
    return marks


def stress(kind, nfs, n_rounds, seed):
    rng = np.random.default_rng(seed)
    layouts = itertools.cycle(LAYOUTS[kind])
    expected = hd.tl.mean_test(ad.AnnData(X, obs=OBS), "group", null="asymptotic", out=True)
    ends = Counter()
    seconds = 0.5
    with tempfile.TemporaryDirectory() as folder:
        for number in range(n_rounds):
            if number % ROUNDS_PER_STORE == 0:
                make_store(path := Path(folder, f"{number}.{kind}"), next(layouts))
                marks = {}
            start = time.monotonic()
            codes = run_round(path, number, nfs, 0.8 * seconds, rng)
            seconds = time.monotonic() - start
            marks = check_store(path, codes, number, marks, expected)
            ends.update(codes.values())
    return ends


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=50)
    parser.add_argument("--kinds", nargs="+", choices=list(LAYOUTS), default=list(LAYOUTS))
    parser.add_argument("--locks", nargs="+", choices=["local", "nfs"], default=["local", "nfs"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--whole", action="store_true", help="Store every field of each result.")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if not options.whole:
        store_only_two_fields()
    # Done here once, and not in each job: an import, and the garbage collector's walk over all that is imported.
    importlib.import_module("filelock")
    gc.freeze()
    status = 0
    for kind, locks in itertools.product(options.kinds, options.locks):
        try:
            ends = stress(kind, locks == "nfs", options.rounds, options.seed)
        except Exception as error:
            print(f"{kind}, {locks} locks: FAILED, {error!r}", flush=True)
            status = 1
        else:
            counts = f"{ends[0]} finished, {ends[-signal.SIGALRM]} killed under the lock"
            print(f"{kind}, {locks} locks: {counts}, {ends[-signal.SIGKILL]} killed at any time; none lost", flush=True)
    sys.exit(status)
