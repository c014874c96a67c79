"""Long-form data as a subjects × genes × columns tensor, in memory or in a Zarr store."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._docs import document
from .._read import DEFAULT_MEMORY_LIMIT, Run
from .._study import (
    DIMS,
    STORE_ATTRIBUTE,
    STORE_SCHEMA,
    Data,
    LongStudy,
    Study,
    check_design,
    check_scale,
    check_values,
)
from .._types import Array, Mask

if TYPE_CHECKING:
    from anndata import AnnData
    from xarray import DataArray

_CHUNK_VALUES = 2**21


@document
def to_tensor(
    adata: AnnData,
    column_key: str,
    *,
    sample_key: str | Sequence[str],
    store: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    use: str = "X",
    layer: str | None = None,
    mask_obs: Mask = None,
    mask_var: Mask = None,
    gene_symbols: str | None = None,
    aggregate: str = "auto",
    min_cells: int = 10,
    memory_limit: int | str = DEFAULT_MEMORY_LIMIT,
) -> DataArray:
    """Reshape long-form data to a labelled tensor of subjects × genes × columns.

    Subjects that lack a column are left out, with a warning.

    Parameters
    ----------
    {adata}
    column_key
        The `obs` column that holds the columns, such as tissues.
    sample_key
        The `obs` column that holds the subjects, or several that name them together.
    store
        Write the tensor to a Zarr store at this path, a few subjects at a time. The store appears only when complete.
    overwrite
        Replace a tensor store that is already there. Nothing else is ever replaced.
    {matrix}
    {gene_symbols}
    {aggregate}
    {memory_limit}

    Returns
    -------
    An array with the dimensions `subject`, `gene` and `column`, backed by Dask if `store` is given.

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> hd.pp.to_tensor(hd.datasets.simulate_tissues(), "tissue", sample_key="subject").shape
    (30, 500, 6)
    """
    import xarray

    run = Run.of(memory_limit)
    data = Data(adata, use, layer, mask_obs, mask_var, gene_symbols)
    study = LongStudy(data, sample_key, aggregate, min_cells, None, column_key=column_key)
    path = None if store is None else _vacant(Path(store).absolute(), overwrite)
    (whole,) = study.hypotheses(fewest=1)
    if whole.refusal:
        raise whole.refusal
    table = np.asarray(whole.subjects)
    check_design(study)
    labels = {
        "subject": study.unit_names()[table[:, 0]].tolist(),
        "gene": data.labels.names[data.genes].tolist(),
        "column": study.axes.columns.names.tolist(),
    }
    with data.naming_bad_values():
        if path is None:
            response = study.read(run)
            check_values(study, response)
            values = np.ascontiguousarray(response.view.fetch().run()[table].transpose(0, 2, 1))
        else:
            values = _write(path, study, table, labels, run)
            check_scale(study, run)
    return xarray.DataArray(values, coords=labels, dims=DIMS, attrs={"aggregate": study.params["aggregate"]})


def _vacant(path: Path, overwrite: bool) -> Path:
    import zarr

    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return path
    if not (path / "zarr.json").is_file() or STORE_ATTRIBUTE not in zarr.open(path, mode="r").attrs:
        raise ValueError(f"store: {str(path)!r} exists and is not a tensor store; choose another path.")
    if not overwrite:
        raise ValueError(f"store: {str(path)!r} already holds a tensor; pass overwrite=True to replace it.")
    return path


def _write(path: Path, study: Study, index: Array, labels: dict[str, list[str]], run: Run) -> Any:
    import dask.array
    import zarr

    shape = tuple(len(labels[dim]) for dim in DIMS)
    height = min(max(int(run.summary_bytes / (32 * len(study.data.labels) * shape[2])), 1), shape[0])
    # Narrow in genes, because the tests read all subjects of a few genes at a time.
    chunks = height, min(max(_CHUNK_VALUES // (shape[0] * shape[2]), 1), shape[1]), shape[2]
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as scratch:
        new = Path(scratch, "new")
        array = zarr.create_array(new, shape=shape, chunks=chunks, dtype="float64", dimension_names=DIMS, zarr_format=3)
        for top, values in _strips(study, index, height, run):
            array[top : top + height] = values
        array.attrs[STORE_ATTRIBUTE] = {"schema": STORE_SCHEMA, "aggregate": study.params["aggregate"], **labels}
        if path.exists():
            path.rename(Path(scratch, "old"))
        new.rename(path)
    return dask.array.from_zarr(zarr.open_array(path, mode="r"))


def _strips(study: Study, index: Array, height: int, run: Run, how: str | None = None) -> Iterator[tuple[int, Array]]:
    for top in range(0, len(index), height):
        chosen = np.sort(index[top : top + height], axis=None)
        before = study.params["aggregate"]
        values = study.values(run, how, chosen)
        if (
            top and study.params["aggregate"] != before
        ):  # only some subjects look like counts, so the data is not counts
            yield from _strips(study, index, height, run, "mean")
            return
        yield top, values[np.searchsorted(chosen, index[top : top + height])].transpose(0, 2, 1)
