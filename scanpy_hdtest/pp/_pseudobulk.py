"""Cells aggregated to samples."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._docs import document
from .._labels import as_list
from .._read import DEFAULT_MEMORY_LIMIT, Run, frame_in_memory
from .._study import Data, Factor, Study, check_design, check_values, column
from .._types import Mask

if TYPE_CHECKING:
    from anndata import AnnData


@document
def pseudobulk(
    adata: AnnData,
    sample_key: str | Sequence[str],
    groupby: str | Sequence[str] | None = None,
    *,
    use: str = "X",
    layer: str | None = None,
    mask_obs: Mask = None,
    mask_var: Mask = None,
    aggregate: str = "auto",
    min_cells: int = 10,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
) -> AnnData:
    """Aggregate cells to one row for each sample and group, as the tests do when given `sample_key`.

    Parameters
    ----------
    {adata}
    {sample_key}
    groupby
        One or more `obs` columns, such as the cell type, whose levels are kept apart.
    {matrix}
    {aggregate}
    {memory_limit}

    Returns
    -------
    A new AnnData in memory. Its `obs` has `n_cells` and each column that is constant within every unit, and
    `uns["pseudobulk"]` records the aggregation and the number of units that had too few cells.

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> hd.pp.pseudobulk(hd.datasets.simulate_study(), "donor", ["condition", "cell_type"]).n_obs
    144
    """
    from anndata import AnnData

    run = Run.of(memory_limit)
    data = Data(adata, use, layer, mask_obs, mask_var)
    keys = [Factor.of(column(adata.obs, name, "groupby")) for name in as_list([] if groupby is None else groupby)]
    study = Study(data, as_list(sample_key), aggregate, min_cells, factors=keys)
    check_design(study, testing=False)
    with data.naming_bad_values():
        response = study.read(run)
    seen = check_values(study, response)
    values = response.view.fetch().run()

    obs = pd.DataFrame(dict(_constant_columns(adata.obs, study)))
    obs["n_cells"] = study.n_cells
    labels = [study.unit_names(), *(np.array(key.levels, dtype=object)[study.codes(key)] for key in keys)]
    names = pd.Series(["_".join(parts) for parts in zip(*labels, strict=True)])
    repeat = names.groupby(names).cumcount()
    obs.index = pd.Index(names.where(repeat == 0, names + "-" + repeat.astype(str)), dtype=object)
    if data.var is None:
        var = pd.DataFrame(index=pd.Index(data.labels.names, dtype=object))
    else:
        var = data.var if isinstance(data.var, pd.DataFrame) else frame_in_memory(data.var)
    uns = {
        "pseudobulk": {
            "aggregate": study.params["aggregate"],
            "values_seen": seen,
            "min_cells": int(min_cells),
            "n_dropped": len(study.dropped),
        }
    }
    return AnnData(values, obs=obs, var=var.iloc[data.genes].copy(), uns=uns)


def _constant_columns(obs: Any, study: Study) -> Iterator[tuple[str, Any]]:
    for name in obs.columns:
        # Columns that hold lists, or share a name, describe no unit.
        with suppress(TypeError, ValueError):
            if not len(study.varies(series := column(obs, name, name))):
                yield name, series.array[study.first]
