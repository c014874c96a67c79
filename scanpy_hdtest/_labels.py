"""Names of genes, columns and levels: as text, and how a caller's names are found among them."""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from ._errors import not_found, preview
from ._types import Array


def as_text(label: object) -> str:
    """1, 1.0 and "1" are one label: integers become floats in a column with gaps."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    text = label.decode(errors="replace") if isinstance(label, bytes) else str(label)
    # No file format can hold a NUL or a lone surrogate.
    return text if text.isprintable() else re.sub(r"[\0\ud800-\udfff]", "\ufffd", text)


def as_list(items: Any) -> list[Any]:
    """A single name stands for a list of one."""
    return [items] if isinstance(items, str | bytes) or not isinstance(items, Iterable) else list(items)


class Labels:
    """The names along one axis. If `positional`, a whole number is a position and not a name.

    If names `may_repeat`, as the symbols of Ensembl genes do, one name in a gene set stands for all that bear it.
    `var` is the frame that describes genes, in which a name that is not found is looked for, to give a hint.
    """

    def __init__(
        self,
        names: Iterable[object] | int,
        what: str,
        positional: bool = False,
        may_repeat: bool = False,
        var: Any = None,
    ) -> None:
        self._names = names
        self.what = what
        self.positional = positional or isinstance(names, int)
        self.may_repeat = may_repeat
        self._var = var

    @cached_property
    def names(self) -> Array:
        names = range(self._names) if isinstance(self._names, int) else self._names
        return np.array([as_text(name) for name in names], dtype=object)

    def __len__(self) -> int:
        return self._names if isinstance(self._names, int) else len(self.names)

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for position, name in enumerate(self.names):
            positions.setdefault(name, []).append(position)
        return positions

    def aliases(self) -> Iterator[tuple[str | None, set[str]]]:
        """The text in each column of `var`, and under None that of its index."""
        if self._var is None:
            return
        yield None, set(map(as_text, self._var.index))
        for name in dict.fromkeys(self._var.columns):
            if (values := np.asarray(self._var[name])).ndim == 1 and values.dtype.kind != "b":
                yield name, set(map(as_text, values.tolist()))

    def find(self, label: object, argument: str) -> list[int]:
        """The positions of a name: none or one, unless names may repeat."""
        if self.positional and isinstance(label, numbers.Integral):
            return [int(label)] if 0 <= int(label) < len(self) else []
        found = self._positions.get(label if type(label) is str and label.isprintable() else as_text(label), [])
        if len(found) > 1 and not self.may_repeat:
            raise ValueError(
                f"{argument} names {label!r}, which occurs more than once among the {self.what}. "
                "Make the names unique first (for genes, adata.var_names_make_unique())."
            )
        return found

    def locate(self, labels: Any, argument: str) -> Array:
        """The positions of these names, or of a boolean mask's true entries."""
        labels = as_list(labels)
        if (
            len(labels) == len(self)
            and "True" not in self._positions
            and all(isinstance(x, bool | np.bool_) for x in labels)
        ):
            return np.flatnonzero(labels)
        found = [self.find(label, argument) for label in labels]
        if [] in found:
            missing = labels[found.index([])]
            for name, aliases in self.aliases():
                if name is not None and isinstance(missing, str) and missing in aliases:
                    raise KeyError(f"{argument}: {missing!r} is in adata.var[{name!r}]; pass gene_symbols={name!r}.")
            raise KeyError(not_found(argument, missing, f"among the {self.what}", self.names))
        return np.array(list(dict.fromkeys(chain.from_iterable(found))), dtype=np.intp)

    def partition(self, groups: Any, argument: str, smallest: int = 2) -> Array:
        """A group number for each position, or −1 where no group of at least `smallest` names it."""
        groups = as_list(groups.values() if isinstance(groups, Mapping) else groups)
        if all(isinstance(group, str) or not isinstance(group, Iterable) for group in groups):
            groups = [groups]
        numbered = np.full(len(self), -1)
        named = np.zeros(len(self), dtype=bool)
        for group in groups:
            positions = self.locate(group, argument)
            if named[positions].any():
                raise ValueError(f"{argument} puts {preview(self.names[positions[named[positions]]])} in two groups.")
            named[positions] = True
            if len(positions) >= smallest:
                numbered[positions] = numbered.max() + 1
        if numbered.max() < 0:
            raise ValueError(f"{argument} needs a group of {smallest} or more {self.what}, or nothing is tested.")
        return numbered
