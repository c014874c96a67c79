"""Readers that give every container one interface: a selection of rows and genes, as a block."""

from ._base import Later, Source, View, dense, join, take
from ._derived import Folded, RowMapped, Stacked
from ._readers import as_source

__all__ = [
    "Folded",
    "Later",
    "RowMapped",
    "Source",
    "Stacked",
    "View",
    "as_source",
    "dense",
    "join",
    "take",
]
