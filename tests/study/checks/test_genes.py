"""Which genes are meant."""

import numpy as np
import pandas as pd
import pytest

import scanpy_hdtest as hd

from .made import N_GENES, assert_same_numbers, bulk, each_test, logged, mean

SYMBOLS = [f"GENE{j}" for j in range(N_GENES)]
ENSEMBL = [f"ENSG{j:011d}" for j in range(N_GENES)]
SETS = {f"set {k}": SYMBOLS[20 * k : 20 * k + 20] for k in range(4)}
ROWS = [(name, gene) for name, genes in SETS.items() for gene in genes]


def named(genes=SYMBOLS):
    adata = logged(bulk())
    adata.var_names = genes
    return adata


def sizes(gene_sets, adata=None):
    return dict(mean(named() if adata is None else adata, gene_sets=gene_sets)[["gene_set", "n_genes"]].values)


def saved(tmp_path, name, rows):
    (path := tmp_path / name).write_text("".join("\t".join(row) + "\n" for row in rows), encoding="utf-8")
    return path


@each_test
@pytest.mark.parametrize(
    ("rename", "cause"),
    [
        (str.capitalize, "another species"),
        ("{}.12".format, "versions"),
        ("GRCh38_{}".format, "prefixes"),
        ("{} ".format, "spaces"),
    ],
)
def test_another_spelling_of_the_genes_is_named(test, rename, cause):
    with pytest.raises(ValueError, match=f"No gene set has.*{cause}"):
        test(named([rename(gene) for gene in SYMBOLS]), gene_sets=SETS)
    with pytest.warns(UserWarning, match=f"only some of their genes.*{cause}"):
        test(named([rename(gene) if j % 3 else gene for j, gene in enumerate(SYMBOLS)]), gene_sets=SETS)


@each_test
def test_the_column_of_var_that_has_the_genes_is_named(test):
    adata = named(ENSEMBL)
    adata.var["n_cells"], adata.var["hgnc"] = 7, pd.Categorical(SYMBOLS)
    with pytest.raises(ValueError, match="has 80 of them: pass gene_symbols='hgnc'"):
        test(adata, gene_sets=SETS)
    assert_same_numbers(test(adata, gene_sets=SETS, gene_symbols="hgnc"), test(named(), gene_sets=SETS))
    with pytest.raises(ValueError, match="leave gene_symbols out"):
        test(adata, gene_sets={"ids": ENSEMBL}, gene_symbols="hgnc")


def test_so_it_is_for_a_list_of_genes():
    adata = named(ENSEMBL)
    adata.var["hgnc"] = SYMBOLS
    with pytest.raises(KeyError, match="pass gene_symbols='hgnc'"):
        hd.tl.independence_test(adata, SYMBOLS[:5])


@each_test
def test_it_is_said_when_most_sets_are_skipped(test):
    with pytest.warns(UserWarning, match="3 of 4 gene sets were skipped"):
        test(named(), gene_sets=SETS, mask_var=np.arange(N_GENES) < 22)
    assert len(test(named(), gene_sets=SETS, mask_var=np.arange(N_GENES) < 42)) == 2


@pytest.mark.parametrize("step", [1, 3], ids=["all genes", "a third"])
def test_a_gmt_without_descriptions_keeps_its_first_genes(tmp_path, step):
    adata = named()[:, ::step].copy()
    path = saved(tmp_path, "sets.gmt", [[name, *genes] for name, genes in SETS.items()])
    assert sizes(path, adata) == sizes(SETS, adata)


def test_a_regulator_that_describes_its_targets_is_not_one_of_them(tmp_path):
    rows = [[f"GENE10{k}_TARGETS", f"GENE10{k}", *genes] for k, genes in enumerate(SETS.values())]
    assert set(sizes(saved(tmp_path, "sets.gmt", rows)).values()) == {20}


@pytest.mark.parametrize("space", ["\u00a0", "\u202f", "\u2009", " \u00a0"])
def test_odd_spaces_split_no_set_and_lose_no_gene(tmp_path, space):
    rows = [
        (name.replace(" ", space), gene + space) if j % 7 == 0 else (name, gene) for j, (name, gene) in enumerate(ROWS)
    ]
    assert sizes(saved(tmp_path, "sets.tsv", [("source", "target"), *rows])) == sizes(SETS)
    assert sizes(pd.DataFrame(rows, columns=["source", "target"])) == sizes(SETS)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (["pathway", "gene", "source"], lambda name, gene: [name, gene, "KEGG"]),
        (["term", "gene", "symbol"], lambda name, gene: [name, ENSEMBL[SYMBOLS.index(gene)], gene]),
        (["source", "target", "pathway"], lambda name, gene: [name, gene, "any"]),
    ],
)
def test_a_header_with_two_readings_is_read_as_plainly_meant(tmp_path, header, row):
    rows = [row(*each) for each in ROWS]
    assert sizes(saved(tmp_path, "sets.tsv", [header, *rows])) == sizes(SETS)
    assert sizes(pd.DataFrame(rows, columns=header)) == sizes(SETS)


def test_or_else_the_choice_is_said(tmp_path):
    path = saved(tmp_path, "sets.tsv", [("name", "gene", "set"), *((name, gene, "all") for name, gene in ROWS)])
    with pytest.warns(UserWarning, match="read two ways.*from 'set'.*not from 'name'"):
        assert sizes(path) == {"all": 80}
    table = pd.DataFrame([("KEGG", gene, name) for name, gene in ROWS], columns=["source", "target", "pathway"])
    with pytest.warns(UserWarning, match="sets are taken from 'source'.*not from 'pathway'"):
        assert sizes(table) == {"KEGG": 80}
    table = pd.DataFrame([(name, gene, "GENE99") for name, gene in ROWS], columns=["set", "gene", "symbol"])
    with pytest.warns(UserWarning, match="genes are taken from 'gene'.*not from 'symbol'"):
        assert sizes(table) == sizes(SETS)
