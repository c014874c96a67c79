"""The command line: a subcommand for each tool, whose flags are the tool's arguments."""

from __future__ import annotations

import argparse
import inspect
from collections.abc import Callable
from typing import Any, NoReturn

from .. import tl
from .._version import __version__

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
_LISTS = ("groups", "covariates", "genes", "other")
_GROUPINGS = ("column_groups", "gene_groups")
_INTEGERS = ("min_cells", "min_genes", "n_resamples", "rng", "n_projections", "n_components")
_HELP = {
    "column_groups": "Columns that share a mean under the null. Repeat the flag for each group.",
    "gene_groups": "Instead, genes that share a mean in each column. Repeat the flag for each group.",
    "hypotheses": "NAME=a,b;c,d for the groups {a, b} and {c, d}, or NAME alone for all columns. Simplest first.",
    "blocks": "For block_hotelling: a size for consecutive blocks, or 'correlation'.",
    "gene_sets": "Repeat the test for each set in this GMT, CSV or TSV file.",
    "tensor": "A Zarr store or obsm key that holds subjects x genes x columns. The store may also be the input.",
    "mask_obs": "A boolean column of obs: the rows to keep.",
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
    return texts | _HELP


def _options(parameter: inspect.Parameter) -> dict[str, Any]:
    name = parameter.name
    if parameter.default is False:
        return {"action": "store_true"}
    options: dict[str, Any] = {"required": parameter.default is parameter.empty}
    if name in (*_LISTS, "hypotheses"):
        return options | {"nargs": "+", "action": "extend"}
    if name in _GROUPINGS:
        return options | {"nargs": "+", "action": "append", "metavar": "NAME"}
    if name == "blocks":
        return options | {"type": lambda text: int(text) if text.isdecimal() else text}
    return options | {"type": int if name in _INTEGERS else float if name == "alpha" else str}


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="hdtest", description="Do these groups differ at all, over all these genes at once?")
    top.add_argument("--version", action="version", version=f"hdtest {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for command, tool in TOOLS.items():
        summary = (tool.__doc__ or "").partition("\n")[0]
        sub = commands.add_parser(command, help=summary, description=summary, allow_abbrev=False)
        sub.add_argument("input", help="An .h5ad file, a Zarr store, or pbmc68k.")
        texts = _described(tool)
        for name, parameter in inspect.signature(tool).parameters.items():
            if name not in ("adata", "out"):
                flag = "--" + name.replace("_", "-")
                sub.add_argument(flag, default=argparse.SUPPRESS, help=texts[name], **_options(parameter))
        sub.add_argument("--output", metavar="PATH", help="Also save the table as .csv, .tsv or .json.")
        sub.add_argument("--write", action="store_true", help="Add the result to the input's uns.")
        cluster = sub.add_mutually_exclusive_group()
        cluster.add_argument("--scheduler", metavar="ADDRESS", help="Read the data on this Dask cluster.")
        cluster.add_argument("--workers", type=int, metavar="N", help="Start N worker processes on this machine.")
    return top


def parse_hypotheses(texts: list[str]) -> dict[str, list[list[str]] | None]:
    named = (text.partition("=") for text in texts)
    return {
        name: [[label.strip() for label in group.split(",")] for group in groups.split(";")] if groups else None
        for name, _, groups in named
    }
