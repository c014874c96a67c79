"""The tables of a stored result."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from ._stored import Stored

if TYPE_CHECKING:
    from anndata import AnnData


def results(adata: AnnData, key: str | None = None, *, table: str = "results") -> pd.DataFrame:
    """A copy of a result's table, with one row for each test.

    Parameters
    ----------
    adata
        In memory, backed or lazy.
    key
        The result's key in `adata.uns`. It may be left out if there is only one result.
    table
        Another table of the result: `"controls"` for :func:`scanpy_hdtest.tl.compare_groups` with `control_key`,
        `"groups"` for :func:`scanpy_hdtest.tl.mean_matrix_groups`, `"pairs"` for
        :func:`scanpy_hdtest.tl.bayes_manova`.

    Returns
    -------
    A data frame, whose columns :doc:`/results` describes.

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> adata = hd.datasets.simulate_study()
    >>> hd.tl.mean_test(adata, "condition", sample_key="donor", split_by="cell_type")
    >>> hd.get.results(adata)[["split", "method", "n_units"]]
          split       method  n_units
    0         B  mean_matrix       24
    1  Monocyte  mean_matrix       24
    2         T  mean_matrix       24
    """
    return Stored(adata, key).table(table)
