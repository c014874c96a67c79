"""Reading: any container as a `View` (`as_source`), and one pass of a kernel over its blocks (`accumulate`).

`aggregate`, `hold` and `gather` are the passes that many tests share.
"""

from .aggregation import AGGREGATES, aggregate, sum_rows
from .blocks import canonical, cheaper_axis, csr_parts, gene_panels, stays_sparse, worth_compiling
from .containers import as_source
from .derived import AsTensor, RowMapped, Stacked
from .holding import gather, hold, kept_if_small, load, union
from .memory import aligned_zeros
from .passes import Sums, accumulate, check_finite, check_squares
from .run import DEFAULT_MEMORY_LIMIT, Run
from .threads import progress
from .view import Source, View, dense, take

__all__ = [
    "AGGREGATES",
    "DEFAULT_MEMORY_LIMIT",
    "AsTensor",
    "RowMapped",
    "Run",
    "Source",
    "Stacked",
    "Sums",
    "View",
    "accumulate",
    "aggregate",
    "aligned_zeros",
    "as_source",
    "canonical",
    "cheaper_axis",
    "check_finite",
    "check_squares",
    "csr_parts",
    "dense",
    "gather",
    "gene_panels",
    "hold",
    "kept_if_small",
    "load",
    "progress",
    "stays_sparse",
    "sum_rows",
    "take",
    "union",
    "worth_compiling",
]
