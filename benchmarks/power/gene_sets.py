"""The tables of `docs/methods/gene-sets.md`: power, true nulls and speed, all through `compare_groups` itself."""

import warnings
from functools import partial

import anndata as ad
import numpy as np
import pandas as pd

import scanpy_hdtest as hd
from benchmarks.performance.measure import best, in_turns, print_header, report, seconds
from benchmarks.public_data import DATA, load

from .methods import log_cpm, peer_power, peers
from .report import change, design, header, rejected, row
from .rows import astrocytes
from .speed import compare, simulate
from .studies import Recipe, Trial, reactome

REACTOME = DATA / "reactome.gmt"
SETS = [
    astrocytes((8, 8), 1, 1.2, in_set=True),
    astrocytes((4, 4), 1, 1.35, in_set=True),
    astrocytes((8, 8), 0.5, 1.5, in_set=True),
    astrocytes((8, 8), 2, 3.5, in_set=True),
]
all_genes = partial(Recipe, "Velmeshev", n_genes=None)
#: Each design, and its number of studies.
SET_NULLS = {
    all_genes("AST-FB", (8, 8)): 100,
    all_genes("Microglia", (8, 8), paired_with="Microglia"): 50,
    all_genes("AST-FB", (8, 8), paired_with="Microglia"): 50,
    all_genes("Microglia", (3, 3)): 40,
    all_genes("Microglia", (4, 12), cells=0.25): 40,
    all_genes("Endothelial", (6, 6), depth=0.5): 40,
    all_genes("Microglia", (8, 8), confounded=True): 40,
    all_genes("Endothelial", (5, 5, 5)): 40,
    all_genes("Microglia", (16,), slope=True): 40,
    all_genes("Microglia", (8, 8), log=True): 40,
}


def screen(trial, genes, gene_sets, seed):
    """The rows of the sets that could be tested."""
    donors = np.arange(len(trial.groups)) if trial.donors is None else trial.donors
    obs = pd.DataFrame({"condition": trial.groups if trial.slope else trial.groups.astype(str), "donor": donors})
    options = {"gene_sets": gene_sets, "rng": seed, "out": True}
    if trial.covariate is not None:
        obs["batch"] = trial.covariate
        options["covariates"] = "batch"
    values = log_cpm(trial.counts) if trial.log else trial.counts
    adata = ad.AnnData(values, obs=obs.rename(index=str), var=pd.DataFrame(index=genes))
    with warnings.catch_warnings():
        # Of depth, and of sets that have too few genes.
        warnings.simplefilter("ignore", UserWarning)
        return compare(adata, **options)().dropna(subset="pval")


def reactome_names():
    lines = (line.split("\t") for line in REACTOME.read_text(encoding="utf-8").splitlines())
    return {name: genes for name, _, *genes in lines}


def sets(run):
    header("Design", "Genes changed", "`pval`", "`fry`", "`fry`, mixed", "`pval_enrichment`", "`camera`")
    table = []
    for recipe in SETS:
        genes = recipe.population.genes
        trials = list(recipe.trials(run.count(300), run.seed))
        found = pd.concat(screen(each, genes, {"set": genes[each.gene_set]}, seed) for seed, each in enumerate(trials))
        ours, enrichment = rejected(found[["pval", "pval_enrichment"]])
        fry, mixed, camera = peer_power("set", trials, run.cache)
        table.append([ours, fry, mixed, enrichment, camera])
        met = ours >= max(fry, mixed) - 15 and enrichment >= camera - 5
        yield row([design(recipe), change(recipe), *table[-1]], met)
    mean = np.mean(table, axis=0)
    yield row(["**Mean**", "", *mean], mean[0] > max(mean[1:3]))


