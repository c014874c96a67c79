"""The sentence that one would publish about each study of `studies.md`, from its stored results.

Each asserts what its words claim, so that new numbers cannot end up in a sentence that they do not bear out.
"""

import scanpy_hdtest as hd

FDR = 0.05


def interferon(adata):
    overall = hd.get.results(adata, "compare_groups").iloc[0]
    genes = hd.get.genes(adata, "compare_groups")
    isg15 = genes.set_index("gene").loc["ISG15"]
    sets = hd.get.results(adata, "pathways").dropna(subset="pval")
    enriched = sets[sets["pval_enrichment_adj"] < FDR]
    best = enriched.loc[enriched["enrichment"].idxmax()]
    assert overall.pval < FDR
    assert isg15.pval_adj < FDR
    return (
        f"Interferon-β changed the expression profile of B cells ({overall.n_units} paired donors, "
        f"{_p(overall.pval)}; distance {overall.distance:.2f}, standard error {overall.distance_se:.2f}). "
        f"At a false discovery rate of 5%, {overall.n_changed:,} of {len(genes):,} genes changed, among them ISG15 "
        f"(log2 fold change {isg15.log2fc:.1f}). Of {len(sets):,} Reactome pathways, {len(enriched)} moved more than "
        f'other genes, led by a rise in "{best.gene_set}" (adjusted {_p(best.pval_enrichment_adj)}).'
    )


def cftr(adata):
    types = hd.get.results(adata).set_index("split")
    secretory = types.loc["Secretory cell"]
    others = types.drop(index="Secretory cell")
    first = hd.get.genes(adata, split="Secretory cell").iloc[0]
    assert secretory.pval_adj < FDR < others["pval_adj"].min()
    assert (first.gene, secretory.n_changed) == ("CFTR", 1)
    return (
        f"Secretory cells differed between {secretory.n_group} knock-out and {secretory.n_reference} wild-type pigs "
        f"({_p(secretory.pval_adj)}, adjusted for three cell types). "
        f"Of {secretory.n_genes} genes, only CFTR itself changed at a false discovery rate of 5% "
        f"(log2 fold change {first.log2fc:.1f}, standard error {first.log2fc_se:.1f}). We found no evidence of a "
        f"difference in endothelial or immune cells (adjusted p ≥ {_at_least(others['pval_adj'])})."
    )


def autism(adata):
    types = hd.get.results(adata, "compare_groups")
    sets = hd.get.results(adata, "pathways")
    upper = types["distance"] + 1.96 * types["distance_se"]
    assert types["pval_adj"].min() > FDR
    assert sets[["pval_adj", "pval_enrichment_adj"]].min().min() > FDR
    return (
        "We found no evidence that expression differs between donors with and without autism in fibrous astrocytes, "
        f"microglia or endothelial cells ({types['n_units'].min()} to {types['n_units'].max()} donors for each type; "
        f"adjusted p ≥ {_at_least(types['pval_adj'])}), and no Reactome pathway passed a false discovery rate of 5%. "
        f"The 95% intervals of the distances reach {upper.min():.2f} to {upper.max():.2f}, so smaller differences than "
        "that are not ruled out."
    )


def screen(adata):
    targets = hd.get.results(adata)
    controls = hd.get.results(adata, table="controls")
    found = targets[targets["pval_adj"] < FDR].sort_values("distance", ascending=False)
    largest = found.head(5)
    assert controls["pval_adj"].min() > FDR
    return (
        f"Of {len(targets)} knock-outs, {len(found)} changed expression against non-targeting cells at a false "
        f"discovery rate of 5%, after adjustment for replicate. The largest changes were those of "
        f"{', '.join(largest['group'][:-1])} and {largest['group'].iloc[-1]} (distances of "
        f"{largest['distance'].min():.2f} to {largest['distance'].max():.2f}). None of the {len(controls)} "
        "non-targeting guides differed from the others at the same rate."
    )


def _p(value):
    """Very small p-values are extrapolated, so they are given as a bound."""
    return "p < 0.001" if value < 0.001 else f"p = {value:.1g}"


def _at_least(pvals):
    return f"{int(100 * pvals.min()) / 100:.2f}"
