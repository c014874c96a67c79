"""Running one command."""

from __future__ import annotations

import io
import logging
import os
import shutil
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from .. import get
from .._errors import check_count
from .._study import resolve_use
from .arguments import ARRAYS, FILE_FLAGS, TOOLS, UsageError, parse_hypotheses, parser
from .inputs import load_array, open_input
from .masks import add_mask
from .outputs import check_outputs, save, save_figure
from .summary import DEFAULT_TOP, WIDTH, count, every_row, strongest
from .write_back import check_writable, write_back

_MOST_WORKERS = 256


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status: 0, 1 for a failure, 2 for wrong usage, 130 after Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a job's locale may be ASCII, and labels need not be
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(record=True) as caught:
            # The libraries' own notices, about deprecations and file formats, are of no use at a command line.
            warnings.simplefilter("ignore")
            warnings.filterwarnings("always", module=r"scanpy_hdtest\._cli\.main")
            _run(vars(parser().parse_args(argv)))
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception as error:
        expected = isinstance(error, ValueError | KeyError | TypeError | OSError)
        message = str(error.args[0] if isinstance(error, KeyError) and error.args else error)
        return _fail(message if expected else f"{type(error).__name__}: {message}", 1 + isinstance(error, UsageError))
    for warning in caught:
        if warning.filename == __file__:  # some libraries switch their notices back on when they are imported
            print(f"hdtest: warning: {warning.message}", file=sys.stderr)
    return 0


def _fail(message: str, status: int) -> int:
    print("hdtest: error: " + " ".join(message.split()), file=sys.stderr)
    return status


def _run(arguments: dict[str, Any]) -> None:
    from anndata import AnnData

    command = arguments.pop("command")
    name = arguments.pop("input")
    write = arguments.pop("write")
    n_top = arguments.pop("top")
    paths = {flag: arguments.pop(flag) for flag in FILE_FLAGS if flag in arguments}
    cluster = _cluster(arguments.pop("scheduler"), arguments.pop("workers"))
    check_outputs(paths)
    if n_top is not None:
        check_count("--top", n_top, 1)
    if "hypotheses" in arguments:
        arguments["hypotheses"] = parse_hypotheses(arguments["hypotheses"])
    arguments |= {key: load_array(arguments[key], key) for key in ARRAYS if key in arguments}
    use = resolve_use(arguments.get("use", "X"), arguments.get("layer"))
    with open_input(name, use, arguments.get("tensor"), arguments.get("groupby")) as adata:
        if adata is None:
            if not command.startswith("matrix") or write or "tensor" in arguments:
                raise ValueError(
                    f"{name!r} holds no AnnData. A tensor store goes only to hdtest matrix, without --write."
                )
            adata = AnnData()
            arguments["tensor"] = name
        if "mask_obs" in arguments:
            arguments["mask_obs"] = add_mask(adata.obs, arguments["mask_obs"])
        if write:
            check_writable(Path(name))
        with cluster:
            TOOLS[command](adata, **arguments)
    key = arguments.get("key_added", TOOLS[command].__name__)
    table = get.results(adata, key)
    try:
        if "--output" in paths:
            save(table, paths["--output"])
        if "--genes" in paths:
            save(get.genes(adata, key), paths["--genes"])
        if write:
            write_back(Path(name), key, adata.uns[key])
        if "--plot" in paths:
            save_figure(adata, key, paths["--plot"])
    finally:
        print(_shown(table, command, n_top), flush=True)
        if "controls" in adata.uns[key]:
            print(f"Controls against each other: {count(get.results(adata, key, table='controls'))}", flush=True)


def _shown(table: pd.DataFrame, command: str, n_top: int | None) -> str:
    on_terminal = sys.stdout.isatty()
    # Scripts read the piped output of the papers' tests, so it keeps every row.
    if command != "compare" and n_top is None and not on_terminal:
        return every_row(table)
    width = max(min(shutil.get_terminal_size().columns, WIDTH), 80) if on_terminal else WIDTH
    return strongest(table, n_top or DEFAULT_TOP, width)


@contextmanager
def _cluster(scheduler: str | None, workers: int | None) -> Iterator[None]:
    if scheduler is None and workers is None:
        yield
        return
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise ValueError("--scheduler and --workers need Dask's cluster package: pip install distributed") from None
    if scheduler is not None:
        with Client(scheduler):
            yield
        return
    n_workers = check_count("--workers", workers, 1, _MOST_WORKERS)
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        LocalCluster(n_workers=n_workers, threads_per_worker=1, silence_logs=logging.CRITICAL, **local) as started,
        Client(started),
    ):
        yield
