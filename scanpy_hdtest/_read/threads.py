"""Running work on this machine's cores, through Dask's threaded scheduler."""

from __future__ import annotations

import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from itertools import islice
from typing import Any, TypeVar

A = TypeVar("A")
T = TypeVar("T")

_worker = threading.local()


def available() -> int:
    """Threads that the caller may start: none beyond its own if it is a worker already."""
    if getattr(_worker, "busy", False) or _holds_hdf5():
        return 1
    import dask
    from dask.system import CPU_COUNT

    if dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded"):
        return 1
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def _holds_hdf5() -> bool:
    """h5py keeps its one lock throughout a loop over a group's `items()`. Another thread's read would wait for ever."""
    lock = getattr(sys.modules.get("h5py._objects"), "phil", None)
    return bool(getattr(lock, "_is_owned", bool)())


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def shared_blas(n_threads: int) -> Iterator[None]:
    """Divide the cores that BLAS may use among threads that each call it."""
    with _thread_pools().limit(limits=max(available() // n_threads, 1), user_api="blas"):
        yield


@contextmanager
def serial_blas() -> Iterator[None]:
    """For small products just before threaded work. Once woken, BLAS's threads spin on the cores that it needs."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


def parallel(work: Callable[[A], T], items: Sequence[A], most: int | None = None) -> list[T]:
    """`work` on each item, in up to `most` threads."""
    n_threads = min(len(items), most or len(items))
    if n_threads <= 1 or (n_threads := min(n_threads, available())) == 1:
        return [work(item) for item in items]
    from dask.threaded import get

    graph = {("work", i): (partial(_as_worker, work, item),) for i, item in enumerate(items)}
    with shared_blas(n_threads):
        return list(get(graph, list(graph), num_workers=n_threads))


def streamed(work: Callable[[A], T], items: Iterable[A], at_once: int, most: int | None = None) -> Iterator[T]:
    """As `parallel`, for items that are made as they are needed, and of which only `at_once` may exist together."""
    items = iter(items)
    while batch := list(islice(items, at_once)):
        yield from parallel(work, batch, most)


def ahead(reads: Sequence[Callable[[], T]]) -> Generator[T, None, None]:
    """The result of each read. The next is made meanwhile, so that waiting for a store leaves no core idle."""
    if _holds_hdf5():
        yield from (read() for read in reads)
        return
    with ThreadPoolExecutor(1) as reader:
        waiting = deque([reader.submit(reads[0])])
        for read in reads[1:]:
            waiting.append(reader.submit(read))
            yield waiting.popleft().result()
        yield waiting.popleft().result()


def _as_worker(work: Callable[[A], T], item: A) -> T:
    _worker.busy = True
    try:
        return work(item)
    finally:
        _worker.busy = False


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress(total: int, what: str) -> Iterator[Callable[[], object]]:
    """A function to call after each step. A bar appears after two seconds, in terminals and notebooks."""
    if total < 2 or getattr(_worker, "busy", False) or not _watched():
        yield lambda: None
        return
    from tqdm import tqdm

    # Nested bars share one line, since a notebook cannot move the cursor up.
    with tqdm(total=total, desc=what, delay=2, leave=False, position=0) as bar:
        yield bar.update
