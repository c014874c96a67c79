"""Separate samples as one source with a group for each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from .._errors import NotFinite
from .._read import Stacked, View, as_source
from .._study import Comparison, Layout
from .._types import Matrix


@contextmanager
def stacked(samples: Sequence[Matrix]) -> Iterator[tuple[View, Comparison]]:
    if len(samples) < 2:
        raise ValueError(f"Give two samples or more, each as an argument of its own; there are {len(samples)}.")
    parts = [as_source(sample, f"Sample {i + 1}") for i, sample in enumerate(samples)]
    if len(widths := {part.shape[1] for part in parts}) > 1:
        raise ValueError(f"The samples must have the same genes in their columns, but they have {sorted(widths)}.")
    source = Stacked(parts)
    layout = Layout(tuple(np.split(np.arange(source.shape[0]), source.starts[1:-1])))
    try:
        yield source.view(), Comparison(layout, tuple(range(len(parts))))
    except NotFinite as error:
        row, gene = error.position
        sample = int(np.searchsorted(source.starts, row, side="right"))
        raise ValueError(error.describe(f"{row - source.starts[sample - 1]} of sample {sample}", str(gene))) from None
