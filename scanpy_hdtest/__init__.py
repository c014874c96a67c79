"""Do these groups differ at all, over all these genes at once? High-dimensional tests for AnnData."""

from . import datasets, get, pl, pp, stats, tl
from ._version import __version__

__all__ = ["__version__", "datasets", "get", "pl", "pp", "stats", "tl"]
