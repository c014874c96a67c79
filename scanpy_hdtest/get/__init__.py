"""Reading results back from `adata.uns`, in memory or lazy."""

from ._contributions import contributions
from ._genes import genes
from ._results import results

__all__ = ["contributions", "genes", "results"]
