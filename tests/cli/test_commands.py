"""Each subcommand gives what its tool gives, on the screen and in files."""

import csv
import json
import os
import shlex
import shutil
import subprocess
import sysconfig

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scanpy_hdtest as hd
from scanpy_hdtest._cli import main
from scanpy_hdtest._cli.arguments import parser

from ..helpers import DATA, assert_same, needs_data, public, write_h5ad, write_zarr
from ..tools import COMMANDS, LINEAR, MATRIX, MEAN, SETS, TL, flags, hdtest, over, study, write_gmt


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    adata = study(["a", "b", "α β"])
    adata.layers["double"], adata.obsm["few"] = 2 * adata.X, adata.X[:, :3].copy()
    adata.raw = study(x=adata.X + 1)
    return write_h5ad(adata, tmp_path_factory.mktemp("cli") / "study.h5ad")


def saved(tmp_path, *arguments):
    status, output, lines = hdtest(*arguments, "--output", tmp_path / "out.json")
    assert (status, lines) == (0, [])
    table = pd.DataFrame(json.loads((tmp_path / "out.json").read_text(encoding="utf-8")))
    if arguments[0] == "compare":
        assert all(genes.split(",")[0] in output for genes in table["top_genes"])
    else:
        assert all(f" {value:.4f} " in output for value in table["statistic"])
    return table


@over(TL)
def test_a_subcommand_gives_the_table_of_its_tool(tool, path, tmp_path):
    arguments = tool.arguments | {"split_by": "half"}
    if "gene_sets" in arguments:
        arguments["gene_sets"] = write_gmt(SETS, tmp_path / "sets.gmt")
        arguments["hypotheses"] = {"flat": None, "two": [["a", "α β"]]}
    found, expected = (
        saved(tmp_path, COMMANDS[tool.name], path, *flags(arguments)),
        tool(study(["a", "b", "α β"]), **arguments),
    )
    assert_same(found.astype(expected.dtypes), expected)


@pytest.mark.parametrize(
    ("given", "arguments"),
    [
        ("--layer double", {"layer": "double"}),
        ("--use obsm.few --pairwise", {"use": "obsm.few", "pairwise": True}),
        ("--use raw --groups b --reference a", {"use": "raw", "groups": ["b"], "reference": "a"}),
        ("--covariates age half --rng 3", {"covariates": ["age", "half"], "rng": 3}),
        (
            "--groups a b --method block_hotelling --blocks 4",
            {"groups": ["a", "b"], "method": "block_hotelling", "blocks": 4},
        ),
    ],
)
def test_flags_are_the_arguments(given, arguments, path, tmp_path):
    found = saved(tmp_path, "mean", path, *flags(MEAN.arguments), *given.split())
    expected = MEAN(ad.read_h5ad(path), **arguments)
    assert_same(found.astype(expected.dtypes), expected)


@pytest.mark.parametrize(
    ("conditions", "query"),
    [
        (["half=early"], "half == 'early'"),
        (["group=a,α β", "half=late"], "group != 'b' and half == 'late'"),
        (["age=20,21,28,47"], "age in [20, 21, 28, 47]"),
        (["dose=high, once"], "half == 'early'"),
        (["n=5"], "half == 'late'"),
        (["n=5", "group=a,b"], "half == 'late' and group != 'α β'"),
    ],
)
def test_mask_obs_chooses_rows_by_value_or_by_a_boolean_column(conditions, query, tmp_path):
    adata = study(["a", "b", "α β"])
    adata.obs["dose"] = np.where(adata.obs["half"] == "early", "high, once", "high")
    adata.obs["n=5"] = adata.obs["half"] == "late"
    given = [word for condition in conditions for word in ("--mask-obs", condition)]
    found = saved(tmp_path, "mean", write_h5ad(adata, tmp_path / "a.h5ad"), *flags(MEAN.arguments), *given)
    expected = MEAN(adata, mask_obs=adata.obs.eval(query))
    assert_same(found.astype(expected.dtypes), expected)


def test_groupings_and_matrices_on_the_command_line(path, tmp_path):
    adata, offset = study(["a", "b", "α β"]), np.arange(36.0).reshape(12, 3)
    np.save(tmp_path / "offset.npy", offset)
    np.save(tmp_path / "theta0.npy", offset[:, 0])
    given = ["--gene-groups", "g0", "g1", "--gene-groups", "g2", "g3", "--offset", tmp_path / "offset.npy"]
    found = saved(tmp_path, "matrix", path, *flags(MATRIX.arguments), *given)
    assert found["statistic"].equals(
        MATRIX(adata, gene_groups=[["g0", "g1"], ["g2", "g3"]], offset=offset)["statistic"]
    )
    by_subject = ["--sample-key", "subject", "--min-cells", "1"]
    found = saved(tmp_path, "linear", path, "--formula", "~ age", "--theta0", tmp_path / "theta0.npy", *by_subject)
    assert found["statistic"].item() == pytest.approx(
        LINEAR(adata, formula="~ age", theta0=offset[:, 0], sample_key="subject", min_cells=1)["statistic"].item()
    )


def test_a_tensor_in_obsm(tmp_path):
    adata, tensor = study("a"), study().X.reshape(10, 12, 3)
    adata.obsm["cube"] = tensor
    for key in ("cube", "obsm.cube"):
        found = saved(tmp_path, "matrix", write_h5ad(adata, tmp_path / "a.h5ad"), "--tensor", key)
        assert found["statistic"].item() == pytest.approx(hd.stats.mean_matrix_test(tensor).statistic, rel=1e-9)


