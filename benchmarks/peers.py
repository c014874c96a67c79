"""Default calls against scikit-bio and pertpy: `python -m benchmarks.peers`, after `pip install ".[peers]"`."""

import warnings

import anndata as ad
import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist
from threadpoolctl import threadpool_limits

import scanpy_hdtest as hd

from .performance.measure import best, print_header, report, seconds
from .public_data import DATA, load


def reactome_screen():
    from skbio.stats.distance import DistanceMatrix, permanova

    adata, path = load("velmeshev_asd_23donors"), DATA / "reactome.gmt"
    (ours,) = best(
        lambda: hd.tl.mean_test(adata, "condition", sample_key="donor", split_by="cell_type", gene_sets=path), repeats=2
    )
    tests = hd.get.results(adata).dropna(subset="pval")
    # The peer is handed the aggregated and matched data, which our time includes making.
    units = hd.pp.pseudobulk(adata, "donor", "cell_type")
    genes = {line[0]: line[2:] for line in (text.split("\t") for text in path.read_text().splitlines())}
    columns = {name: units.var_names.isin(genes[name]) for name in tests["gene_set"].unique()}
    inputs = []
    for split, name in zip(tests["split"], tests["gene_set"], strict=True):
        rows = (units.obs["cell_type"] == split).to_numpy()
        inputs.append((units.X[np.ix_(rows, columns[name])], units.obs["condition"].to_numpy()[rows]))

    def loop(chosen):
        for values, groups in chosen:
            permanova(DistanceMatrix(pdist(values)), groups, permutations=9999)

    # On matrices this small, threads can slow it down, so it gets whichever setting is faster.
    trials = {}
    for threads in (1, None):
        with threadpool_limits(threads, user_api="openmp"):
            trials[threads] = best(lambda: loop(inputs[:3]), repeats=1)[0]
    with threadpool_limits(min(trials, key=trials.get), user_api="openmp"):
        # Its cost is the same for every test, and the whole loop takes many minutes.
        theirs = seconds(lambda: loop(inputs[::10])) * len(inputs) / len(inputs[::10])
    work = f"Reactome × 3 cell types, {len(tests):,} tests"
    return report(work, f"{ours:.1f} s; scikit-bio's `permanova` {theirs:.0f} s", theirs / ours, 30, at_least=True)


def perturbations():
    import pertpy

    rng = np.random.default_rng(0)
    labels = np.concatenate([np.zeros(1000, dtype=int), np.repeat(np.arange(1, 21), 100)])
    # Every perturbation has a clear effect, so that we never stop early.
    x = rng.normal(size=(len(labels), 50)) + 0.5 * rng.normal(size=(21, 50))[labels]
    adata = ad.AnnData(obs=pd.DataFrame({"label": pd.Categorical(labels.astype(str))}), obsm={"X_pca": x})
    test = pertpy.tl.DistanceTest("edistance", n_perms=1000, obsm_key="X_pca")
    ours, theirs = best(
        lambda: hd.tl.mean_test(adata, "label", reference="0", use="obsm.X_pca"),
        lambda: test(adata, "label", "0", show_progressbar=False),
        repeats=3,
    )
    work = "20 perturbations against 1,000 controls, 50 components"
    return report(work, f"{ours:.2f} s; pertpy's `DistanceTest` {theirs:.1f} s", theirs / ours, 10, at_least=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_header()
    raise SystemExit(not all([perturbations(), reactome_screen()]))
