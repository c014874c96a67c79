"""The tables from studies of real donors. Each function yields whether its rows met their targets."""

import numpy as np

from . import rows
from .methods import adaptive, kept, peer_power, peers
from .report import ALPHA, change, design, header, rejected, row


def _pvals(trials):
    return np.array([adaptive(trial, seed).pval for seed, trial in enumerate(trials)])


def _power(recipes, run):
    header("Design", "Genes changed", "Adaptive", "voom", "edgeR", "`fry`")
    for recipe in recipes:
        trials = list(recipe.trials(run.count(100), run.seed))
        yield recipe, np.r_[rejected(_pvals(trials)), peer_power("overall", trials, run.cache)]


def power(run):
    table = []
    for recipe, rates in _power(rows.POWER, run):
        table.append(rates)
        yield row([design(recipe), change(recipe), *(f"{rate:.0f}" for rate in rates)], rates[0] >= 50)
    mean = np.mean(table, axis=0)
    yield row(["**Mean**", "", *mean], mean[0] >= 80)


def further_power(run):
    table = []
    for recipe, rates in _power(rows.FURTHER_POWER, run):
        table.append(rates)
        yield row([design(recipe), change(recipe), *(f"{rate:.0f}" for rate in rates)])
    mean = np.mean(table, axis=0)
    yield row(["**Mean**", "", *mean], mean[0] > mean[1:].max())


def nulls(run):
    header("Design", "`pval`", "Any gene by `pval_fwer`", "Any by `pval_adj`")
    for recipe in rows.NULLS:
        found = (adaptive(trial, seed) for seed, trial in enumerate(recipe.trials(run.count(1000), run.seed)))
        rates = rejected([(each.pval, each.gene_pval_fwer.min(), each.gene_pval_adj.min()) for each in found])
        yield row([design(recipe), *rates], rates[0] <= 7 and rates[1] <= 8)


def peer_nulls(run):
    """R is slow, so it gets the first studies of the hardest rows."""
    header("Design", "Adaptive", "voom", "edgeR", "`fry`")
    for recipe in rows.PEER_NULLS:
        trials = list(recipe.trials(run.count(200), run.seed))
        theirs = peers("overall", trials, run.cache, filtered=True)
        yield row([design(recipe), rejected(_pvals(trials)), *rejected(theirs)])


def far_tail(run):
    header("Design", "α = 5%", "1%", "0.1%")
    for recipe in rows.FAR_TAIL:
        pvals = _pvals(recipe.trials(run.count(3000), run.seed))
        rates = [rejected(pvals, alpha) for alpha in (0.05, 0.01, 0.001)]
        yield row([design(recipe), *(f"{rate:.2f}" for rate in rates)], rates[2] <= 0.3)


def _gene_scores(trial, findings, theirs):
    genes = kept(trial)
    edger, log2fc, voom = theirs.reshape(3, -1)
    planted = np.isin(genes, trial.changed)
    calls = np.array([findings.gene_pval_adj, edger, voom]) <= ALPHA
    found = calls[:, planted].sum(axis=1) / len(trial.changed)
    false = calls[:, ~planted].sum(axis=1) / np.maximum(calls.sum(axis=1), 1)
    abundant = trial.counts[:, genes].mean(axis=0) >= 10
    correlation = np.corrcoef(findings.log2fc[abundant], log2fc[abundant])[0, 1]
    return [*found, *false[:2], (findings.gene_pval_fwer[~planted] <= ALPHA).any(), correlation]


def genes(run):
    header("Design", "Genes changed", "Found", "edgeR", "voom", "False", "edgeR", "Any false by `pval_fwer`", "r")
    table = []
    for recipe in rows.GENES:
        trials = list(recipe.trials(run.count(100), run.seed))
        theirs = peers("genes", trials, run.cache)
        scores = [_gene_scores(trial, adaptive(trial, seed), theirs[seed]) for seed, trial in enumerate(trials)]
        table.append(100 * np.mean(scores, axis=0))
        found, edger, _, false, _, any_false, correlation = table[-1]
        met = found >= 0.8 * edger and false <= 7 and any_false <= 8 and correlation > 98
        yield row([design(recipe), change(recipe), *table[-1][:-1], f"{correlation / 100:.3f}"], met)
    mean = np.mean(table, axis=0)
    yield row(["**Mean**", "", *mean[:-1], ""], mean[0] >= 0.95 * mean[1])
