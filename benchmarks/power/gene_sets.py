"""The tables on gene sets: power, true nulls and speed."""

from functools import partial

import numpy as np

import scanpy_hdtest as hd
from benchmarks.performance.measure import best, in_turns, print_header, report, seconds
from benchmarks.public_data import DATA, load
from scanpy_hdtest._statistics.adaptive.pvalues import false_discovery_rates

from .methods import adaptive, peers
from .report import change, design, header, rejected, row
from .rows import astrocytes
from .speed import compare, simulate
from .studies import Trial, reactome

REACTOME = DATA / "reactome.gmt"
SETS = [
    astrocytes((8, 8), 1, 1.2, in_set=True),
    astrocytes((4, 4), 1, 1.35, in_set=True),
    astrocytes((8, 8), 0.5, 1.5, in_set=True),
    astrocytes((8, 8), 2, 3.5, in_set=True),
]
SET_NULLS = [
    astrocytes((8, 8), n_genes=None),
    astrocytes((8, 8), paired_with="Microglia", n_genes=None),
]


def sets(run):
    header("Design", "Genes changed", "`pval`", "`fry`", "`fry`, mixed", "`pval_enrichment`", "`camera`")
    table = []
    for recipe in SETS:
        trials = list(recipe.trials(run.count(300), run.seed))
        found = (adaptive(trial, seed).sets for seed, trial in enumerate(trials))
        ours, enrichment = rejected([(each.pval[0], each.pval_enrichment[0]) for each in found])
        fry, mixed, camera = rejected(peers("set", trials, run.cache))
        table.append([ours, fry, mixed, enrichment, camera])
        met = ours >= max(fry, mixed) - 15 and enrichment >= camera - 5
        yield row([design(recipe), change(recipe), *table[-1]], met)
    mean = np.mean(table, axis=0)
    yield row(["**Mean**", "", *mean], mean[0] > max(mean[1:3]))


def set_nulls(run):
    header("Design", "Column", "α = 5%", "0.1%", "Studies with any set")
    for recipe in SET_NULLS:
        gene_sets = reactome(recipe.population.genes)
        trials = recipe.trials(run.count(100), run.seed)
        found = [adaptive(trial, seed, gene_sets=gene_sets).sets for seed, trial in enumerate(trials)]
        for column in ("pval", "pval_enrichment"):
            pvals = [getattr(each, column)[each.n_genes > 0] for each in found]
            usual, far = (rejected(np.concatenate(pvals), alpha) for alpha in (0.05, 0.001))
            any_set = rejected([false_discovery_rates(each).min() for each in pvals])
            met = usual <= 7.5 and far <= 0.3 and any_set <= 10
            yield row([design(recipe), f"`{column}`", usual, f"{far:.2f}", f"{any_set:.0f}"], met)


def kang():
    adata = load("kang_bcells_8donors")
    return adata[adata.obs["multiplets"] == "singlet"].copy()


def random_sets(n_sets):
    adata = kang()
    rng = np.random.default_rng(0)
    genes = adata.var_names.to_numpy()
    return compare(adata, gene_sets={f"set {i}": rng.choice(genes, 50, replace=False) for i in range(n_sets)})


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
    lines = [line.split("\t") for line in REACTOME.read_text(encoding="utf-8").splitlines()]
    (ours,) = best(compare(adata, gene_sets=REACTOME), repeats=1)
    adata.X = np.log1p(adata.X)
    tenth = {line[0]: line[2:] for line in lines[::10]}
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
