"""What is found in a real screen, and how often made-up perturbations among real control cells are rejected."""

import warnings

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

import scanpy_hdtest as hd
from benchmarks.power.report import header, rejected, row
from benchmarks.public_data import DATA, load

from .made_up import CONTROL, compare, control_cells, logged, made_up_screen

# Each screen has controls of its own, and this many made-up perturbations.
_GROUPS = 10
#: For a source and a number of changed genes, the fold change at which `mean_test` has about half power.
_HALF_POWER = {
    ("Papalexi", 1): 2.3,
    ("Papalexi", 10): 1.23,
    ("Papalexi", 40): 1.1,
    ("Kang", 1): 4,
    ("Kang", 10): 1.65,
    ("Kang", 40): 1.27,
}
_KNOWN = {"STAT1", "JAK2", "IFNGR1", "IFNGR2", "SMAD4"}


def papalexi(run):
    adata = load("papalexi_eccite_290genes").copy()
    header("Sizes from", "Knock-outs found", "Of the five", "Control guides found", "Least p of a guide")
    for size_key in (None, "total_counts_all_genes"):
        options = {"covariates": "replicate", "control_key": "guide", "size_key": size_key, "rng": run.seed}
        hd.tl.compare_groups(adata, "target", reference="non-targeting", **options)
        found = set(hd.get.results(adata).query("pval_adj < 0.05")["group"])
        controls = hd.get.results(adata, table="controls")
        n_guides = (controls["pval_adj"] < 0.05).sum()
        figures = [len(found), len(found & _KNOWN), n_guides, f"{controls['pval'].min():.2g}"]
        met = len(found) >= 10 and found >= _KNOWN and n_guides <= 1
        yield row([size_key or "the 290 genes", *map(str, figures)], met)


