"""The real data that ships inside scanpy."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from anndata import AnnData


def pbmc68k() -> AnnData:
    """700 blood cells of one donor and 765 genes, log-normalised (10x Genomics; Zheng et al., 2017).

    This is :func:`scanpy.datasets.pbmc68k_reduced` with its log-normalised values as `X`, in place of the scaled
    ones. The cell types in `obs["bulk_labels"]` are those of Zheng et al.

    Returns
    -------
    An AnnData of cells × genes, with the cell types in `obs["bulk_labels"]`.

    Examples
    --------
    >>> import scanpy_hdtest as hd
    >>> hd.datasets.pbmc68k().shape
    (700, 765)
    """
    with warnings.catch_warnings():
        # Some versions of scanpy warn of their own deprecations, and of the age of the file.
        warnings.simplefilter("ignore")
        import scanpy
        from anndata import AnnData

        reduced = scanpy.datasets.pbmc68k_reduced()
    return AnnData(reduced.raw.X, obs=reduced.obs, var=reduced.var[[]], obsm=dict(reduced.obsm))
