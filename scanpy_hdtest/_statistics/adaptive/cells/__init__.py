"""The adaptive test with cells as units. `docs/methods/cells.md` describes it."""

from .cells import REST, Cells
from .screen import compare_cells

__all__ = ["REST", "Cells", "compare_cells"]
