"""Whether what a call does with the values suits what they are."""

from __future__ import annotations

import numpy as np

from ..._errors import preview, warn
from ..._read import Seen
from ..._types import Array
from ..data import Data
from ..study import Study
from ..subjects import TensorStudy
from .scale import Scale

_WORDS = {
    "counts": "raw counts",
    "fractional counts": "counts that are not whole, as ambient correction leaves them, or FPKM",
    "mean counts": "means of counts",
    "normalised counts": "normalised counts that are not logged, such as CPM or TPM",
}


def check_transform(study: Study | TensorStudy, scale: Scale, seen: Seen) -> None:
    """For the papers' tests, which want logarithms, and make them only from whole counts with `sample_key`."""
    if scale.kind == "mixed":
        names = study.data.obs_names if isinstance(study, Study) else study.subjects.names
        warn(scale.describe_mixture(names[study.rows]))
    # Values that are all 0 or 1 are no more skewed than they would be in logarithms.
    if scale.kind not in _WORDS or (scale.kind == "counts" and seen.glimpse and seen.glimpse.values.max() <= 1):
        return
    what = f"The values look like {_WORDS[scale.kind]}"
    if not isinstance(study, Study) or study.sample is None:
        warn(
            f"{what}, and were tested as they are. Log-normalise them first, or pass sample_key and "
            "aggregate='lognorm'. Or give raw counts to compare_groups, which also allows for differences in depth."
        )
    elif study.aggregate == "auto" and study.params["aggregate"] == "mean":
        warn(
            f"{what}, and were averaged as they are, so that the most expressed genes outweigh all others. Pass "
            "aggregate='lognorm' to log-normalise each row, or aggregate='mean' if they are to stay as they are."
        )


def are_counts(values: str, scale: Scale, seen: Seen, row_names: Array) -> bool:
    """For a test that models the values: counts, or else logarithms? `values` is the caller's argument."""
    kind = scale.kind
    if values == "counts" and seen.facts is not None and seen.facts.negative and not len(scale.odd_rows):
        raise ValueError("values='counts', but some values are negative. For scaled values, pass values='log'.")
    if kind == "mixed":
        problem = scale.describe_mixture(row_names)
    elif kind == "mean counts" and values != "log":
        problem = (
            "The values look like means of counts, which hide how much was counted, so that most genes would seem too "
            "rare to test. Give sums (each row times its number of cells), or the cells themselves with sample_key."
        )
    elif kind == "normalised counts" and values == "auto":
        problem = (
            f"The values look like {_WORDS[kind]}, which are neither counts nor logarithms. Choose the raw counts "
            "with layer or use, or take logarithms first."
        )
    else:
        problem = ""
    if values != "auto":
        if problem:
            warn(problem)
        return values == "counts"
    if problem:
        raise ValueError(f"{problem} If they are not what they seem, pass values='counts' or values='log'.")

    if kind == "fractional counts":
        warn(
            "The values are not whole, and do not look like logarithms, so they are taken as counts. Pass "
            "values='counts' if they are, as after ambient correction. If they are TPM, FPKM or intensities, take "
            "logarithms first."
        )
    elif kind == "scaled":
        warn(
            "The values look scaled gene by gene, and are taken as logarithms. The p-values hold, but log2fc and "
            "distance are then in standard deviations. Choose counts or unscaled values with layer or use, or pass "
            "values='log'."
        )
    elif kind == "unknown":
        warn(
            "The values are not counts, and are too large to be logarithms of expression. They are tested as they "
            "are, so log2fc is a plain difference. Pass values='log' if they are roughly normal, and otherwise take "
            "logarithms first."
        )
    return kind in ("counts", "fractional counts")


def check_feature_kinds(data: Data) -> None:
    """Where rows are scaled by their totals."""
    kinds = data.kinds
    if kinds is None or len(kept := np.unique(kinds.codes[data.genes])) < 2:
        return
    others = data.genes[
        kinds.codes[data.genes] != (kinds.levels.index("genes") if "genes" in kinds.levels else kept[0])
    ]
    source = f"adata.var[{kinds.name!r}] shows" if kinds.name else "Their names show"
    warn(
        f"{source} that some features are not genes ({preview(data.labels.names[others], 3)}). All enter each row's "
        "total, so a change in antibodies or guides seems to move every gene. Keep one kind with mask_var, which "
        "takes the others out of the totals."
    )
