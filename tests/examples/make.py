"""Save examples of the current schemas from simulated data: `python -m tests.examples.make`.

Run it once when a schema number rises. Saved examples are never made again, since they stand for users' old files.
"""

import sys
from pathlib import Path

import anndata as ad

import scanpy_hdtest as hd
from scanpy_hdtest._results import SCHEMA
from scanpy_hdtest._study import STORE_SCHEMA

from ..tools import BAYES, MATRIX_GROUPS, MEAN, SETS, study

HERE = Path(__file__).parent

if __name__ == "__main__":
    results, tensor = HERE / f"results_schema{SCHEMA}.h5ad", HERE / f"tensor_schema{STORE_SCHEMA}.zarr"
    if results.exists() and tensor.exists():
        sys.exit("The current schemas have their examples.")
    adata = study(["CD4/CD8", "a_b", "α β"])
    if not tensor.exists():
        hd.pp.to_tensor(adata, "group", sample_key="subject", store=tensor)
    if not results.exists():
        BAYES.store(adata)
        MATRIX_GROUPS.store(adata)
        MEAN.store(adata, reference="CD4/CD8", gene_sets=SETS, mask_obs=adata.obs_names.isin(adata.obs_names[:21]))
        ad.AnnData(adata.X, adata.obs, adata.var, adata.uns).write_h5ad(results)
