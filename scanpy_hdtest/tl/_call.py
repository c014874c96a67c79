"""What every tool does around its tests: check the shared options, run over gene sets, and store the result."""

from __future__ import annotations

import operator
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from .. import _results
from .._design.data import check_adata
from .._design.gene_sets import match_gene_sets
from .._design.units import Sampling, Units
from .._errors import Untestable, check_choice, warn
from .._labels import Labels, as_text
from .._limits import check_test_count
from .._nulls import NULLS, Null
from .._read import Run, View, hold, progress
from .._results import Contributions, Row
from .._statistics import CORRECTIONS, Outcome, adjust, pvals_of
from .._types import Array
from .._version import __version__

if TYPE_CHECKING:
    from anndata import AnnData

#: `tests(view, genes)` gives each comparison's position and outcome, for the genes of one set.
Tests: TypeAlias = Callable[[View, Array], Iterable[tuple[int, Outcome | Untestable]]]


class Call:
    """One call of a tool. `arguments` are all that it was given, by name."""

    def __init__(self, name: str, arguments: Mapping[str, Any], nulls: tuple[str, ...] = NULLS) -> None:
        self.name = name
        self.arguments = dict(arguments)
        self.adata: AnnData = self.arguments.pop("adata")
        given = self.arguments.get
        check_adata(self.adata)
        check_choice("corr_method", given("corr_method"), CORRECTIONS)
        self.key = name if given("key_added") is None else _checked_key(given("key_added"))
        if self.adata.isbacked and self.adata.is_view and not given("out"):
            raise ValueError("A view of a backed AnnData cannot be written to. Pass out=True, or use mask_obs.")
        self.run = Run.of(arguments["memory_limit"], given("exact", False), given("rng", 0))
        self.null = Null.of(arguments["null"], given("n_resamples"), self.run.seed, nulls)
        self.sampling = Sampling(arguments["sample_key"], arguments["aggregate"], arguments["min_cells"])
        self.sets: dict[str, Array] = {}
        self.stored: dict[str, Any] = {}
        self.params: dict[str, Any] = {}

    def choose_sets(self, labels: Labels, genes: Array) -> None:
        """The gene sets as positions among `genes`; one unnamed set of them all if there are none."""
        self.gene_names = labels.names[genes]
        self.sets = {"": np.arange(len(genes))}
        if (gene_sets := self.arguments.get("gene_sets")) is not None:
            self.sets, skipped = match_gene_sets(gene_sets, labels, genes, self.arguments["min_genes"])
            self.params |= {"n_gene_sets": len(self.sets), "n_gene_sets_skipped": skipped}

    def views(self, view: View) -> Iterator[tuple[str, Array, View]]:
        """Each set's name, genes and view, from as few reads as memory allows."""
        genes = list(self.sets.values())
        return zip(self.sets, genes, hold(view, 1, genes, self.run), strict=True)

    def screen(
        self,
        planned: Sequence[tuple[str, str, str, Sequence[str], object]],
        read: Callable[[], View],
        tests: Tests,
        by_gene: bool = False,
    ) -> list[Row]:
        """Run the comparisons on every gene set.

        Each of `planned` is a split, group, reference, notes and a plan, which may be `Untestable`. `tests` makes
        the others. Nothing is read if there are none.
        """
        check_test_count(len(planned) * len(self.sets))
        refused = [(i, plan[4]) for i, plan in enumerate(planned) if isinstance(plan[4], Untestable)]
        if len(refused) == len(planned):
            _give_up(
                [
                    Row(split, "", group, ref, why, notes)
                    for (split, group, ref, notes, _), (_, why) in zip(planned, refused, strict=True)
                ]
            )
        terms = Contributions(len(planned), self.gene_names, self.sets)
        rows: dict[tuple[int, int], Row] = {}
        with progress(len(planned) * len(self.sets), "Testing") as advance:
            for number, (name, genes, view) in enumerate(self.views(read())):
                for source in (refused, tests(view, genes)):
                    for i, outcome in source:
                        split, group, reference, notes, _ = planned[i]
                        terms.take(i, name, outcome)
                        rows[i, number] = Row(split, name, group, reference, outcome, notes)
                        advance()
        splits = {split: i for i, split in enumerate(dict.fromkeys(plan[0] for plan in planned))}
        order = sorted(rows, key=lambda key: (splits[planned[key[0]][0]], key[1], key[0]))
        if by_gene and terms.wanted:
            self.stored["contributions"] = terms.stored(order)
        return [rows[key] for key in order]

    def finish(self, rows: Sequence[Row], units: Units | None) -> pd.DataFrame | None:
        """Correct, warn, and hand over the result: the only point at which `adata` changes."""
        failed = [row for row in rows if isinstance(row.outcome, Untestable)]
        if len(failed) == len(rows):
            _give_up(rows)
        together = np.array([row.pval_adj is None for row in rows])
        adjusted = np.array([row.pval_adj for row in rows], dtype=np.float64)
        adjusted[together] = adjust(pvals_of([row.outcome for row in rows])[together], self.arguments["corr_method"])
        table = _results.table(rows, adjusted)
        if self.run.counts and (units is None or units.sample is None):
            warn(
                "The values look like raw counts, and were tested as they are. Log-normalise them first, or pass "
                "sample_key, which normalises each cell while it aggregates."
            )
        if failed:
            warn(f"{len(failed)} of {len(rows)} tests could not be made, and are NaN. {_first_reason(failed)}")
        if self.arguments["out"]:
            return table
        params = {name: _storable(value) for name, value in self.arguments.items() if name not in ("out", "key_added")}
        params |= self.params | {
            "function": self.name,
            "method": ", ".join(sorted(set(table["method"]) - {""})),
            "null": ", ".join(sorted(set(table["null"]) - {""})),
            "aggregate": "none" if units is None else units.aggregate,
            "route": ", ".join(sorted(self.run.routes)),
            "rng": self.run.seed,
            "memory_limit": self.run.memory_limit,
            "version": __version__,
            "schema": _results.SCHEMA,
        }
        if units is not None:
            params["use"] = units.data.use
        self.adata.uns[self.key] = {
            "params": params,
            "results": table,
            "nulls": _results.nulls(rows),
            **self.stored,
        }
        return None