def set_nulls(run):
    header("Design", "Studies", "Column", "α = 5%", "0.1%", "0.01%", "Studies with any set")
    gene_sets = reactome_names()
    for recipe, n_studies in SET_NULLS.items():
        trials = recipe.trials(run.count(n_studies), run.seed)
        found = [screen(trial, recipe.population.genes, gene_sets, seed) for seed, trial in enumerate(trials)]
        label = design(recipe).replace(recipe.source, recipe.cell_type)
        for column in ("pval", "pval_enrichment"):
            pvals = np.concatenate([each[column] for each in found])
            usual, far, farthest = (rejected(pvals, alpha) for alpha in (0.05, 0.001, 0.0001))
            any_set = rejected([each[f"{column}_adj"].min() for each in found])
            figures = [usual, f"{far:.2f}", f"{farthest:.3f}", f"{any_set:.0f}"]
            yield row([label, str(len(found)), f"`{column}`", *figures], usual <= 7.5 and far <= 0.3 and any_set <= 10)


def kang():
    adata = load("kang_bcells_8donors")
    return adata[adata.obs["multiplets"] == "singlet"].copy()


def random_sets(n_sets):
    """The screen of Kang's B cells with random sets, whose sizes are drawn from Reactome's."""
    adata = kang()
    rng = np.random.default_rng(0)
    genes = adata.var_names.to_numpy()
    sizes = np.resize(rng.permutation(np.diff(reactome(genes).indptr)), n_sets)
    gene_sets = {f"set {at}": rng.choice(genes, size, replace=False) for at, size in enumerate(sizes)}
    return compare(adata, gene_sets=gene_sets, out=True)


def interferon(run):
    header("Kang's B cells", "Result")
    table = compare(kang(), gene_sets=REACTOME, out=True)()
    first = table.nlargest(2, "enrichment")["gene_set"]
    yield row(["The first two sets by `enrichment`", "; ".join(first)], first.str.contains("Interferon").all())
    n_changed, n_enriched = (table[["pval_adj", "pval_enrichment_adj"]] < 0.05).sum()
    yield row(["Sets that changed", f"{n_changed:,} of {table['pval'].count():,}"])
    yield row(["Sets that are enriched", str(n_enriched)], 20 <= n_enriched <= 200)
    changed, enriched = rejected(random_sets(5_000)()[["pval", "pval_enrichment"]].dropna())
    yield row(["Random sets with `pval` below 0.05", f"{changed:.0f}%"])
    yield row(["Random sets with `pval_enrichment` below 0.05", f"{enriched:.1f}%"], enriched <= 7)


def against_mroast():
    adata = kang()
    (ours,) = best(compare(adata, gene_sets=REACTOME), repeats=2)
    samples = adata.obs.groupby(["donor", "condition"], observed=True).ngroup().to_numpy()
    counts = np.eye(16)[samples].T @ adata.X
    trial = Trial(counts, np.arange(16) % 2, donors=np.arange(16) // 2)
    mroast, fry, camera = peers("time_sets", [trial], gene_sets=reactome(adata.var_names))[0]
    measured = f"{ours:.2f} s; `mroast` {mroast:.0f} s, `fry` {fry:.1f} s, `camera` {camera:.1f} s"
    return report("Reactome on Kang's 8 pairs", measured, mroast / ours, 10, "× faster", at_least=True)


def against_mean_test():
    adata = simulate(100, load("velmeshev_asd_23donors").var_names, log_sd=0.1)
    (ours,) = best(compare(adata, gene_sets=REACTOME), repeats=1)
    adata.X = np.log1p(adata.X)
    tenth = dict(list(reactome_names().items())[::10])
    theirs = seconds(partial(hd.tl.mean_test, adata, "condition", sample_key="donor", gene_sets=tenth))
    measured = f"{ours:.2f} s; `mean_test` {theirs:.1f} s for a tenth of the sets"
    return report("Reactome on 100 donors", measured, 10 * theirs / ours, 20, "× faster", at_least=True)


def more_sets():
    (few, few_bytes), (many, many_bytes) = in_turns([partial(random_sets, n_sets) for n_sets in (1_500, 15_000)])
    yield report("15,000 sets on Kang's 8 pairs", f"{many:.1f} s; a tenth of them {few:.2f} s", many / few, 12)
    measured = f"{many_bytes / 1e9:.2f} GB; a tenth of them {few_bytes / 1e9:.2f} GB"
    yield report("15,000 sets on Kang's 8 pairs", measured, many_bytes / few_bytes, 2)


def speed(run):
    print()
    print_header()
    yield against_mroast()
    yield against_mean_test()
    yield from more_sets()
