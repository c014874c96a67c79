"""Run `hdtest --write` on copies of a store, and SIGKILL it one file-system step later each time.

Usage: kill_midway.py STORE ARGUMENT...

The n-th run works on `n/` beside the store. The first that ends by itself is the last. Each run is a fork, so that
the imports are paid once.
"""

import io
import itertools
import os
import shutil
import signal
import sys
from pathlib import Path

import anndata  # noqa: F401

from scanpy_hdtest._cli import main

CHANGES = ("os.rename", "os.remove", "os.rmdir", "os.mkdir", "os.truncate", "os.link")


def die_before(step, store):
    steps = itertools.count()

    def count():
        if next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    def on_event(event, arguments):
        if event == "fcntl.flock" and store.is_file():
            sys.setprofile(on_call)
        changes = event in CHANGES or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))
        if event == "os.mkdir" and os.path.isdir(arguments[0]):
            return
        # The exchange of two folders is a call into the C library, and the scratch folder's removal comes last.
        exchange = event == "ctypes.dlsym" and arguments[1] == "renameat2"
        if (changes and str(store) in str(arguments)) or exchange or event == "shutil.rmtree":
            count()

    def on_call(frame, event, function):
        if event == "c_call" and function.__name__ == "write" and isinstance(function.__self__, io.FileIO):
            count()

    sys.addaudithook(on_event)


if __name__ == "__main__":
    original, command, *flags = sys.argv[1:]
    original = Path(original).resolve()
    for step in itertools.count():
        store = original.parent / str(step) / original.name
        store.parent.mkdir()
        (shutil.copytree if original.is_dir() else shutil.copy)(original, store)
        if (child := os.fork()) == 0:
            die_before(step, store)
            os._exit(main([command, str(store), *flags, "--write"]))
        if (status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) != -signal.SIGKILL:
            sys.exit(status)