def _checked_key(key: object) -> str:
    """A key becomes the name of an HDF5 group or of a folder in a Zarr store."""
    if not isinstance(key, str):
        raise TypeError(f"key_added must be text, not {key!r}.")
    if not key.isprintable() or not re.fullmatch(r"(?!\.|__|zarr\.json$)[^/\\]+", key) or len(key.encode()) > 200:
        raise ValueError(
            f"key_added={key!r} could not be saved. Choose a short name with no slash that does not begin with "
            "a dot or two underscores."
        )
    return str(key)


def _first_reason(failed: Sequence[Row]) -> str:
    where = " / ".join(label for label in failed[0].labels if label)
    return (f"For {where}: " if where else "") + _results.note_of(failed[0])


def _give_up(rows: Sequence[Row]) -> None:
    raise ValueError(("" if len(rows) == 1 else f"None of the {len(rows)} tests can be made. ") + _first_reason(rows))


def _storable(value: Any) -> Any:
    """An argument as one flat value that can be saved. What is bulky is described instead."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | float) or (isinstance(value, int) and abs(value) < 2**63):
        return value
    if isinstance(value, str | int | os.PathLike):
        return as_text(value)
    if hasattr(value, "shape"):
        return f"{type(value).__name__} of shape {tuple(value.shape)}"
    if (
        isinstance(value, list | tuple)
        and value
        and all(isinstance(item, str | int | float | np.generic) for item in value)
    ):
        return np.array([as_text(item) for item in value], dtype=object)
    text = repr(value)
    return text if len(text) <= 2000 else f"{type(value).__name__} of length {operator.length_hint(value)}"
