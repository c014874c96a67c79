"""The command line: a subcommand for each tool, whose flags are the tool's arguments."""

from __future__ import annotations

import argparse
import inspect
import re
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from .. import tl
from .._version import __version__
from .inputs import INPUTS
from .summary import DEFAULT_TOP

TOOLS: dict[str, Callable[..., Any]] = {
    "compare": tl.compare_groups,
    "mean": tl.mean_test,
    "matrix": tl.mean_matrix_test,
    "matrix-groups": tl.mean_matrix_groups,
    "matrix-classify": tl.mean_matrix_classify,
    "linear": tl.linear_test,
    "bayes": tl.bayes_manova,
    "independence": tl.independence_test,
    "intraclass": tl.intraclass_test,
    "covariance": tl.covariance_test,
}

#: Arguments that are matrices, and are given as the path of a `.npy` file.
ARRAYS = ("mean", "offset", "theta0")
#: Flags that name a file to write. Each is parsed under its own spelling, as `genes` is also an argument of a tool.
FILE_FLAGS = ("--output", "--genes", "--plot")

#: Help lists these first and in this order, after the flags that are required.
_COMMON = (
    "groupby",
    "column_key",
    "sample_key",
    "reference",
    "covariates",
    "split_by",
    "gene_sets",
    "control_key",
    "term",
    "column_groups",
    "tensor",
    "mask_obs",
    "layer",
    "gene_symbols",
)
_EXAMPLES = {
    "compare": "simulated_cohort --groupby condition --sample-key donor \\\n"
    "    --split-by cell_type --output all.csv --genes genes.csv --plot top.png",
    "mean": "pbmc68k --groupby bulk_labels --reference rest",
    "matrix": "mice.h5ad --column-key tissue --sample-key mouse",
    "matrix-groups": "mice.h5ad --column-key tissue --sample-key mouse",
    "matrix-classify": "mice.h5ad --column-key tissue --sample-key mouse \\\n"
    "    --gene-sets sets.gmt --hypotheses constant 'by organ=cortex,striatum;spleen,thymus'",
    "linear": "study.h5ad --formula '~ genotype * dose' --term genotype:dose --sample-key donor",
    "bayes": "pbmc68k --groupby bulk_labels --groups Dendritic 'CD19+ B'",
    "independence": "pbmc68k --genes GNLY NKG7 GZMA GZMB --mask-obs 'bulk_labels=CD56+ NK'",
    "intraclass": "pbmc68k --mask-obs bulk_labels=Dendritic",
    "covariance": "pbmc68k --groupby bulk_labels --groups Dendritic 'CD19+ B'",
}
_LISTS = ("groups", "covariates", "genes", "other")
_GROUPINGS = ("column_groups", "gene_groups")
_INTEGERS = ("min_cells", "min_genes", "n_resamples", "rng", "n_projections", "n_components")
#: What help calls a flag's value, where that is not the flag's own name.
_VALUES = {
    "COLUMN": (
        *("groupby", "column_key", "sample_key", "split_by", "covariates", "control_key", "size_key"),
        *("mask_var", "gene_symbols"),
    ),
    "COLUMN=VALUE": ("mask_obs",),
    "LEVEL": ("groups", "reference"),
    "N": _INTEGERS,
    "NAME": _GROUPINGS,
    "PATH": ("gene_sets", *ARRAYS),
}
_HELP = {
    "column_groups": "Columns that share a mean under the null. Repeat the flag for each group.",
    "gene_groups": "Instead, genes that share a mean in each column. Repeat the flag for each group.",
    "hypotheses": "NAME=a,b;c,d for the groups {a, b} and {c, d}, or NAME alone for all columns. Simplest first.",
    "blocks": "For block_hotelling: a size for consecutive blocks, or 'correlation'.",
    "gene_sets": "Test each gene set, such as a pathway, in this GMT, CSV or TSV file.",
    "layer": "Test this layer, such as the raw counts, in place of X.",
    "tensor": "A Zarr store or obsm key that holds subjects x genes x columns. The store may also be the input.",
    "mask_obs": "The rows to keep: COLUMN=VALUE, COLUMN=A,B for either value, or a boolean column of obs. "
    "Repeat the flag to keep the rows that meet every condition.",
    "sample_key": "The obs column of independent replicates, such as donors. Repeat the flag where it takes several "
    "columns to name one, such as a study and a number within it.",
    "mask_var": "A boolean column of var: the genes to keep.",
    "genes": "The genes of the first set.",
    "other": "The genes of the second set; by default all the rest.",
    "contrast": "In place of --term, a contrast such as 'dose[T.high] - dose[T.low]'.",
    "within": "'profile' for all contrasts among the genes, or an obs column of repeated measures.",
    "rng": "The seed.",
    "mean": "A .npy file with the known genes x columns mean matrix.",
    "offset": "A .npy file with known differences, genes x columns.",
    "theta0": "A .npy file with the value of the contrast under the null.",
}


