"""The last step of every tool: correct the p-values, warn, and return or store the table."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _results
from .._errors import NotExpressed, Untestable, check_choice, warn
from .._nulls import Null
from .._statistics import CORRECTIONS, Results, adjust, pvals_of, require_any
from .._study import MatchedSets, Response, Study, TensorStudy, check_adata, check_values
from .._version import __version__

if TYPE_CHECKING:
    from anndata import AnnData


class Output:
    """Where a call's result will go. It is made first, so that no work is lost to a key that cannot be saved."""

    def __init__(self, adata: AnnData, function: str, corr_method: str, key_added: str | None, out: bool) -> None:
        check_adata(adata)
        check_choice("corr_method", corr_method, CORRECTIONS)
        if adata.isbacked and adata.is_view and not out:
            raise ValueError("A view of a backed AnnData cannot be written to. Pass out=True, or use mask_obs.")
        self.adata = adata
        self.function = function
        self.corr_method = corr_method
        self.key = function if key_added is None else _checked_key(key_added)
        self.out = out

    def store(
        self,
        study: Study | TensorStudy,
        results: Results,
        response: Response,
        sets: MatchedSets,
        null: Null,
        **arguments: Any,
    ) -> pd.DataFrame | None:
        """The only point at which `adata` changes. `arguments` are the tool's own, to be kept in `params`."""
        rows = results.rows
        run = response.run
        # First, since what it finds may be why nothing could be tested.
        seen = check_values(study, response)
        require_any(rows)
        together = np.array([row.pval_adj is None for row in rows])
        adjusted = np.array([row.pval_adj for row in rows], dtype=np.float64)
        adjusted[together] = adjust(pvals_of([row.outcome for row in rows])[together], self.corr_method)
        table = _results.table(rows, adjusted)
        if response.counts is not None:
            del table["pval_asymptotic"]  # the adaptive test has no published null
        failed = [row for row in rows if isinstance(row.outcome, Untestable)]
        if unusual := [row for row in failed if not isinstance(row.outcome, NotExpressed)]:
            warn(f"{len(failed)} of {len(rows)} tests could not be made, and are NaN. {unusual[0].located_note}")
        if self.out:
            return table
        if genes := results.further.get("genes"):
            _results.warn_of_cut_genes(genes["n_tested"], np.diff(genes["starts"]))
        resolved = {
            "function": self.function,
            "method": ", ".join(sorted(set(table["method"]) - {""})),
            "null": ", ".join(sorted(set(table["null"]) - {""})),
            "n_resamples": null.n_resamples,
            "corr_method": self.corr_method,
            "values_seen": seen,
            "route": ", ".join(sorted(run.routes)),
            "rng": run.seed,
            "memory_limit": run.memory_limit,
            "version": __version__,
            "schema": _results.SCHEMA,
        }
        params = arguments | response.params | sets.params | resolved
        self.adata.uns[self.key] = {
            "params": {name: _results.storable(value) for name, value in params.items()},
            "results": table,
            "nulls": _results.nulls(rows),
            **results.further,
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
