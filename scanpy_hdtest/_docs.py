"""Parameter text that many docstrings share. `@document` fills in each `{name}` or `{references a b}` line."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

_TEXT = {
    "adata": """\
adata
    In memory, backed, or lazy (:func:`anndata.experimental.read_lazy`).""",
    "groups": """\
groupby
    The `obs` column that holds the groups.
groups
    The levels to keep. The others are left out of everything.""",
    "matrix": """\
use
    The matrix: `"X"`, `"layers.NAME"`, `"obsm.NAME"` or `"raw"`. Raw is never chosen implicitly.
layer
    Short for `use="layers.NAME"`.
mask_obs, mask_var
    The rows and genes to keep: a boolean array, or the name of a boolean column.""",
    "gene_symbols": """\
gene_symbols
    A column of `var` that names the genes, where `var_names` holds other identifiers, such as Ensembl's.""",
    "values": """\
values
    `"counts"` (whole or not) or `"log"` (anything roughly normal, principal components too). A sample's counts are
    summed, and its logarithms averaged. `"auto"` tells them apart from the data.""",
    "units": """\
units
    What rows are if they are not aggregated: `"cells"`, or `"samples"` such as bulk, pseudobulk and arrays. `"auto"`
    takes them for cells if they are many or mostly zeros, by the rule in :doc:`/methods/cells`.""",
    "draws": """\
n_resamples
    The number of random draws behind each p-value. Smaller p-values than they can count are extrapolated.
rng
    A seed or a generator. The result does not depend on how the data is stored.""",
    "shown_symbols": """\
gene_symbols
    A column of `var` whose names to show in place of `var_names`.""",
    "sample_key": """\
sample_key
    The `obs` column of independent replicates, such as donors. Their cells are aggregated while they are read.
    Give several columns where it takes them all to name a donor, such as a study and a number within it.""",
    "aggregate": """\
aggregate
    How cells become a unit. `"lognorm"` scales each cell to 10,000 over all genes, takes log1p and averages;
    `"mean"` averages the values as they are; `"auto"` is the first for counts and the second otherwise. `"sum"`
    and `"logcpm"` (log1p of the summed counts per million) give false positives when cell numbers differ.
min_cells
    Units with fewer cells are left out, unless every unit is a single row.""",
    "split_by": """\
split_by
    Repeat the test within each level of this `obs` column.""",
    "gene_sets": """\
gene_sets
    Repeat the test for each set: a mapping of names to genes, the path of a GMT, CSV or TSV file, or a table
    with the columns `source` and `target`.
min_genes
    Sets with fewer genes in the data are skipped.""",
    "null": """\
null
    Where the p-value comes from: `"permutation"`, `"rotation"`, `"cumulant"`, `"asymptotic"` (as published), or
    `"auto"`, which chooses by the design.""",
    "resamples": """\
n_resamples
    The most resamples to draw. By default 99,999, or 9,999 where each is costly.
rng
    A seed or a generator. The result does not depend on how the data is stored.""",
    "memory_limit": """\
memory_limit
    Bytes, or a size such as `"8GB"`, for the blocks and summaries of one process.""",
    "exact": """\
exact
    Never sketch the traces in the variance, even if that takes many passes over the data.""",
    "output": """\
corr_method
    The correction over all rows of the call: `"benjamini-hochberg"`, `"benjamini-yekutieli"`, `"holm"` or
    `"bonferroni"`.
key_added
    The key in `adata.uns`; by default the function's name.
out
    Return the result table, and write nothing.""",
    "returns": """\
The result table if `out`. Otherwise `None`, and `adata.uns[key_added]` holds the table as `"results"` and the
resolved choices as `"params"`; read it with :func:`scanpy_hdtest.get.results`.""",
    "tensor": """\
tensor
    Subjects × genes × columns: a NumPy, Zarr, Dask or xarray array, or the path of a Zarr store. Without labels,
    genes and columns are named by position.""",
    "columns": """\
column_key
    The `obs` column that holds the columns (tissues, times) of long-form data. `sample_key` gives the subjects.
tensor
    In place of long-form data, subjects × genes × columns: a NumPy, Zarr, Dask or xarray array, the path of a
    Zarr store, or the key of a three-dimensional `obsm` entry. Without labels, positions name genes and columns.""",
    "grouping": """\
column_groups
    Lists of columns that share a mean under the null. By default all do; unlisted columns are free.
gene_groups
    Instead, lists of genes that share a mean in each column (the transposed test).""",
    "known": """\
mean
    Instead, the whole mean matrix: a genes × columns array or data frame.
offset
    Known differences, taken off before the groups are compared: such a matrix, or a mapping of columns to vectors.""",
    "samples": """\
*samples
    Two or more matrices of units × genes: NumPy, SciPy sparse, Zarr, HDF5 or Dask.""",
    "two": """\
x, y
    Matrices of units × genes: NumPy, SciPy sparse, Zarr, HDF5 or Dask.""",
    "one": """\
x
    Units × genes: NumPy, SciPy sparse, Zarr, HDF5 or Dask.""",
    "blocks": """\
blocks
    For the block test: a size for consecutive blocks (by default ν − 6, at most 128), lists of genes (unlisted
    genes stand alone), or `"correlation"` to find blocks without the labels.""",
    "linear_method": """\
method
    `"unirep"` (T2 of Chi et al., 2012), `"unirep_t1"` (Huynh–Feldt), `"greenhouse_geisser"`, `"uncorrected"`,
    `"lower_bound"`, `"srivastava_fujikoshi"` or, for one sample, `"ahmad_werner_brunner"`.""",
    "structure_method": """\
method
    `"srivastava_reid"` or, with fewer genes than units, `"likelihood_ratio"` (chi-square) or
    `"likelihood_ratio_normal"` (its normal approximation).""",
    "scale": """\
scale
    Scale each gene to unit variance first (T₁* in place of T₁).""",
    "variant": """\
variant
    `"printed"` is the paper's formula, which is conservative in small samples. `"tabulated"` inverts the ratio in
    its second term, which brings the size nearer its level, as in the paper's tables.""",
    "result": """\
adata
    In memory, backed or lazy. The data is not read again.
key
    The result's key in `adata.uns`. It may be left out if there is only one result.""",
    "figure": """\
ax
    The axes to draw on. By default a new figure is made, sized to its labels.
show
    Whether to call `matplotlib.pyplot.show`. By default a new figure is shown, unless the backend only writes files
    or `scanpy.settings.autoshow` is off.

Returns
-------
The axes, shown or not. Save them with `ax.figure.savefig(path)`.""",
    "bayes": """\
covariance
    `"pairwise"` estimates a covariance for each pair of groups, `"pooled"` one for all.
projection
    `"dense"` (Gaussian) or `"sparse"` (each gene has one Gaussian weight).
n_projections
    The size of the ensemble.
n_components
    The projected dimension m. By default the paper's choice for twice the smallest group, at most 100.
alpha
    The level from which m, τ₀ and the evidence threshold γ are derived.
null
    `"permutation"`, `"rotation"`, `"asymptotic"` (simulated with Σ = I, as published) or `"auto"`.
n_resamples
    By default 999, and more where there are many pairs to correct for.
rng
    A seed or a generator. The result does not depend on how the data is stored.""",
}