def _true_nulls(run, designs, n_tests):
    """A row for each design, and one for them all at 0.001, which takes more tests than one design has."""
    header("Cells from", "Cells", "Controls", "Depth", "Values", "Tests", "p ≤ 0.05", "p ≤ 0.001", "Any gene")
    every = []
    for number, (source, n_cells, n_controls, depth, values) in enumerate(designs):
        rng = np.random.default_rng([run.seed, number, n_tests])
        tables = []
        for _ in range(run.count(n_tests // _GROUPS)):
            adata = made_up_screen(source, _GROUPS, n_cells, n_controls, rng, depth)
            # It changes no gene, but is higher in the groups by one and a half standard deviations.
            adata.obs["score"] = rng.normal(1.5 * (adata.obs["target"] != CONTROL))
            covariates = ["batch", "score"] if values == "counts, confounded" else "batch"
            tables.append(compare(logged(adata) if values == "log" else adata, rng, covariates=covariates))
        table = pd.concat(tables).dropna(subset="pval")
        every += table["pval"].tolist()
        rate = rejected(table["pval"])
        labels = [source, str(n_cells), str(n_controls or "all"), f"{depth:g}", values, f"{len(table):,}"]
        far = f"{rejected(table['pval'], 0.001):.2f}"
        yield row([*labels, rate, far, 100 * (table["n_changed"] > 0).mean()], rate <= 6.5)
    far = rejected(every, 0.001)
    yield row(["All", "", "", "", "", f"{len(every):,}", rejected(every), f"{far:.2f}", ""], far <= 0.3)


def nulls(run):
    sizes = [(n_cells, n_controls) for n_cells in (10, 30, 150) for n_controls in (300, None)]
    return _true_nulls(run, [("Papalexi", *each, depth, "counts") for each in sizes for depth in (1, 0.5)], 2000)


def further_nulls(run):
    designs = [
        ("Papalexi", 10, 300, 2, "counts"),
        ("Papalexi", 150, 300, 2, "counts"),
        ("Papalexi", 30, 300, 1, "log"),
        ("Papalexi", 30, 300, 1, "counts, confounded"),
        ("Papalexi", 500, None, 1, "counts"),
        ("Papalexi", 500, 600, 0.5, "counts"),
        ("Kang", 10, 300, 0.5, "counts"),
        ("Kang", 30, 300, 2, "counts"),
        ("Kang", 150, 300, 0.5, "counts"),
        ("Velmeshev", 30, 300, 0.5, "counts"),
    ]
    return _true_nulls(run, designs, 1000)


def set_nulls(run):
    """Every Reactome set with five genes or more, in each made-up perturbation."""
    header("Cells from", "Cells", "Depth", "Tests", "p ≤ 0.05", "p ≤ 0.001", "`pval_enrichment`")
    rng = np.random.default_rng(run.seed)
    for source, n_cells, depth in (("Kang", 30, 1), ("Kang", 150, 0.5), ("Velmeshev", 30, 0.5), ("Velmeshev", 30, 2)):
        screens = (made_up_screen(source, 2, n_cells, 300, rng, depth) for _ in range(run.count(10)))
        table = pd.concat([compare(adata, rng, gene_sets=DATA / "reactome.gmt") for adata in screens])
        table = table.dropna(subset="pval")
        rate = rejected(table["pval"])
        far = rejected(table["pval"], 0.001)
        rates = [rate, f"{far:.2f}", rejected(table["pval_enrichment"])]
        yield row([source, str(n_cells), f"{depth:g}", f"{len(table):,}", *rates], rate <= 6.5 and far <= 0.3)


def logs_and_depth(run):
    """The mean of a logarithm follows depth, so these are rejected; the row's note must say why."""
    header("Cells", "Depth", "Rejected", "Rejected with no note")
    rng = np.random.default_rng(run.seed)
    for n_cells, depth in ((30, 0.5), (150, 0.8)):
        screens = (made_up_screen("Papalexi", _GROUPS, n_cells, 300, rng, depth) for _ in range(run.count(20)))
        table = pd.concat([compare(logged(adata), rng, n_resamples=199) for adata in screens])
        silent = table["pval"].where(~table["note"].str.contains("depth"), 1)
        yield row([str(n_cells), f"{depth:g}", rejected(table["pval"]), rejected(silent)])


def _both_tests(adata, rng):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        options = {"reference": CONTROL, "covariates": "batch", "n_resamples": 199}
        papers = hd.tl.mean_test(logged(adata), "target", rng=rng, out=True, **options)
    return np.column_stack([papers["pval"], compare(adata, rng, **options)["pval"]])


def power(run):
    """60 cells against 1,000 controls. The genes that are lowered have a mean count of 1 or more."""
    header("Cells from", "Genes lowered", "Fold", "Tests", "`mean_test`", "`compare_groups`")
    for (source, n_changed), fold in _HALF_POWER.items():
        rng = np.random.default_rng([run.seed, n_changed])
        means = control_cells(source).counts.mean(axis=0)
        pvals = []
        for _ in range(run.count(30)):
            folds = np.ones((_GROUPS, len(means)))
            for own in folds:
                own[rng.choice(np.flatnonzero(means >= 1), n_changed, replace=False)] = 1 / fold
            pvals.extend(_both_tests(made_up_screen(source, _GROUPS, 60, 1000, rng, folds=folds), rng))
        papers, ours = rejected(pvals)
        met = 35 <= papers <= 65 and ours >= papers + (20 if n_changed == 1 else 0)
        yield row([source, str(n_changed), f"{fold:g}", str(len(pvals)), papers, ours], met)


def switched_on(run):
    """A further gene that has no count in any control, and a Poisson count in each of 60 perturbed cells."""
    header("Mean count", "Tests", "`mean_test`", "`compare_groups`", "The top gene")
    rng = np.random.default_rng(run.seed)
    for mean in (0.25, 1):
        pvals = []
        is_top = []
        for _ in range(run.count(5)):
            adata = made_up_screen("Papalexi", _GROUPS, 60, 1000, rng)
            gene = rng.poisson(mean * (adata.obs[["target"]] != CONTROL))
            adata = ad.AnnData(sparse.hstack([sparse.csr_array(gene), adata.X], "csr"), obs=adata.obs)
            pvals.extend(_both_tests(adata, rng))
            is_top.extend(hd.get.results(adata)["top_genes"].str.startswith("0 (+)"))
        papers, ours = rejected(pvals)
        yield row([f"{mean:g}", str(len(pvals)), papers, ours, 100 * np.mean(is_top)], ours >= 90)
