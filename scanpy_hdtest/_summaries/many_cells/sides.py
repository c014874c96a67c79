"""Sets of rows as the scatter and sketch routes summarise them, and the moments that follow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._study import Weights, column_squares, pair_contrasts
from ..._types import Array
from ..moments import Cubes, Moments, Summary, blend, rounding_noise, two_sided_cube
from .frames import Frame
from .scatter import Products
from .spreads import Exact, Image, Rows, Spread, apply, flatten, scaled


@dataclass(frozen=True, eq=False)
class Side:
    """Rows with residuals uᵢ and V = Σ uᵢuᵢᵀ. The last three fields are those of `Products`."""

    size: int
    mean: Array
    spread: Spread
    squares: Array
    skew: Array
    fourth: float

    @classmethod
    def of_products(cls, size: int, mean: Array, found: Products) -> Side:
        return cls(size, mean, ((1.0, Image(found.image)),), found.squares, found.skew, found.fourth)

    @classmethod
    def of_rows(cls, values: Array, frame: Frame) -> Side:
        """From a few float64 rows, which are centred in place."""
        mean = values.mean(axis=0)
        values -= mean
        norms = np.einsum("ij,ij->i", values, values)
        spread: Spread = ((1.0, Rows(values, mean)),)
        if not frame.whole:
            # A small group's tr V² is mostly tr²V/ν, which the tests take off: no sketch of it is fine enough.
            spread = ((1.0, Image(frame.image_of(values), {"exact": Exact().trace(spread, spread)})),)
        return cls(len(values), mean, spread, column_squares(values), norms @ values, float(norms @ norms))

    def fourth_about(self, centre: Array, frame: Frame) -> float:
        """Σ ‖yᵢ − centre‖⁴."""
        shift = self.mean - centre
        shift_sq = shift @ shift
        along = apply(shift[None], self.spread, frame)
        return float(
            self.fourth + 4 * (along + shift @ self.skew) + shift_sq * (2 * self.squares.sum() + self.size * shift_sq)
        )

    def skew_about(self, centre: Array, frame: Frame) -> Array:
        """Σ ‖yᵢ − centre‖² (yᵢ − centre)."""
        shift = self.mean - centre
        turned = sum(weight * _turn(shift, atom, frame) for weight, atom in self.spread)
        return self.skew + 2 * turned + shift * (self.squares.sum() + self.size * shift @ shift)


def _turn(vector: Array, atom: Rows | Image, frame: Frame) -> Array:
    """V times a vector, as far as the frame shows it."""
    if isinstance(atom, Rows):
        return (atom.values @ vector) @ atom.values
    kept = slice(frame.n_leading if frame.probes is not None else None)
    return frame.project(vector[None])[0, kept] @ atom.values[kept]


def merge(sides: Sequence[Side], frame: Frame) -> Side:
    """All their rows as one side."""
    if len(sides) == 1:
        return sides[0]
    sizes = np.array([side.size for side in sides])
    means = np.array([side.mean for side in sides])
    mean = sizes @ means / sizes.sum()
    between = np.sqrt(sizes)[:, None] * (means - mean)
    spread = (*scaled([side.spread for side in sides], [1] * len(sides)), (1.0, Rows(between)))
    return Side(
        int(sizes.sum()),
        mean,
        ((1.0, flatten(spread, frame)),),
        column_squares(between) + np.sum([side.squares for side in sides], axis=0),
        np.sum([side.skew_about(mean, frame) for side in sides], axis=0),
        sum(side.fourth_about(mean, frame) for side in sides),
    )


def remainder(total: Side, side: Side, frame: Frame) -> Side:
    """The rows of `total` that are not in `side`, with no new matrix formed. It cannot be merged further."""
    size = total.size - side.size
    mean = total.mean + (total.mean - side.mean) * side.size / size
    between = np.sqrt(size * side.size / total.size) * (side.mean - mean)
    spread = (*scaled([total.spread, side.spread], [1, -1]), (-1.0, Rows(between[None])))
    fourth = total.fourth_about(mean, frame) - side.fourth_about(mean, frame)
    return Side(size, mean, spread, total.squares - side.squares - between**2, np.empty(0), fourth)


def summarise_groups(sides: Sequence[Side], frame: Frame, n_dims: int, cubes: Cubes) -> Summary:
    """For the hypothesis that the sides have one mean."""
    sizes = np.array([float(side.size) for side in sides])
    means = np.array([side.mean for side in sides])
    deviations = means - sizes @ means / sizes.sum()
    between = float(sizes @ (deviations**2).sum(axis=1))
    effect = pair_contrasts(len(sides)) @ deviations
    fitted = float(sizes @ (means**2).sum(axis=1))
    return summarise_sides(sides, Weights.one_way(sizes), between, effect, fitted, frame, n_dims, cubes)


def summarise_sides(
    sides: Sequence[Side],
    weights: Weights,
    between: float,
    effect: Array,
    fitted: float,
    frame: Frame,
    n_dims: int,
    cubes: Cubes,
) -> Summary:
    """`between` and `fitted` are the sums of squares of the tested part and of the whole fit."""
    squares = np.array([side.squares for side in sides])
    spreads = [side.spread for side in sides]
    fourth = np.array([side.fourth for side in sides])
    moments = Moments(weights, n_dims, between, squares.sum(axis=1), np.empty(0), fourth)
    moments = (
        _exact_traces(moments, spreads, frame, cubes) if frame.whole else _framed_traces(moments, sides, frame, cubes)
    )
    signal = sum(
        max(apply(root.T @ effect, spread, frame), 0) / max(dof, 1e-9)
        for root, spread, dof in zip(weights.roots, spreads, weights.dof, strict=True)
    )
    gene_terms = column_squares(effect) - weights.bias @ squares
    return Summary(moments, rounding_noise(between, fitted), gene_terms, signal)


def _exact_traces(moments: Moments, spreads: Sequence[Spread], frame: Frame, cubes: Cubes) -> Moments:
    cross, third = np.empty((2, len(spreads), len(spreads)))
    exact = Exact()
    for i, left in enumerate(spreads):
        for j, right in enumerate(spreads[i:], i):
            cross[i, j] = cross[j, i] = exact.trace(left, right)
            if cubes:
                third[i, j] = exact.trace(left, left, right)
                third[j, i] = exact.trace(right, right, left)
            if len(spreads) > 2:
                exact = Exact()
    if not cubes:
        return replace(moments, cross=cross)
    mix = blend(moments.weights, cubes)
    blend_cube = two_sided_cube(mix, third) if len(spreads) <= 2 else flatten(scaled(spreads, mix), frame).own_trace(3)
    return replace(moments, cross=cross, cubes=third, blend_cube=blend_cube)


def _framed_traces(moments: Moments, sides: Sequence[Side], frame: Frame, cubes: Cubes) -> Moments:
    images = np.stack([flatten(side.spread, frame).values for side in sides], axis=1)
    by_direction = images @ images.transpose(0, 2, 1)
    if frame.probes is None:
        return replace(moments, cross=by_direction.sum(axis=0))
    split = frame.n_leading
    forms = np.einsum("dgp,pd->dg", images, frame.probes)
    bulk_trace = np.maximum(moments.trace - forms[:split].sum(axis=0), 0)

    def estimate(cross: Array, trace: Array) -> Array:
        """The probes err alike on tr V and tr V², and the first is known: their ratio corrects the second."""
        ratio = np.sqrt(bulk_trace / np.where(trace > 0, trace, np.inf))
        return by_direction[:split].sum(axis=0) + cross * ratio[..., None] * ratio[..., None, :]

    random = by_direction[split:]
    seen = forms[split:]
    cross = estimate(random.sum(axis=0), seen.sum(axis=0))
    jackknife = estimate(random.sum(axis=0) - random, seen.sum(axis=0) - seen)
    for i, side in enumerate(sides):
        atom = side.spread[0][1]
        if len(side.spread) == 1 and isinstance(atom, Image) and "exact" in atom.memo:
            cross[i, i] = jackknife[:, i, i] = atom.memo["exact"]
    moments = replace(moments, cross=cross, jackknife=jackknife)
    if not cubes:
        return moments
    cores = images[:split].transpose(1, 0, 2) @ frame.probes[:, :split]
    # Fourth moments are not known within these directions, so normal theory serves there.
    leading = replace(moments, weights=replace(moments.weights, plain=False), trace=forms[:split].sum(axis=0))
    leading = _exact_traces(leading, [((1.0, Image(core)),) for core in cores], Frame.identity(split), cubes)
    variances = np.sum([side.squares for side in sides], axis=0)
    unevenness = _unevenness(variances, images[split:].sum(axis=1), float(bulk_trace.sum()))
    return replace(moments, leading=leading, unevenness=unevenness)


def _unevenness(variances: Array, bulk: Array, bulk_trace: float) -> float:
    """Σλ·Σλ³/(Σλ²)² beyond the leading directions: the larger of what the genes' variances and the probes suggest."""
    if bulk_trace <= 0 or not bulk.any():
        return 1.0
    shares = variances / variances.sum()
    inner = bulk @ bulk.T / bulk_trace**2
    # Two probes' images have a mean squared inner product of tr V⁴, and tr V³ is at most √(tr V² tr V⁴).
    fourth = 2 * (np.triu(inner, 1) ** 2).sum() * len(inner) / (len(inner) - 1)
    return float(max((shares**3).sum() / (shares @ shares) ** 2, np.sqrt(fourth / inner.trace() ** 3)))
