"""The adaptive test with cells as units. `docs/methods/cells.md` describes it."""

from .cells import Cells
from .screen import compare_cells
from .statistic import CellTest

__all__ = ["CellTest", "Cells", "compare_cells"]
