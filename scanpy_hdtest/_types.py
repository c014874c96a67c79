"""Type aliases shared by every layer."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pandas import DataFrame

Array: TypeAlias = NDArray[Any]
#: A piece of the data in memory: a NumPy array, or a SciPy CSR or CSC array.
Block: TypeAlias = Any
#: Anything that holds data: NumPy, SciPy sparse, HDF5, Zarr, Dask, xarray or pandas.
Matrix: TypeAlias = Any
Seed: TypeAlias = int | np.random.Generator | None
#: A boolean array, or the name of a boolean column.
Mask: TypeAlias = ArrayLike | str | None
#: A column of `obs`, or several that together name a sample.
SampleKey: TypeAlias = str | Sequence[str] | None
GeneSets: TypeAlias = Mapping[str, Iterable[Any]] | str | PathLike[str] | DataFrame
