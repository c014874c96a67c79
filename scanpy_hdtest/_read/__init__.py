"""Reading: any container as a `View` (`as_source`), and one pass of a kernel over its blocks (`accumulate`).

`aggregate`, `hold` and `gather` are the passes that many tests share.
"""

from .aggregation import AGGREGATES, aggregate, sum_rows, survey_rows
from .blocks import canonical, cheaper_axis, csr_parts, gene_panels, stays_sparse, worth_compiling
from .containers import as_source
from .derived import AsTensor, RowMapped, Stacked
from .hdf5 import attempts, let_writers_in, open_hdf5
from .holding import gather, hold, kept_if_small, load, union
from .memory import aligned_zeros
from .passes import Sums, accumulate, check_finite, check_squares
from .run import DEFAULT_MEMORY_LIMIT, Run
from .seen import Seen
from .threads import progress, within_allowed_cores
from .view import Source, View, dense, take
from .workers import frame_in_memory, on_this_machine

__all__ = [
    "AGGREGATES",
    "DEFAULT_MEMORY_LIMIT",
    "AsTensor",
    "RowMapped",
    "Run",
    "Seen",
    "Source",
    "Stacked",
    "Sums",
    "View",
    "accumulate",
    "aggregate",
    "aligned_zeros",
    "as_source",
    "attempts",
    "canonical",
    "cheaper_axis",
    "check_finite",
    "check_squares",
    "csr_parts",
    "dense",
    "frame_in_memory",
    "gather",
    "gene_panels",
    "hold",
    "kept_if_small",
    "let_writers_in",
    "load",
    "on_this_machine",
    "open_hdf5",
    "progress",
    "stays_sparse",
    "sum_rows",
    "survey_rows",
    "take",
    "union",
    "within_allowed_cores",
    "worth_compiling",
]
