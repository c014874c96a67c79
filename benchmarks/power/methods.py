"""The adaptive test and its peers in R, each on the same study."""

import hashlib
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse

from scanpy_hdtest._statistics.adaptive.model import SampleModel
from scanpy_hdtest._statistics.adaptive.samples import compare_samples
from scanpy_hdtest._statistics.adaptive.sizes import expressed

from .report import rejected

SCRIPT = Path(__file__).with_name("peers.R")


def adaptive(trial, seed, **options):
    """What `compare_groups` computes once it has summed the cells."""
    model = SampleModel(trial.tested, trial.covariate, trial.donors, None if trial.slope else trial.groups)
    if trial.gene_set is not None:
        options["gene_sets"] = _as_matrix(trial)
    if trial.log:
        return compare_samples(log_cpm(trial.counts), model, counts=False, genes=kept(trial), seed=seed, **options)
    return compare_samples(trial.counts, model, counts=True, seed=seed, **options)


def log_cpm(counts):
    """Log counts per million, with a prior count in proportion to each sample's depth."""
    totals = counts.sum(axis=1, keepdims=True)
    return np.log2(1e6 * (counts / totals + 2 / totals.mean()))


def kept(trial):
    """The genes that the adaptive test keeps. The peers start from the same ones, and always as counts."""
    smallest = len(trial.groups) // 3 if trial.slope else np.bincount(trial.groups).min()
    return np.flatnonzero(expressed(trial.counts, smallest))


def peer_power(task, trials, cache):
    """Each peer's power at the better of two gene filters. Neither is the better for every effect."""
    return np.maximum(*(rejected(peers(task, trials, cache, filtered=filtered)) for filtered in (False, True)))


def peers(task, trials, cache=None, gene_sets=None, *, filtered=False):
    """What a task of `peers.R` gives for each trial. A folder `cache` keeps the answers for the next run."""
    inputs = [_encode(trial, gene_sets) for trial in trials]
    if cache is None:
        return _run_r(task, inputs, filtered)
    digest = hashlib.sha256(b"".join([f"{task} {filtered}".encode(), *inputs])).hexdigest()
    path = Path(cache) / f"{digest}.npz"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, *_run_r(task, inputs, filtered))
    with np.load(path) as stored:
        return list(stored.values())


def _run_r(task, inputs, filtered):
    if shutil.which("Rscript") is None:
        raise SystemExit("This benchmark needs R: apt-get install r-bioc-edger r-bioc-limma r-cran-statmod")
    with tempfile.TemporaryDirectory() as folder:
        for number, content in enumerate(inputs):
            Path(folder, f"{number}.in").write_bytes(content)
        subprocess.run(["Rscript", SCRIPT, task, folder, str(len(inputs)), str(filtered)], check=True)
        return [np.fromfile(Path(folder, f"{number}.out")) for number in range(len(inputs))]


def _as_matrix(trial):
    return sparse.csr_array(np.isin(np.arange(trial.counts.shape[1]), trial.gene_set)[None].astype(float))


def _encode(trial, gene_sets):
    """Four matrices, each after its shape: counts, nuisance terms, tested terms, and pairs of set and gene."""
    genes = kept(trial)
    donors = np.zeros(len(trial.groups), int) if trial.donors is None else trial.donors
    nuisance = np.eye(donors.max() + 1)[donors]
    if trial.covariate is not None:
        nuisance = np.column_stack([nuisance, trial.covariate])
    gene_sets = gene_sets if trial.gene_set is None else _as_matrix(trial)
    members = np.empty((0, 2)) if gene_sets is None else np.column_stack(gene_sets[:, genes].nonzero())
    matrices = (trial.counts[:, genes], nuisance, trial.tested, members)
    return b"".join(np.r_[matrix.shape, matrix.ravel()].astype(float).tobytes() for matrix in matrices)
