"""From a view and some hypotheses to the few traces that the papers' formulas need: `summarise`."""

from .gram import Gram, accumulate_grams, gram_bytes, read_gram, summarise_gram
from .many_cells.frames import Frame
from .many_cells.plans import pooled_tiles
from .many_cells.scatter import Part, read_loads, read_products
from .moments import Moments, Summary, blend, rounding_noise, two_sided_cube, varying
from .routes import Request, has_few_units, prefers_gram, summarise

__all__ = [
    "Frame",
    "Gram",
    "Moments",
    "Part",
    "Request",
    "Summary",
    "accumulate_grams",
    "blend",
    "gram_bytes",
    "has_few_units",
    "pooled_tiles",
    "prefers_gram",
    "read_gram",
    "read_loads",
    "read_products",
    "rounding_noise",
    "summarise",
    "summarise_gram",
    "two_sided_cube",
    "varying",
]
