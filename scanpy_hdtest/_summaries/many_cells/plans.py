"""The scatter and sketch routes: summaries of many rows, for many tests, from a few shared passes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice
from typing import Literal

import numpy as np
from scipy import linalg

from ..._read import Run, View, gather, hold, threads
from ..._study import REST, Design, Grouping, Hypothesis
from ..._types import Array
from ..moments import Cubes, Summary
from .frames import MOST_MEAN_DIRECTIONS, SAMPLED_ROWS, Frame, range_probes, sketch_width
from .scatter import Loads, Part, Products, read_loads, read_products
from .sides import Side, merge, remainder, summarise_groups, summarise_sides

#: With more genes than this, traces are sketched unless `exact` is set.
MOST_SCATTER_GENES = 4096
# Below this many rows a sketch is too coarse for a group's own trace, so the group is read whole.
_SMALL_GROUP = 1000
_MIDDLING_GROUP = 5000
_FEW_GROUPS = 16
_COMPARISONS_AT_ONCE = 32

Mode = Literal["scatter", "sketch", "tiles"]


class Plan(ABC):
    """Tests that share parts. The first `n_imaged` parts go through both passes, the others through one."""

    parts: list[Part]
    n_imaged: int
    #: The first so many parts hold each row once.
    n_pooled: int
    mode: Mode
    nbytes: float
    #: A sketch takes more probes.
    fine: bool = False

    def refine(self, n_genes: int, n_images: int, run: Run) -> None:
        """Ask for the finer sketch if some part is small, and there is room."""
        more = 8.0 * n_genes * (sketch_width(fine=True) - sketch_width()) * (n_images + 4)
        small = any(len(part.rows) < _MIDDLING_GROUP for part in self.parts[: self.n_imaged])
        if self.mode == "sketch" and small and self.nbytes + more <= run.summary_bytes:
            self.fine = True
            self.nbytes = self.nbytes + more

    @abstractmethod
    def fits(self, loads: Sequence[Loads]) -> list[Array]:
        """What is fitted to each part."""

    @abstractmethod
    def mean_directions(self, loads: Sequence[Loads]) -> Array:
        """A few rows in which the means differ, for a sketch to get exactly."""

    @cached_property
    def pilot(self) -> list[Part]:
        """The rows in which a sketch seeks its leading directions."""
        pooled = self.parts[: self.n_pooled] if self.mode != "scatter" else []
        step = sum(len(part.rows) for part in pooled) // SAMPLED_ROWS + 1
        return [part.thinned(step) for part in pooled]

    def turned(self, loads: Sequence[Loads], piloted: Sequence[Loads], probes: Array) -> Array:
        """The residual scatter of the pilot rows, times the probes."""
        total = np.zeros(probes.shape)
        for part, first, fit in zip(self.pilot, piloted, self.fits(loads), strict=False):
            half = first.loads - part.regressor_gram @ fit / 2
            total += first.probed - half.T @ (fit @ probes) - fit.T @ (half @ probes)
        return total

    @abstractmethod
    def summaries(
        self, fits: Sequence[Array], products: Sequence[Products], frame: Frame
    ) -> Iterator[tuple[int, Summary]]: ...


def _mode(n_genes: int, whole_bytes: float, run: Run) -> Mode:
    fits = whole_bytes <= run.summary_bytes and (n_genes <= MOST_SCATTER_GENES or run.exact)
    if fits or n_genes <= sketch_width():
        return "scatter"
    return "tiles" if run.exact else "sketch"


class DesignPlan(Plan):
    """One linear hypothesis. Each side is a part, and all share the fit."""

    def __init__(self, view: View, index: int, design: Design, cubes: Cubes, n_dims: int, run: Run) -> None:
        self.index = index
        self.design = design
        self.cubes = cubes
        self.n_dims = n_dims
        order = np.argsort(design.units)
        inside = [order[design.sides[order] == side] for side in range(len(design.weights.sizes))]
        self.parts = [Part(design.units[units], design.basis[units]) for units in inside]
        self.n_imaged = self.n_pooled = len(self.parts)
        whole_bytes = 8.0 * view.n_genes**2 * (2 * self.n_imaged + 1)
        self.mode = _mode(view.n_genes, whole_bytes, run)
        sketch_bytes = 16.0 * view.n_genes * sketch_width() * self.n_imaged
        self.nbytes = (whole_bytes if self.mode == "scatter" else sketch_bytes) + 4 * design.basis.nbytes
        self.refine(view.n_genes, self.n_imaged, run)

    def fits(self, loads: Sequence[Loads]) -> list[Array]:
        return [np.sum([first.loads for first in loads], axis=0)] * len(loads)

    def mean_directions(self, loads: Sequence[Loads]) -> Array:
        tested = self.fits(loads)[0][-self.design.n_contrasts :]
        return tested if len(tested) <= MOST_MEAN_DIRECTIONS else tested[:0]

    def summaries(
        self, fits: Sequence[Array], products: Sequence[Products], frame: Frame
    ) -> Iterator[tuple[int, Summary]]:
        design = self.design
        fit = fits[0]
        sides = [Side.of_products(len(p.rows), np.empty(0), f) for p, f in zip(self.parts, products, strict=True)]
        tested = fit[-design.n_contrasts :]
        between = float(np.vdot(tested, tested))
        fitted = float(np.vdot(fit, fit))
        effect = design.effect.T @ design.tested @ tested
        yield (
            self.index,
            summarise_sides(sides, design.weights, between, effect, fitted, frame, self.n_dims, self.cubes),
        )


class GroupPlan(Plan):
    """Comparisons of the groups of one grouping.

    Each large group is summarised once. Small groups are read whole afterwards, and if all are compared with
    one reference they are let go one by one, so that thousands of them need no p × p matrices.
    """

    def __init__(
        self, view: View, grouping: Grouping, wanted: dict[int, tuple[Hypothesis, Cubes]], n_dims: int, run: Run
    ) -> None:
        self.view = view
        self.wanted = wanted
        self.n_dims = n_dims
        self.run = run
        comparisons = [comparison for comparison, _ in wanted.values()]
        self.grouping = grouping
        seconds = {c.sides[1] if len(c.sides) == 2 else None for c in comparisons}
        self.reference = seconds.pop() if len(seconds) == 1 else None
        named = {side for c in comparisons for side in c.sides}
        self.with_rest = REST in named
        used = list(range(len(grouping.groups))) if self.with_rest else sorted(named)

        p = view.n_genes
        squared = 8.0 * view.n_genes**2
        copies = 2 if view.source.lazy or any(cubes for _, cubes in wanted.values()) else 1
        gatherable = run.memory_limit / 16 / (8 * p)
        thresholds = [0.0] * (len(used) <= _FEW_GROUPS) + [min(p / 2, _SMALL_GROUP, gatherable)]
        if self.reference is not None:
            thresholds.append(gatherable)
        for threshold in thresholds:
            self._divide(used, threshold)
            held_rows = grouping.sizes[self.small].sum() if self.reference is None else 0
            self.nbytes = squared * (copies * self.n_imaged + 2) + 8.0 * p * held_rows
            self.mode = _mode(p, self.nbytes, run)
            if self.mode == "scatter":
                break
        else:
            self._divide(used, min(_SMALL_GROUP, gatherable))
            n_images = self.n_imaged + (len(self.small) if self.reference is None else 0)
            width = sketch_width(len(used) - 1 if len(used) <= MOST_MEAN_DIRECTIONS else 0)
            self.nbytes = 8.0 * p * width * (n_images + 4)

        self.parts = [Part(grouping.groups[group]) for group in self.large]
        if self.small and (self.with_rest or self.mode != "scatter"):
            self.parts.append(Part(np.sort(np.concatenate([grouping.groups[g] for g in self.small]))))
        self.n_pooled = len(self.parts)
        self.exact_means = self.mode != "scatter" and len(used) <= MOST_MEAN_DIRECTIONS
        if self.exact_means:
            self.parts += [Part(grouping.groups[group]) for group in self.small]
        self.refine(p, len(used) if self.reference is None else self.n_imaged, run)

    def _divide(self, used: list[int], threshold: float) -> None:
        sizes = self.grouping.sizes
        # A group that is most of the data cannot be taken off the total without losing digits.
        kept = {self.reference, int(sizes.argmax()) if self.with_rest else None}
        self.small = [g for g in used if sizes[g] < threshold and g not in kept]
        self.large = sorted(set(used) - set(self.small))
        self.n_imaged = len(self.large) + bool(self.small and self.with_rest)

    def fits(self, loads: Sequence[Loads]) -> list[Array]:
        return [first.loads / len(part.rows) for part, first in zip(self.parts, loads, strict=True)]

    def mean_directions(self, loads: Sequence[Loads]) -> Array:
        fits = self.fits(loads)
        if not self.exact_means:
            return fits[0][:0]
        means = np.vstack(fits[: len(self.large)] + fits[self.n_pooled :])
        return linalg.helmert(len(means)) @ (means - means[0])

    def summaries(
        self, fits: Sequence[Array], products: Sequence[Products], frame: Frame
    ) -> Iterator[tuple[int, Summary]]:
        imaged = [Side.of_products(len(p.rows), m[0], f) for p, m, f in zip(self.parts, fits, products, strict=False)]
        held = dict(zip(self.large, imaged, strict=False))
        total = merge(imaged, frame) if self.with_rest else None

        def read(view: View) -> Side:
            return Side.of_rows(gather(view, self.run), frame)

        def summarise(item: tuple[int, View | None]) -> tuple[int, Summary]:
            comparison, cubes = self.wanted[item[0]]
            small = item[1]
            sides = [held[comparison.sides[0]] if small is None else read(small)]
            if total is None:
                sides += [held[group] for group in comparison.sides[1:]]
            elif 2 * sides[0].size > total.size:
                sides.append(merge([side for side in imaged if side is not sides[0]], frame))
            else:
                sides.append(remainder(total, sides[0], frame))
            return item[0], summarise_groups(sides, frame, self.n_dims, cubes)

        if self.reference is None:
            held.update(zip(self.small, map(read, self._views(self.small)), strict=True))
        first = {index: comparison.sides[0] for index, (comparison, _) in self.wanted.items()}
        streamed = [index for index, group in first.items() if group not in held]
        ready = ((index, None) for index, group in first.items() if group in held)
        views = zip(streamed, self._views([first[index] for index in streamed]), strict=True)
        # Threads pay only where the matrices are large.
        most = None if frame.nbytes > 2**20 else 1
        yield from threads.streamed(summarise, chain(ready, views), _COMPARISONS_AT_ONCE, most)

    def _views(self, groups: list[int]) -> Iterator[View]:
        return hold(self.view, 0, [self.grouping.groups[group] for group in groups], self.run, reads=8)


def run_plans(view: View, plans: Iterable[Plan], run: Run) -> Iterator[tuple[int, Summary]]:
    """As many plans as fit in memory together share each pass."""
    batch: list[Plan] = []
    for plan in plans:
        run.reserve(
            plan.nbytes,
            f"Summaries of {len(plan.parts):,} groups over {view.n_genes:,} genes",
            "test fewer groups or genes (groups, mask_var), or compare each group with a reference",
        )
        if batch and sum(other.nbytes for other in batch) + plan.nbytes > run.summary_bytes:
            yield from _run_batch(view, batch, run)
            batch = []
        batch.append(plan)
    if batch:
        yield from _run_batch(view, batch, run)


def _first_pass(view: View, lists: Sequence[tuple[list[Part], Array | None]], run: Run) -> list[list[Loads]]:
    """One read for several lists of parts, each list with its probes or none."""
    parts = [part for each, _ in lists for part in each]
    found = iter(read_loads(view, parts, run, [probes for each, probes in lists for _ in each]) if parts else ())
    return [list(islice(found, len(each))) for each, _ in lists]


def _loads_and_frames(view: View, plans: Sequence[Plan], run: Run) -> tuple[list[list[Loads]], list[Frame]]:
    sketched = {i: plan for i, plan in enumerate(plans) if plan.mode != "scatter"}
    probes = {i: range_probes(view.n_genes, run.seed) for i in sketched}
    pilots = [(plan.pilot, probes[i]) for i, plan in sketched.items()]
    loads = _first_pass(view, [*((plan.parts, None) for plan in plans), *pilots], run)
    loads, piloted = loads[: len(plans)], loads[len(plans) :]
    # One product leaves weak directions half found, and the third cumulant too small. A second finds them.
    for (i, plan), found in zip(sketched.items(), piloted, strict=True):
        probes[i] = np.linalg.qr(plan.turned(loads[i], found, probes[i]))[0]
    piloted = _first_pass(view, [(plan.pilot, probes[i]) for i, plan in sketched.items()], run)
    frames = [Frame.identity(view.n_genes)] * len(plans)
    for (i, plan), found in zip(sketched.items(), piloted, strict=True):
        directions = np.hstack([plan.turned(loads[i], found, probes[i]), plan.mean_directions(loads[i]).T])
        frames[i] = Frame.sketch(directions, plan.fine, run.seed)
    return loads, frames


def _run_batch(view: View, plans: Sequence[Plan], run: Run) -> Iterator[tuple[int, Summary]]:
    run.routes.update(plan.mode for plan in plans)
    loads, frames = _loads_and_frames(view, plans, run)
    for plan, first, summaries in zip(plans, loads, _second_pass(view, plans, loads, frames, run), strict=True):
        yield from (_with_exact_traces(view, plan, first, summaries, run) if plan.mode == "tiles" else summaries)


def _second_pass(
    view: View, plans: Sequence[Plan], loads: Sequence[Sequence[Loads]], frames: Sequence[Frame], run: Run
) -> list[Iterator[tuple[int, Summary]]]:
    fits = [plan.fits(first) for plan, first in zip(plans, loads, strict=True)]
    jobs = [
        (plan.parts[i], first[i], fit[i], frame)
        for plan, first, fit, frame in zip(plans, loads, fits, frames, strict=True)
        for i in range(plan.n_imaged)
    ]
    products = iter(read_products(view, jobs, run) if jobs else ())
    return [
        plan.summaries(fit, list(islice(products, plan.n_imaged)), frame)
        for plan, fit, frame in zip(plans, fits, frames, strict=True)
    ]


def _with_exact_traces(
    view: View, plan: Plan, loads: Sequence[Loads], sketched: Iterator[tuple[int, Summary]], run: Run
) -> Iterator[tuple[int, Summary]]:
    """Replace the sketched tr(VᵢVⱼ) by their sums over tiles, at one read for each tile."""
    summaries = dict(sketched)
    cross = {index: np.zeros_like(summary.moments.cross) for index, summary in summaries.items()}
    n_images = plan.nbytes / (8 * view.n_genes * sketch_width(0))
    for frame in Frame.tiles(view.n_genes, run.summary_bytes / (3 * n_images)):
        for index, summary in _second_pass(view, [plan], [loads], [frame], run)[0]:
            cross[index] += summary.moments.cross
    for index, summary in summaries.items():
        yield index, replace(summary, moments=replace(summary.moments, cross=cross[index], jackknife=None))


def pooled_tiles(view: View, rows: Array, basis: Array, run: Run) -> tuple[Array, Iterator[tuple[Frame, Products]]]:
    """The fit of an orthonormal basis to some rows, and their exact residual scatter, tile by tile."""
    order = np.argsort(rows)
    part = Part(rows[order], basis[order])
    (first,) = read_loads(view, [part], run)
    frames = list(Frame.tiles(view.n_genes, run.summary_bytes / 4))
    run.routes.add("scatter" if len(frames) == 1 else "tiles")
    return first.loads, ((f, read_products(view, [(part, first, first.loads, f)], run)[0]) for f in frames)
