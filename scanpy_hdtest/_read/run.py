"""The settings of one call, and what its passes over the data have seen."""

from __future__ import annotations

import numbers
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import TooLarge, check_count
from .._types import Seed
from .seen import Seen

DEFAULT_MEMORY_LIMIT = "2GB"
_PREFIXES = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}
_SIZE = re.compile(r"(\d+(?:\.\d*)?)\s*([kmgt]?)(i?)b?")


@dataclass
class Run:
    memory_limit: int
    exact: bool
    seed: int
    #: The routes taken so far.
    routes: set[str] = field(default_factory=set)
    seen: Seen = field(default_factory=Seen)
    workers_checked: bool = False

    @classmethod
    def of(cls, memory_limit: int | str = DEFAULT_MEMORY_LIMIT, exact: bool = False, rng: Seed = 0) -> Run:
        if rng is None or isinstance(rng, np.random.Generator):
            rng = int(np.random.default_rng(rng).integers(2**63))
        return cls(parse_bytes(memory_limit), bool(exact), check_count("rng", rng, 0, 2**63 - 1))

    @property
    def summary_bytes(self) -> float:
        """The share of the limit that summaries may take. Blocks in flight take the rest."""
        return 0.6 * self.memory_limit

    def reserve(self, nbytes: float, what: str, remedy: str) -> None:
        """Refuse work whose summaries cannot fit."""
        if nbytes > self.summary_bytes:
            needed = nbytes * self.memory_limit / self.summary_bytes
            raise TooLarge(
                f"{what} would need a memory_limit of {_readable(needed)}, and it is "
                f"{_readable(self.memory_limit)}. Raise memory_limit, or {remedy}."
            )


def parse_bytes(size: int | str) -> int:
    nbytes: Any = 0
    if isinstance(size, numbers.Real) and not isinstance(size, bool):
        nbytes = size
    elif isinstance(size, str) and (match := _SIZE.fullmatch(size.strip().lower())):
        number, prefix, binary = match.groups()
        nbytes = float(number) * (1024 if binary else 1000) ** _PREFIXES[prefix]
    if not 1 <= nbytes < 2**63:
        # Python refuses to print a whole number of thousands of digits.
        shown = "one so large" if nbytes >= 2**63 else repr(size)
        raise ValueError(f"memory_limit must be a number of bytes or a size such as '4GB', not {shown}.")
    return int(nbytes)


def _readable(nbytes: float) -> str:
    power = min(int(np.log10(max(nbytes, 1)) // 3), 4)
    return f"{nbytes / 1000**power:,.1f} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"
