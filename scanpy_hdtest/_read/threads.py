"""Running work in threads, on the cores that this process may use."""

from __future__ import annotations

import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import copy_context
from functools import cache, wraps
from itertools import islice
from typing import Any, ParamSpec, TypeVar

from .cores import allowed_cores

A = TypeVar("A")
P = ParamSpec("P")
T = TypeVar("T")

_worker = threading.local()


def available() -> int:
    """Threads that the caller may start: none beyond its own if it is a worker already."""
    return 1 if getattr(_worker, "busy", False) or _holds_hdf5() else allowed_cores()


def _holds_hdf5() -> bool:
    """h5py keeps its one lock throughout a loop over a group's `items()`. Another thread's read would wait for ever."""
    lock = getattr(sys.modules.get("h5py._objects"), "phil", None)
    return bool(getattr(lock, "_is_owned", bool)())


@cache
def _blas_libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


class _BlasLimits:
    """Lowers BLAS's threads, and never raises them above what the user had set.

    The setting belongs to the process, and calls in several threads may end in any order. So the lowest limit that is
    in force applies, and the last to end puts the user's setting back.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._in_force: list[int] = []
        self._users_setting: list[int] = []

    @contextmanager
    def at_most(self, n_threads: int) -> Iterator[None]:
        with self._lock:
            if not self._in_force:
                self._users_setting = [library.num_threads or 1 for library in _blas_libraries()]
            self._in_force.append(n_threads)
            self._apply()
        try:
            yield
        finally:
            with self._lock:
                self._in_force.remove(n_threads)
                self._apply()

    def _apply(self) -> None:
        for library, setting in zip(_blas_libraries(), self._users_setting, strict=True):
            library.set_num_threads(min([setting, *self._in_force]))


_blas = _BlasLimits()


def shared_blas(n_threads: int) -> AbstractContextManager[None]:
    """Divide the cores that BLAS may use among threads that each call it. A worker has its share already."""
    return nullcontext() if getattr(_worker, "busy", False) else _blas.at_most(max(allowed_cores() // n_threads, 1))


def within_allowed_cores(function: Callable[P, T]) -> Callable[P, T]:
    """Keep BLAS to the allowed cores while a function runs. It counts the machine's, and knows nothing of a quota."""

    @wraps(function)
    def limited(*args: P.args, **kwargs: P.kwargs) -> T:
        with shared_blas(1):
            return function(*args, **kwargs)

    return limited


def serial_blas() -> AbstractContextManager[None]:
    """For small products just before threaded work. Once woken, BLAS's threads spin on the cores that it needs."""
    return _blas.at_most(1)


def parallel(work: Callable[[A], T], items: Sequence[A], most: int | None = None) -> list[T]:
    """`work` on each item, in up to `most` threads. The first error is raised without waiting for the others."""
    n_threads = min(len(items), most or len(items))
    if n_threads <= 1 or (n_threads := min(n_threads, available())) == 1:
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(n_threads)
    try:
        with shared_blas(n_threads):
            # The context holds NumPy's error state, which must be the same with threads as without.
            futures = [pool.submit(copy_context().run, _as_worker, work, item) for item in items]
            for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                future.result()
        return [future.result() for future in futures]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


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
