"""The table of a screen's control guides, and the warning that they do not look null."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from .. import _results
from .._errors import preview, warn
from .._statistics import Outcome, Results, adjust, pvals_of

# Either sign of trouble shows by chance in about this share of sound screens.
_FALSE_ALARMS = 0.01
_LEVEL = 0.05


def control_tables(results: Results, corr_method: str) -> dict[str, pd.DataFrame]:
    """What is to be stored. The controls are corrected among themselves."""
    rows = results.rows
    if not any(isinstance(row.outcome, Outcome) for row in rows):
        warn(f"No control guide could be tested, so there is no table 'controls'. {rows[0].located_note}")
        return {}
    table = _results.table(rows, adjust(pvals_of([row.outcome for row in rows]), corr_method))
    _warn_unless_null(table[table["pval"].notna()])
    return {"controls": table.drop(columns="pval_asymptotic")}


def _warn_unless_null(tests: pd.DataFrame) -> None:
    pvals = tests["pval"].to_numpy()
    # A split's last guide says nothing that the others did not: two guides give the same test twice.
    n_free = max(len(pvals) - tests["split"].nunique(), 1)
    # Fisher's combination. Gene sets overlap, so that their small p-values come together, and it would not hold.
    together = special.gammaincc(n_free, -n_free * np.log(pvals).mean()) if tests["gene_set"].nunique() == 1 else 1
    if min(together, adjust(pvals, "benjamini-hochberg").min()) <= _FALSE_ALARMS:
        worst = tests.sort_values("pval")["group"].unique()[:3]
        warn(
            f"The controls do not look null: {np.count_nonzero(pvals <= _LEVEL):,} of {len(pvals):,} tests of control "
            f"guides have p ≤ {_LEVEL}, and the least is {pvals.min():.1g} ({preview(worst, 3)}). A guide may have an "
            "effect of its own, or a batch may be missing from covariates; then the perturbations' p-values are too "
            "small as well. See the table 'controls'."
        )
