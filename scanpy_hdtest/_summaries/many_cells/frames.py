"""Frames: the directions Ψ in which a p × p scatter matrix V is kept, as its image ΨᵀV.

Where ΨΨᵀ = I on average, the inner product of two images estimates tr(VW). The whole identity gives it
exactly, a tile of the identity gives one term of an exact sum, and random probes give a sketch.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._read import aligned_zeros
from ..._study import span
from ..._types import Array

#: Probes that find the leading directions, whose share of a trace is then exact (Hutch++).
N_LEADING = 16
#: At least this many probes estimate what the leading directions leave.
_LEAST_RANDOM = 20
#: And this many more where a group is small, since its traces are then the hardest to estimate.
_FINE_RANDOM = 64
#: The leading directions are sought in about this many rows.
SAMPLED_ROWS = 20_000
#: Up to this many directions in which means differ are made exact too.
MOST_MEAN_DIRECTIONS = 32


def sketch_width(n_mean_directions: int = MOST_MEAN_DIRECTIONS, fine: bool = False) -> int:
    """All the probes of a sketch. The kernels work on sixteen at a time, so those up to a multiple are free."""
    return -(-(N_LEADING + n_mean_directions + _LEAST_RANDOM) // 16) * 16 + _FINE_RANDOM * fine


@dataclass(frozen=True, eq=False)
class Frame:
    n_genes: int
    #: The genes of the identity that are kept, unless there are probes.
    tile: slice
    #: Genes × probes: `n_leading` orthonormal columns, then random ones that are orthogonal to them.
    probes: Array | None = None
    n_leading: int = 0

    @classmethod
    def identity(cls, n_genes: int) -> Frame:
        return cls(n_genes, slice(0, n_genes))

    @classmethod
    def tiles(cls, n_genes: int, nbytes: float) -> Iterator[Frame]:
        """The identity in pieces whose images take at most `nbytes` each."""
        height = max(int(nbytes // (8 * n_genes)), 1)
        return (cls(n_genes, slice(top, min(top + height, n_genes))) for top in range(0, n_genes, height))

    @classmethod
    def sketch(cls, directions: Array, fine: bool, seed: int) -> Frame:
        """`directions` (genes × few) span what is to be exact."""
        leading = span(directions)
        n_random = sketch_width(directions.shape[1] - N_LEADING, fine) - directions.shape[1]
        signs = np.random.default_rng([seed, 1]).choice([-1.0, 1.0], (len(leading), n_random))
        random = (signs - leading @ (leading.T @ signs)) / np.sqrt(n_random)
        probes = np.concatenate(
            [leading, random], axis=1, out=aligned_zeros((len(leading), leading.shape[1] + n_random))
        )
        return cls(len(leading), slice(0), probes, leading.shape[1])

    @property
    def shape(self) -> tuple[int, int]:
        height = self.tile.stop - self.tile.start if self.probes is None else self.probes.shape[1]
        return height, self.n_genes

    @property
    def nbytes(self) -> float:
        return 8.0 * self.shape[0] * self.n_genes

    @property
    def whole(self) -> bool:
        return self.probes is None and self.shape[0] == self.n_genes

    def project(self, rows: Array) -> Array:
        if self.probes is not None:
            return rows @ self.probes
        return rows if self.whole else rows[:, self.tile]

    def image_of(self, rows: Array) -> Array:
        """The image of rowsᵀ rows."""
        return self.project(rows).T @ rows


def range_probes(n_genes: int, seed: int) -> Array:
    """Multiplied by a scatter matrix, these turn towards its leading directions."""
    return np.random.default_rng([seed, 0]).standard_normal((n_genes, N_LEADING))
