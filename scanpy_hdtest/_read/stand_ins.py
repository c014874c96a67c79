"""What a worker is sent in place of an array in a store.

A stand-in holds an absolute path and a fingerprint. It opens nothing while it is unpickled, since an error then would
kill the worker. Each worker, also one that joins late, proves at its first read that it sees what the client saw.
"""

from __future__ import annotations

import io
import pickle
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from .hdf5 import let_writers_in, open_hdf5
from .identity import WrongStore, fingerprint, is_hdf5, place_of, stamp_of
from .workers import naming_the_worker

# Long enough for another job's `--write`, and short enough to report a file that stays locked.
_WAIT_SECONDS = 5

#: The stand-ins that this process has proved, each with the stamp that its store then had.
_proved: deque[tuple[str, object]] = deque(maxlen=1024)


class StandIn:
    """An HDF5 or Zarr array, or anndata's sparse dataset, that can be indexed on any worker."""

    def __init__(self, original: Any) -> None:
        node = _node_of(original)
        self.shape = original.shape if hasattr(original, "shape") else None
        self.dtype = getattr(original, "dtype", None)
        self._place = place_of(node)
        self._fingerprint = fingerprint(node)
        self._token = uuid.uuid4().hex
        # An HDF5 file is opened for each read, so that no worker is left holding it when the call ends.
        self._file = (Path(node.file.filename).absolute(), node.name) if is_hdf5(node) else None
        self._pickled = b"" if self._file else _with_absolute_paths(original)
        self._forwarded = set() if self._file else {name for name in dir(original) if not name.startswith("_")}
        self._unpickled: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_unpickled": None}

    def __getitem__(self, index: Any) -> Any:
        with self.opened() as original, self._explaining():
            return original[index]

    def __getattr__(self, name: str) -> Any:
        if name not in self.__dict__.get("_forwarded", ()):
            raise AttributeError(name)
        with self.opened() as original:
            return getattr(original, name)

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """The original, as this machine sees it. It is proved before it is used, and again if it changed meanwhile."""
        with ExitStack() as stack:
            with self._explaining():
                original = self._open(stack)
                self._prove(original)
            yield original
            with self._explaining():
                self._prove(original)

    def check(self) -> None:
        """For a reader that went to a Zarr store's files by itself."""
        if self._file is None:
            with self.opened():
                pass

    def _open(self, stack: ExitStack) -> Any:
        if self._file is None:
            if self._unpickled is None:
                self._unpickled = pickle.loads(self._pickled)
            return self._unpickled
        path, name = self._file
        file = stack.enter_context(open_hdf5(path, _WAIT_SECONDS))
        let_writers_in(file)
        return file[name]

    def _prove(self, original: Any) -> None:
        node = _node_of(original)
        if (state := (self._token, stamp_of(node))) in _proved:
            return
        if fingerprint(node) != self._fingerprint:
            raise WrongStore("the data there is not what the call was given")
        _proved.append(state)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        with naming_the_worker():
            try:
                yield
            except Exception as error:
                raise WrongStore(f"Cannot read {self._place}: {str(error).rstrip('.')}.") from error


def _node_of(original: Any) -> Any:
    return getattr(original, "group", original)


def _with_absolute_paths(original: Any) -> bytes:
    import cloudpickle
    from zarr.storage import ZipStore

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, part: Any) -> Any:
            if isinstance(part, Path) and not part.is_absolute():
                return part.absolute().__reduce__()
            if isinstance(part, ZipStore):  # unpickling opens it, which in a mode for writing would empty it
                return object.__new__, (type(part),), part.__getstate__() | {"_zmode": "r"}
            return super().reducer_override(part)

    Pickler(buffer := io.BytesIO()).dump(original)
    return buffer.getvalue()


class ProvenCall:
    """A task that opens an HDF5 file by its path, made to prove the file first."""

    def __init__(self, stand_in: StandIn, call: Callable[..., Any]) -> None:
        self.stand_in = stand_in
        self.call = call

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        with self.stand_in.opened():
            return self.call(*args, **kwargs)