@pytest.mark.parametrize(("suffix", "separator"), [("csv", ","), ("TSV", "\t")])
def test_names_that_look_like_formulas_stay_text(suffix, separator, path, tmp_path):
    names = ["=1+1", "+x", "-log p", "@SUM(A1)", 'plain, "quoted"']
    sets = tmp_path / "sets.csv"
    pd.DataFrame([(name, gene) for name in names for gene in SETS["first"]], columns=["source", "target"]).to_csv(sets)
    arguments = ["mean", path, *flags(MEAN.arguments), "--gene-sets", sets]
    assert hdtest(*arguments, "--output", tmp_path / f"out.{suffix}")[0] == 0
    with (tmp_path / f"out.{suffix}").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter=separator))
    assert [row["gene_set"] for row in rows] == ["'=1+1", "'+x", "'-log p", "'@SUM(A1)", 'plain, "quoted"']
    exact = saved(tmp_path, *arguments)
    assert exact["gene_set"].tolist() == names
    assert [float(row["log10_pval"]) for row in rows] == exact["log10_pval"].tolist()


@pytest.mark.parametrize(
    ("given", "status", "cause"),
    [
        ("", 2, "required: --groupby"),
        ("--groupby group --n-resamples many", 2, "invalid int value"),
        ("--groupby group --sample donor", 2, "unrecognized arguments"),
        ("--groupby gruop", 1, "error: groupby: 'gruop' is not a column"),
        ("--groupby group --layer duble", 1, "Did you mean 'double'"),
        ("--groupby group --gene-sets absent.gmt", 1, "cannot read 'absent.gmt'"),
        ("--groupby group --memory-limit lots", 1, "a size such as '4GB'"),
        ("--groupby group --output out.xlsx", 1, "must end in one of"),
        ("--groupby group --output absent/out.csv", 1, "Does its folder exist"),
        ("--groupby group --plot out.gif", 1, "--plot must end in one of .png"),
        ("--groupby group --top 0", 1, "--top must be at least 1"),
        ("--groupby group --mask-obs half=erly", 1, "Did you mean 'early'"),
        ("--groupby group --mask-obs hlf=early", 1, "Did you mean 'half'"),
        ("--groupby group --mask-obs half", 1, "such as half=early"),
        ("--groupby group --mask-obs half=early --mask-obs half=late", 1, "keeps nothing"),
        ("--groupby group --workers 0", 1, "--workers"),
    ],
)
def test_a_failure_is_one_line(given, status, cause, path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found, output, (line,) = hdtest("mean", path, *given.split())
    assert (found, output, list(tmp_path.iterdir())) == (status, "", [])
    assert line.startswith("hdtest: error: ")
    assert cause in line


def test_a_matrix_file_that_is_no_npy_is_named(path):
    status, _, (line,) = hdtest("matrix", path, *flags(MATRIX.arguments), "--mean", path)
    assert status == 1
    assert "--mean: cannot read" in line


@pytest.mark.parametrize(
    ("error", "status", "line"),
    [(KeyboardInterrupt(), 130, "interrupted"), (MemoryError("a\nb"), 1, "MemoryError: a b")],
)
def test_ctrl_c_or_a_surprise_is_one_line_and_writes_nothing(error, status, line, path, monkeypatch):
    def fail(*_):
        raise error

    monkeypatch.setattr("scanpy_hdtest._results.nulls", fail)
    before = path.read_bytes()
    assert hdtest("mean", path, *flags(MEAN.arguments), "--write") == (status, "", [f"hdtest: error: {line}"])
    assert path.read_bytes() == before


@pytest.mark.parametrize("command", COMMANDS.values())
def test_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    text = capsys.readouterr().out
    assert text.index("example:") < text.index("--sample-key COLUMN") < text.index("--memory-limit")
    assert "Default: benjamini-hochberg." in " ".join(text.split()).replace("- ", "-")
    example = text.partition("example:")[2].partition("\n\n")[0].replace("\\\n", "")
    assert parser().parse_args(shlex.split(example)[1:]).command == command


def test_the_installed_command_prints_any_label_in_an_ascii_locale(path):
    command = [
        shutil.which("hdtest", path=sysconfig.get_path("scripts")),
        "mean",
        path,
        "--groupby",
        "group",
        "--pairwise",
        "--null",
        "asymptotic",
    ]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, done.stderr) == (0, b"")
    assert rb"\u03b1 \u03b2" in done.stdout


def test_pbmc68k(tmp_path):
    table = saved(tmp_path, "mean", "pbmc68k", "--groupby", "bulk_labels")
    assert table[["method", "n_units", "n_genes"]].to_numpy().tolist() == [["chen_qin", 700, 765]]
    assert table["pval"].item() < 0.001


@needs_data
def test_the_nine_tissues_of_agemap_from_the_file_a_store_and_a_tensor(tmp_path):
    adata, long_form = public("agemap_vegf_40x9"), ["--column-key", "tissue", "--sample-key", "subject"]
    hd.pp.to_tensor(adata, "tissue", sample_key="subject", store=tmp_path / "tensor.zarr")
    for arguments in (
        [DATA / "agemap_vegf_40x9.h5ad", *long_form],
        [write_zarr(adata, tmp_path / "long.zarr"), *long_form],
        [tmp_path / "tensor.zarr"],
    ):
        status, output, _ = hdtest("matrix", *arguments, "--n-resamples", 99)
        assert status == 0
        assert " 373.5277 " in output
