"""Two passes over blocks of rows: fit each part's means, then sum the products of its residuals."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ..._read import (
    Run,
    Sums,
    View,
    accumulate,
    canonical,
    check_squares,
    csr_parts,
    dense,
    stays_sparse,
    take,
    threads,
    union,
)
from ..._study import column_squares
from ..._types import Array, Block
from .frames import N_LEADING, Frame

_DENSE_VALUES = 2**22
_THREADED_BYTES = 2**22


@dataclass(frozen=True, eq=False)
class Part:
    """Ascending rows of a view, with the regressors that are fitted to them: a constant unless given."""

    rows: Array
    regressors: Array | None = None

    def within(self, start: int, stop: int) -> tuple[Array, Array]:
        """The part's rows in a block, and their regressors."""
        first, last = np.searchsorted(self.rows, (start, stop))
        rows = (self.rows[first:last] - start).astype(np.intp)
        return rows, np.ones((len(rows), 1)) if self.regressors is None else self.regressors[first:last]

    def thinned(self, step: int) -> Part:
        """One in `step` runs of the view's rows, so that most chunks need not be read; never none."""
        kept = self.rows // 250 % step == 0
        kept[0] = True
        return Part(self.rows[kept], None if self.regressors is None else self.regressors[kept])

    @property
    def regressor_gram(self) -> Array:
        if self.regressors is None:
            return np.array([[float(len(self.rows))]])
        return self.regressors.T @ self.regressors


@dataclass(frozen=True, eq=False)
class Loads:
    """What the first pass finds for a part with regressors Q and values Y."""

    #: QᵀY
    loads: Array
    #: Each gene's sum of squares about zero.
    squares: Array
    #: The share of values that are stored; 1 for dense rows.
    density: float
    #: YᵀY times the probes, if there were any.
    probed: Array | None


@dataclass(frozen=True, eq=False)
class Products:
    """What the second pass finds for a part with residuals uᵢ and V = Σ uᵢuᵢᵀ."""

    #: V in a frame.
    image: Array
    #: The diagonal of V.
    squares: Array
    #: Σ ‖uᵢ‖² uᵢ
    skew: Array
    #: Σ ‖uᵢ‖⁴
    fourth: float


def read_loads(view: View, parts: Sequence[Part], run: Run, probes: Sequence[Array | None] = ()) -> list[Loads]:
    """`probes`, if given, has genes × few columns, or None, for each part."""
    works = [_FirstPass(each) for each in probes or [None] * len(parts)]
    nbytes = 8.0 * view.n_genes * (2 + N_LEADING * any(each is not None for each in probes))
    view, parts = _narrowed(view, parts)
    found = _sweep(view, parts, works, run, nbytes)
    check_squares(np.array([loads.squares.sum() for loads in found]), view, run)
    return found


def read_products(view: View, jobs: Sequence[tuple[Part, Loads, Array, Frame]], run: Run) -> list[Products]:
    """A job is a part, its first pass, the fit that leaves the residuals Y − Q @ fit, and a frame."""
    works = [_SecondPass.of(*job) for job in jobs]
    return _sweep(*_narrowed(view, [job[0] for job in jobs]), works, run, max(work.frame.nbytes for work in works))


def _narrowed(view: View, parts: Sequence[Part]) -> tuple[View, Sequence[Part]]:
    """The view without the rows that no part has, and the parts within that."""
    used = union((part.rows for part in parts), view.n_rows)
    if len(used) == view.n_rows:
        return view, parts
    return view.take(used), [Part(np.searchsorted(used, part.rows), part.regressors) for part in parts]