class UsageError(ValueError):
    pass


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


def _described(tool: Callable[..., Any]) -> dict[str, str]:
    """Each parameter's text in the docstring, so that the two cannot disagree."""
    section = (tool.__doc__ or "").partition("----------\n")[2].partition("\n\n")[0]
    texts: dict[str, str] = {}
    names: list[str] = []
    for line in section.splitlines():
        if line.startswith(" "):
            texts |= {name: f"{texts.get(name, '')} {line.strip()}".replace("`", "") for name in names}
        else:
            names = line.split(", ")
    return {name: _plain(text) for name, text in texts.items()} | _HELP


def _plain(text: str) -> str:
    """A terminal has no use for Sphinx's roles, and argparse reads a per cent sign as a format."""
    return re.sub(r":(func|doc|class):", "", text).replace("%", "%%").strip()


def _options(parameter: inspect.Parameter) -> dict[str, Any]:
    name = parameter.name
    if parameter.default is False:
        return {"action": "store_true"}
    value = next((value for value, names in _VALUES.items() if name in names), None)
    options: dict[str, Any] = {"required": parameter.default is parameter.empty, "metavar": value}
    if name in (*_LISTS, "hypotheses"):
        return options | {"nargs": "+", "action": "extend"}
    if name in _GROUPINGS:
        return options | {"nargs": "+", "action": "append"}
    if name in ("mask_obs", "sample_key"):
        return options | {"action": "append"}
    if name == "blocks":
        return options | {"type": lambda text: int(text) if text.isdecimal() else text}
    return options | {"type": int if name in _INTEGERS else float if name == "alpha" else str}


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="hdtest",
        description="Do these groups differ, over all these genes at once? Start with hdtest compare --help.",
        epilog=_example("compare"),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"hdtest {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for command, tool in TOOLS.items():
        summary = (tool.__doc__ or "").partition("\n")[0]
        sub = commands.add_parser(
            command,
            help=summary,
            usage="%(prog)s INPUT [flags]",
            description=f"{textwrap.fill(summary, 80)}\n\n{_example(command)}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        _add_flags(sub, command)
    return top


def _example(command: str) -> str:
    return f"example:\n  hdtest {command} {_EXAMPLES[command]}"


def _place(parameter: inspect.Parameter) -> int:
    """Where help lists the flag: the required ones, the common ones, then all others."""
    if parameter.default is parameter.empty:
        return -1
    return _COMMON.index(parameter.name) if parameter.name in _COMMON else len(_COMMON)


def _with_default(text: str, parameter: inspect.Parameter) -> str:
    if parameter.default is parameter.empty:
        return f"Required. {text}"
    if parameter.default is None or parameter.default is False:
        return text
    return f"{text} Default: {parameter.default}."


def _add_flags(sub: argparse.ArgumentParser, command: str) -> None:
    sub.add_argument("input", metavar="INPUT", help=f"The data: {INPUTS}.")
    common = sub.add_argument_group("common flags")
    output = sub.add_argument_group("output")
    further = sub.add_argument_group("further flags")

    texts = _described(TOOLS[command])
    for parameter in sorted(inspect.signature(TOOLS[command]).parameters.values(), key=_place):
        name = parameter.name
        if name not in ("adata", "out"):
            group = common if _place(parameter) < len(_COMMON) else further
            text = _with_default(texts[name], parameter)
            group.add_argument(
                "--" + name.replace("_", "-"), default=argparse.SUPPRESS, help=text, **_options(parameter)
            )

    output.add_argument("--top", type=int, metavar="N", help=f"Print the N strongest rows; by default {DEFAULT_TOP}.")
    files = {"--output": "Save every row and column, as .csv, .tsv or .json."}
    if command == "compare":
        files["--genes"] = "Save the table of genes, in the same formats."
    files["--plot"] = "Save a figure of the result, as .png, .pdf or .svg."
    for flag, text in files.items():
        output.add_argument(flag, dest=flag, type=Path, default=argparse.SUPPRESS, metavar="PATH", help=text)
    output.add_argument("--write", action="store_true", help="Add the result to the input's uns.")

    cluster = further.add_mutually_exclusive_group()
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="Read the data on this Dask cluster.")
    cluster.add_argument("--workers", type=int, metavar="N", help="Start N worker processes on this machine.")


def parse_hypotheses(texts: list[str]) -> dict[str, list[list[str]] | None]:
    named = [text.partition("=") for text in texts]
    if len({name for name, _, _ in named}) < len(named):
        raise UsageError("--hypotheses: two have the same name.")
    return {
        name: [[label.strip() for label in group.split(",")] for group in groups.split(";")] if groups else None
        for name, _, groups in named
    }
