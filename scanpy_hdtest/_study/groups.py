"""The levels of `groupby` that a call compares."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from .._errors import not_found, warn
from .._labels import Labels, as_list, as_text
from .._types import SampleKey
from .columns import Factor, check_levels, covariate_columns, variable
from .data import Data
from .hypothesis import REST
from .study import Study

_CONTROL = re.compile(
    r"(?<![a-z])(wt|wild.?type|ctrl?|ctl|cntrl|controls?|healthy|normal|untreated|unstim(ulated)?|vehicle|dmso|mock|sham"
    r"|placebo|baseline|non.?targeting|ntc?|scrambled?|pbs)(?![a-z])",
    re.IGNORECASE,
)


class GroupStudy(Study):
    """A study whose units fall into groups. Rows of the levels that are not kept are left out of everything."""

    def __init__(
        self,
        data: Data,
        sample_key: SampleKey,
        aggregate: str,
        min_cells: int,
        split_by: str | None,
        *,
        groupby: str,
        groups: Any,
        reference: Any = None,
        covariates: Any = None,
    ) -> None:
        obs = data.adata.obs
        labels = variable(obs, groupby, "groupby")
        self.group = Factor.of(labels)
        for argument, name in (("split_by", split_by), ("sample_key", sample_key)):
            if as_list(name) == [groupby]:
                raise ValueError(f"groupby and {argument} must be different columns; both are {groupby!r}.")
        if groups is None:
            check_levels(self.group, data.rows, "groupby")
        present = self.group.present(data.rows)
        names = Labels([self.group.levels[code] for code in present], f"levels of {groupby!r}")
        #: The codes that are kept, in the order of the results.
        self.levels = present if groups is None else [present[i] for i in names.locate(groups, "groups")]
        #: The reference's position in `levels`, `REST`, or None.
        self.reference = None if reference is None else self._find_reference(reference, names, present)
        if len(self.levels) < 2:
            hint = " The rest is only the other levels in groups, so leave groups out." * (
                self.reference == REST and len(present) > 1
            )
            raise ValueError(
                f"groupby: {groupby!r} needs at least two levels to compare, and has {len(self.levels)}.{hint}"
            )
        self.n_levels_left_out = len(present) - len(self.levels)
        self.names = [self.group.levels[code] for code in self.levels]
        # Rows with no label stay for now, to be counted in the warning on missing values.
        rows = data.rows[np.isin(self.group.codes[data.rows], [*self.levels, -1])]
        columns = covariate_columns(obs, covariates)
        super().__init__(
            data,
            sample_key,
            aggregate,
            min_cells,
            split_by,
            factors=[self.group],
            covariates=columns,
            rows=rows,
            tested=[labels],
        )
        self.named_levels = [as_text(level) for level in (*as_list(groups), reference) if level is not None]
        self.params |= {"groupby": groupby, "groups": groups, "reference": reference, "covariates": covariates}

    def take_first_as_reference(self) -> None:
        """Of two groups, so that their difference has a sign."""
        self.reference = int(np.argmin(self.levels))
        first = self.names[self.reference]
        other = self.names[1 - self.reference]
        self.params["reference"] = first
        if _CONTROL.search(other) and not _CONTROL.search(first):
            warn(
                f"{first!r} is the reference, being the first category, but {other!r} is named like a control. Signs "
                f"are {other!r} less {first!r}; pass reference={other!r} to turn them round."
            )

    def _find_reference(self, reference: Any, names: Labels, present: list[int]) -> int:
        found = names.find(reference, "reference")
        if as_text(reference) == "rest":
            if not found:
                return REST
            if len(present) > 2:
                raise ValueError(
                    f"reference='rest' is ambiguous, as {self.group.name!r} has a level of that name; rename it."
                )
        if not found:
            raise KeyError(not_found("reference", reference, f"among the {names.what}", [*names.names, "rest"]))
        code = present[found[0]]
        if code not in self.levels:
            self.levels = [*self.levels, code]
        return self.levels.index(code)
