"""The public data sets, which are not part of the project. `HDTEST_DATA` names their folder."""

import os
import warnings
from functools import cache
from pathlib import Path

import anndata as ad

DATA = Path(os.environ.get("HDTEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


@cache
def load(name):
    if not DATA.is_dir():
        raise SystemExit("This benchmark needs the public data; set HDTEST_DATA to its folder.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return ad.read_h5ad(DATA / f"{name}.h5ad")
