"""The Dask cluster that a call reads on, if there is one."""

from __future__ import annotations

import importlib
import socket
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from .._version import __version__
from .identity import WrongStore


def active_client() -> Any:
    if "distributed" not in sys.modules:
        return None
    from distributed import get_client

    try:
        return get_client()
    except ValueError:
        return None


def on_this_machine() -> AbstractContextManager[Any]:
    """Keep Dask from the cluster. For lazy annotations, which are small, and whose store no worker has proved."""
    if active_client() is None:
        return nullcontext()
    from dask import config

    return config.set(scheduler="sync")


def frame_in_memory(frame: Any) -> Any:
    """One of anndata's lazy tables, as a pandas one."""
    with on_this_machine():
        return frame.to_memory()


def check_workers(client: Any) -> None:
    """Kernels travel by name, so a worker with another version would run other code, and one with none would die."""

    def installed() -> str:  # nested, so that it travels whole
        try:
            package = importlib.import_module("scanpy_hdtest")
        except Exception as error:
            return f"cannot import scanpy_hdtest ({error})"
        return f"has scanpy_hdtest {package.__version__}"

    # A worker that has just died gives no answer, and gets no task.
    for address, found in client.run(installed, on_error="ignore").items():
        if found != f"has scanpy_hdtest {__version__}":
            raise ValueError(f"The worker {address} {found}. Install version {__version__} on every worker.")


class _WrongOnWorker(WrongStore):
    """The message names the worker already."""


@contextmanager
def naming_the_worker() -> Iterator[None]:
    """Say on which worker a store was wrong. Dask knows that only in a task's own thread; elsewhere, do nothing."""
    try:
        yield
    except _WrongOnWorker:
        raise
    except WrongStore as error:
        if (address := _own_address()) is None:
            raise
        raise _WrongOnWorker(
            f"On the worker {address} ({socket.gethostname()}): {error} Every worker must see the same store there."
        ) from error


def _own_address() -> str | None:
    from distributed import get_worker

    try:
        return get_worker().address
    except ValueError:
        return None