_PAPERS = {
    "ahmad": "Ahmad, Werner and Brunner (2008), *Computational Statistics & Data Analysis*.",
    "bai": "Bai and Saranadasa (1996), *Statistica Sinica*.",
    "chen": "Chen and Qin (2010), *The Annals of Statistics*.",
    "chi": "Chi, Gribbin, Lamers, Gregory and Muller (2012), "
    "Global hypothesis testing for high-dimensional repeated measures outcomes.",
    "dempster": "Dempster (1958), *The Annals of Mathematical Statistics*.",
    "du": "Srivastava and Du (2008), *Journal of Multivariate Analysis*.",
    "fujikoshi": "Srivastava and Fujikoshi (2006), *Journal of Multivariate Analysis*.",
    "hotelling": "Hotelling (1931), *The Annals of Mathematical Statistics*.",
    "jiamwattanapong": "Jiamwattanapong and Chongcharoen (2017), "
    "A two-sample test for mean vectors in high-dimensional data.",
    "li": "Li and Chen (2012), *The Annals of Statistics*.",
    "reid": "Srivastava and Reid (2012), "
    "Testing the structure of the covariance matrix with fewer observations than the dimension.",
    "schott": "Schott (2007), *Computational Statistics & Data Analysis*.",
    "touloumis": "Touloumis, Tavaré and Marioni (2015), Testing the mean matrix in high-dimensional transposable data.",
    "zhou": "Zhou, Guo and Zhang (2017), *Journal of Statistical Planning and Inference*.",
    "zoh": "Zoh (2022), An approximate Bayes factor based high dimensional MANOVA using random projections.",
}


def document(function: F) -> F:
    def filled(match: re.Match[str]) -> str:
        name, *papers = match[1].split()
        if name == "references":
            return "References\n----------\n" + "\n\n".join(_PAPERS[paper] for paper in papers)
        return _TEXT[name]

    function.__doc__ = re.sub(r"^\{([\w ]+)\}$", filled, inspect.cleandoc(function.__doc__ or ""), flags=re.MULTILINE)
    return function
