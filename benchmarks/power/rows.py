"""The designs of each table. `docs/power.md` says which of the method's constants have seen these cell types."""

from functools import partial

from .studies import Recipe

t_cells = partial(Recipe, "OneK1K", "cd4nc")
astrocytes = partial(Recipe, "Velmeshev", "AST-FB")
monocytes = partial(Recipe, "Kang", "CD14+ Monocytes")

POWER = [
    t_cells((10, 10), 3, 2.2),
    t_cells((10, 10), 20, 1.5),
    t_cells((10, 10), 0.5, 1.15),
    t_cells((3, 3), 3, 6),
    t_cells((3, 3), 20, 2.5),
    t_cells((3, 3), 0.5, 1.5),
    astrocytes((10, 10), 3, 4),
    astrocytes((10, 10), 50, 1.7),
    astrocytes((10, 10), 0.5, 1.25),
    astrocytes((4, 4), 50, 3),
    monocytes((4, 4), 5, 2.5),
    monocytes((4, 4), 0.5, 1.15),
]
FURTHER_POWER = [
    t_cells((8, 8), 5, 2.2, paired_with="cd4nc"),
    t_cells((8, 8), 0.5, 1.2, paired_with="cd4nc"),
    t_cells((10, 10), 5, 2.2, confounded=True),
    t_cells((10, 10), 0.5, 1.2, confounded=True),
    t_cells((6, 6, 6), 5, 2.5),
    t_cells((6, 6, 6), 0.5, 1.25),
    t_cells((20,), 5, 3.5, slope=True),
    t_cells((20,), 0.5, 1.35, slope=True),
    t_cells((10, 10), 5, 2, log=True),
    t_cells((10, 10), 0.5, 1.15, log=True),
]
NULLS = [
    t_cells((10, 10)),
    t_cells((10, 10), cells=0.25),
    t_cells((10, 10), depth=0.5),
    t_cells((10, 10), depth=0.8),
    t_cells((8, 24), cells=0.25),
    t_cells((3, 3)),
    t_cells((3, 9), cells=0.25),
    astrocytes((10, 10), cells=0.25),
    astrocytes((10, 10), depth=0.5),
    astrocytes((4, 4)),
    t_cells((8, 8), paired_with="cd4nc"),
    t_cells((8, 8), paired_with="bmem"),
    t_cells((14, 14), paired_with="cd4nc", unpaired=8),
    t_cells((10, 10), confounded=True),
    t_cells((6, 6, 6)),
    t_cells((20,), slope=True),
    t_cells((10, 10), log=True),
]
PEER_NULLS = [
    t_cells((10, 10)),
    t_cells((8, 24), cells=0.25),
    t_cells((3, 3)),
    t_cells((3, 9), cells=0.25),
    t_cells((10, 10), confounded=True),
]
#: These get enough studies to judge the rate at 0.001.
FAR_TAIL = [t_cells((10, 10)), t_cells((8, 8), paired_with="cd4nc"), t_cells((6, 6, 6))]
GENES = [
    t_cells((10, 10), 50, 1.7),
    t_cells((3, 3), 100, 3),
    astrocytes((10, 10), 200, 2),
    astrocytes((4, 4), 200, 3),
    monocytes((4, 4), 100, 1.7),
]