def _sweep(
    view: View, parts: Sequence[Part], works: Sequence[_FirstPass | _SecondPass], run: Run, part_bytes: float
) -> list:
    """One read for all the parts. In memory each part goes its own way, so that no sums need merging."""
    in_memory = not view.source.lazy and view.source.edges(0) is None
    if in_memory and len(parts) > 1:

        def alone(i: int) -> object:
            return _sweep(*_narrowed(view, parts[i : i + 1]), works[i : i + 1], run, part_bytes)[0]

        sizes = np.array([len(part.rows) for part in parts])
        balanced = sizes.max() <= 0.6 * sizes.sum()
        most = int(run.summary_bytes // (3 * part_bytes)) + 1
        order = np.argsort(-sizes).tolist()
        done = threads.parallel(alone, order, most if balanced and view.nbytes > _THREADED_BYTES else 1)
        return [done[i] for i in np.argsort(order)]
    sums = accumulate(view, 0, partial(_each_part, parts, works), run, part_bytes * (len(parts) + 1))
    return [work.finish(_Slot(sums, i), len(parts[i].rows)) for i, work in enumerate(works)]


@dataclass(frozen=True)
class _Slot:
    """One part's share of the sums."""

    sums: Sums
    part: int

    def add(self, name: str, value: object) -> None:
        self.sums.add((self.part, name), value)

    def zeros(self, name: str, *shape: int) -> Array:
        return self.sums.zeros((self.part, name), shape)

    def __getitem__(self, name: str) -> Array:
        return self.sums[self.part, name]


def _each_part(
    parts: Sequence[Part], works: Sequence[Callable[..., None]], sums: Sums, block: Block, start: int
) -> None:
    block = canonical(block)
    for i, (part, work) in enumerate(zip(parts, works, strict=True)):
        rows, regressors = part.within(start, start + block.shape[0])
        if len(rows):
            work(_Slot(sums, i), block, rows, regressors)


def _dense_strips(block: Block, rows: Array, regressors: Array, values: int) -> Iterator[tuple[Block, Array]]:
    step = max(values // block.shape[1], 1)
    for first in range(0, len(rows), step):
        yield take(block, rows[first : first + step]), regressors[first : first + step]


@dataclass(frozen=True, eq=False)
class _FirstPass:
    probes: Array | None

    def __call__(self, slot: _Slot, block: Block, rows: Array, regressors: Array) -> None:
        n_genes = block.shape[1]
        loads = slot.zeros("loads", n_genes, regressors.shape[1])
        squares = slot.zeros("squares", n_genes)
        if sparse.issparse(block):
            from ..._read import csr

            chosen = (*csr_parts(block), rows)
            slot.add("stored", csr.add_squares(*chosen, squares))
            csr.add_transposed(*chosen, np.ascontiguousarray(regressors), loads)
            if self.probes is not None:
                projected = csr.times(*chosen, self.probes)
                csr.add_transposed(*chosen, projected, slot.zeros("probed", *self.probes.shape))
            return
        slot.add("stored", len(rows) * n_genes)
        for strip, fitted in _dense_strips(block, rows, regressors, _DENSE_VALUES // 16):
            values = np.asarray(strip, dtype=np.float64)
            loads += (fitted.T @ values).T
            squares += column_squares(values)
            if self.probes is not None:
                slot.add("probed", values.T @ (values @ self.probes))

    def finish(self, slot: _Slot, n_rows: int) -> Loads:
        squares = slot["squares"]
        probed = None if self.probes is None else slot["probed"]
        return Loads(slot["loads"].T, squares, float(slot["stored"]) / (n_rows * len(squares)), probed)


@dataclass(frozen=True, eq=False)
class _SecondPass:
    fit: Array
    frame: Frame
    #: For rows that stay sparse, E such that V = YᵀY − Eᵀfit − fitᵀE, and the diagonal of V.
    half_loads: Array | None
    squares: Array

    @classmethod
    def of(cls, part: Part, first: Loads, fit: Array, frame: Frame) -> _SecondPass:
        half = first.loads - part.regressor_gram @ fit / 2
        squares = first.squares - 2 * np.einsum("ij,ij->j", half, fit)
        return cls(fit, frame, half if stays_sparse(first.density, first.squares, squares) else None, squares)

    def __call__(self, slot: _Slot, block: Block, rows: Array, regressors: Array) -> None:
        if self.half_loads is not None:
            self._add_sparse(
                slot, block if sparse.issparse(block) else sparse.csr_array(dense(block)), rows, regressors
            )
            return
        for strip, fitted in _dense_strips(block, rows, regressors, _DENSE_VALUES):
            values = dense(strip) if sparse.issparse(strip) else strip
            constant = fitted.shape[1] == 1 and np.ptp(fitted) == 0
            residuals = np.subtract(values, (fitted[:1] if constant else fitted) @ self.fit, order="C")
            norms = np.einsum("ij,ij->i", residuals, residuals)
            slot.add("fourth", float(norms @ norms))
            slot.add("skew", norms @ residuals)
            slot.add("squares", column_squares(residuals))
            slot.add("image", self.frame.image_of(residuals))

    def _add_sparse(self, slot: _Slot, block: Block, rows: Array, regressors: Array) -> None:
        from ..._read import csr

        chosen = (*csr_parts(block), rows)
        probes = self.frame.probes
        on_fit = csr.times(*chosen, np.ascontiguousarray(self.fit.T))
        norms = csr.row_squares(chosen[0], *chosen[2:])
        norms += np.einsum("ij,ij->i", regressors, regressors @ (self.fit @ self.fit.T) - 2 * on_fit)
        slot.add("fourth", float(norms @ norms))
        weighted = {"skew": norms[:, None]}
        if self.frame.whole:
            csr.add_scatter(*chosen, slot.zeros("image", *self.frame.shape))
        elif probes is None:
            csr.add_tile(*chosen, self.frame.tile.start, slot.zeros("image", *self.frame.shape))
        else:
            weighted["probed"] = csr.times(*chosen, probes) - regressors @ (self.fit @ probes)
        for name, left in weighted.items():
            csr.add_transposed(*chosen, left, slot.zeros(name, block.shape[1], left.shape[1]))
            slot.add(name + " fit", regressors.T @ left)

    def finish(self, slot: _Slot, n_rows: int) -> Products:
        fourth = float(slot["fourth"])
        if self.half_loads is None:
            return Products(slot["image"], slot["squares"], slot["skew"], fourth)
        left = np.vstack([self.half_loads, self.fit])
        right = np.vstack([self.fit, self.half_loads])
        if self.frame.probes is not None:
            image = (slot["probed"] - self.fit.T @ slot["probed fit"]).T.copy()
        elif self.frame.whole:
            from ..._read import csr

            csr.finish_scatter(image := slot["image"], left, right)
        else:
            image = slot["image"]
            image -= left[:, self.frame.tile].T @ right
        skew = (slot["skew"] - self.fit.T @ slot["skew fit"])[:, 0]
        return Products(image, self.squares, skew, fourth)
