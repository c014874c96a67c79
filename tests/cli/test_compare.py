"""The short table, the table of genes and the figure."""

import io
from contextlib import redirect_stdout

import numpy as np
import pandas as pd
import pytest

import scanpy_hdtest as hd
from scanpy_hdtest._cli import main
from scanpy_hdtest._cli.summary import strongest

from ..helpers import DATA, needs_data, write_h5ad
from ..tools import COMMANDS, SETS, TL, flags, hdtest, over, study, write_gmt

DESIGN = {"groupby": "condition", "sample_key": "donor", "n_resamples": 199}


@pytest.fixture(scope="module")
def adata():
    return hd.datasets.simulate_study(n_donors=8, n_cells=25, n_genes=200)


@pytest.fixture(scope="module")
def path(adata, tmp_path_factory):
    return write_h5ad(adata, tmp_path_factory.mktemp("compare") / "study.h5ad")


def fits(output, width=120):
    lines = output.splitlines()
    return len(lines) <= 40 and max(map(len, lines)) <= width


def test_the_strongest_row_is_printed_first_and_the_files_hold_everything(adata, path, tmp_path):
    arguments = DESIGN | {"split_by": "cell_type"}
    files = {"output": tmp_path / "all.csv", "genes": tmp_path / "genes.tsv"}
    status, output, errors = hdtest("compare", path, *flags(arguments | files), "--top", 1)
    heading, _, first, _, extent, *_ = output.splitlines()
    assert (status, errors) == (0, [])
    assert heading.startswith("treated vs control; ")
    assert first.startswith("Monocyte ")
    assert "1 of 3 rows" in extent

    expected = adata.copy()
    hd.tl.compare_groups(expected, **arguments)
    np.testing.assert_allclose(pd.read_csv(files["output"])["pval"], hd.get.results(expected)["pval"])
    genes = pd.read_csv(files["genes"], sep="\t")
    assert genes["gene"].tolist() == hd.get.genes(expected)["gene"].tolist()
    np.testing.assert_allclose(genes["log2fc"], hd.get.genes(expected)["log2fc"])


def test_fold_changes_follow_the_base_that_the_file_records(tmp_path):
    logged = study(levels=("a", "b"))
    logged.uns["log1p"] = {"base": 10}
    arguments = {"groupby": "group", "values": "log", "n_resamples": 99}
    path = write_h5ad(logged, tmp_path / "a.h5ad")
    assert hdtest("compare", path, *flags(arguments), "--genes", tmp_path / "genes.csv")[0] == 0
    hd.tl.compare_groups(logged, **arguments)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "genes.csv")["log2fc"], hd.get.genes(logged)["log2fc"])


@pytest.mark.parametrize(
    ("given", "drawn"),
    [
        ("--mask-obs cell_type=Monocyte", "fold change"),
        ("--split-by cell_type", "Monocyte"),
        ("--mask-obs cell_type=Monocyte --gene-sets sets.gmt", "response"),
    ],
)
def test_the_figure_suits_the_result(given, drawn, adata, path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_gmt(adata.uns["gene_sets"], tmp_path / "sets.gmt")
    assert hdtest("compare", path, *flags(DESIGN), *given.split(), "--plot", "top.SVG")[0] == 0
    assert drawn in (tmp_path / "top.SVG").read_text(encoding="utf-8")


def test_two_tables_cannot_share_a_file(path, tmp_path):
    status, _, (line,) = hdtest(
        "compare", path, *flags(DESIGN | dict.fromkeys(["output", "genes"], tmp_path / "a.csv"))
    )
    assert status == 1
    assert "the same file" in line


@pytest.mark.parametrize("width", [100, 120])
def test_long_names_and_many_notes_still_fit(adata, width):
    genes = adata.var_names
    sets = {f"Set {i}\nwith {'a very long name ' * 9}{i}": genes[i : i + 20] for i in range(30)}
    table = hd.tl.compare_groups(adata, **DESIGN, split_by="cell_type", gene_sets=sets, out=True)
    table["note"] = [f"Note {i} {'goes on ' * 20}" for i in range(len(table))]
    output = strongest(table, 20, width)
    assert fits(output, width)
    assert output.endswith("The notes go on in --output.")


def test_significant_rows_come_first_by_strength_in_either_direction():
    table = pd.DataFrame(
        {
            "gene_set": ["untested", "noisy", "near", "up", "down"],
            "enrichment": [np.nan, 9.0, 1.0, 3.0, -4.0],
            "pval_enrichment": [np.nan, 0.5, 0.1, 1e-9, 1e-3],
            "note": "",
        }
    )
    table[["pval", "pval_adj", "pval_enrichment_adj"]] = table[["pval_enrichment"] * 3].to_numpy()
    lines = strongest(table, 5, 120).splitlines()
    assert [line.split()[0] for line in lines[2:7]] == ["down", "up", "near", "noisy", "untested"]
    assert lines[7].endswith("in 2 of 4 tests. 1 more could not be made.")


@over(TL)
def test_every_subcommand_has_a_short_table_and_a_figure(tool, tmp_path):
    arguments = tool.arguments | {"split_by": "half", "top": 1, "plot": tmp_path / "a.png"}
    if "gene_sets" in arguments:
        arguments["gene_sets"] = write_gmt(SETS, tmp_path / "sets.gmt")
    status, output, _ = hdtest(COMMANDS[tool.name], write_h5ad(study(), tmp_path / "a.h5ad"), *flags(arguments))
    assert status == 0
    assert fits(output)
    assert output.count("early") + output.count("late") == 1
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_papers_tests_are_short_on_a_terminal_and_whole_in_a_pipe(tmp_path, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    sets = write_gmt({f"set{i}": SETS["first"] for i in range(50)}, tmp_path / "sets.gmt")
    path = write_h5ad(study(), tmp_path / "a.h5ad")
    arguments = ["mean", str(path), "--groupby", "group", "--gene-sets", str(sets), "--null", "asymptotic"]
    piped = hdtest(*arguments)[1].splitlines()
    assert [line.split()[0] for line in piped[1:51]] == [f"set{i}" for i in range(50)]
    monkeypatch.setenv("COLUMNS", "80")
    with redirect_stdout(Terminal()) as terminal:
        assert main(arguments) == 0
    assert fits(terminal.getvalue(), 80)


@needs_data
def test_interferon_leads_a_pathway_screen_of_kangs_b_cells():
    design = ["--groupby", "condition", "--sample-key", "donor", "--mask-obs", "multiplets=singlet"]
    status, output, _ = hdtest(
        "compare", DATA / "kang_bcells_8donors.h5ad", *design, "--gene-sets", DATA / "reactome.gmt"
    )
    assert status == 0
    assert fits(output)
    assert output.splitlines()[2].startswith("Interferon")


def test_the_built_in_cohort_needs_no_file():
    status, output, errors = hdtest("compare", "simulated_cohort", *flags(DESIGN), "--split-by", "cell_type")
    assert (status, errors) == (0, [])
    assert output.splitlines()[2].startswith("Monocyte ")


def test_a_screen_ends_with_its_controls(tmp_path):
    path = write_h5ad(hd.datasets.simulate_screen(n_targets=4, n_genes=500), tmp_path / "screen.h5ad")
    design = {"groupby": "target", "reference": "non-targeting", "covariates": "batch", "control_key": "guide"}
    status, output, _ = hdtest("compare", path, *flags(design))
    assert status == 0
    assert output.endswith("Controls against each other: pval_adj < 0.05 in 0 of 20 tests.\n")
