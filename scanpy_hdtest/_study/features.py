"""Features that are not genes, such as antibodies, guides and peaks. They must not enter a cell's total of genes."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from .columns import Factor, column

_TYPE_COLUMN = re.compile(
    r"(feature|library|assay|data)[_. ]?(types?|class)([-_].+)?|modality|assay|type|mod", re.IGNORECASE
)
# Biotypes such as protein_coding stand in columns of the same names, and are all genes.
_OTHER_TYPE = re.compile(
    r".*(antibod|capture|hashtag|cite.?seq).*|adts?|htos?|ab|prot(ein)?s?|protein.expression|(sg|g)rna|guides?|crispr"
    r"|peaks?|atac|custom",
    re.IGNORECASE,
)
# No lower-case prefix takes a hyphen, since adt-1 is a gene of C. elegans.
_OTHER_NAME = re.compile(
    r"^(?:(?:ADT|CITE|AB|HTO)[-_:].+|[Aa]nti[-_ ].+|(?:adt|prot)[_:].+|(?:HTO|[Hh]ashtag)_?\d+"
    r"|.+[-_.](?:Total[Ss]eq.*|ADT|adt|CITE|prot|PROT)|.+_A[Bb]|.+\|pAbO|chr\w+[:-]\d+-\d+)$",
    re.MULTILINE,
)


def feature_kinds(var: Any, names: Array) -> Factor | None:
    """Each feature's kind, if they are of several: by a column of `var`, or else by their names."""
    for name in [] if var is None else var.columns:
        if not isinstance(name, str) or not _TYPE_COLUMN.fullmatch(name):
            continue
        try:
            types = Factor.of(column(var, name, name, "var"))
        except (TypeError, ValueError):  # it holds no labels
            continue
        kinds = np.array([level if _OTHER_TYPE.fullmatch(level) else "genes" for level in types.levels] + ["genes"])
        if len((found := Factor.of(pd.Series(kinds[types.codes], name=name))).levels) > 1:
            return found
    others = set(_OTHER_NAME.findall("\n".join(names)))
    if 0 < len(others) < len(set(names)):
        return Factor("", np.array([name in others for name in names], dtype=np.int32), ["genes", "other features"])
    return None
