"""Whatever the shape, type, container and labels: a valid table that can be saved, or an error of our own.

The examples are the same in every run. `HDTEST_EXAMPLES=3000` searches further.
"""

import io
import os
import traceback
import warnings
from pathlib import Path

import anndata as ad
import dask.array as da
import h5py
import numpy as np
import pandas as pd
import zarr
from hypothesis import HealthCheck, event, given, settings
from hypothesis import strategies as st
from scipy import sparse

import scanpy_hdtest as hd
from scanpy_hdtest._cli.write_zarr import writing_zarr

from .. import tools
from ..helpers import assert_same, make_adata, quietly, with_x

EXAMPLES = int(os.environ.get("HDTEST_EXAMPLES", "100"))


def seeded(count):
    return settings(
        max_examples=count, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
    )


def one_of(*values):
    return st.sampled_from(values)


VALUES = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "counts": lambda rng, shape: rng.poisson(2, shape),
    "rare": lambda rng, shape: rng.poisson(0.05, shape),
    "two profiles": lambda rng, shape: rng.gamma(2, size=(2, shape[1]))[rng.integers(2, size=shape[0])],
    "one gene": lambda rng, shape: np.repeat(rng.gamma(2, size=(shape[0], 1)), shape[1], axis=1),
    "wide scales": lambda rng, shape: rng.gamma(2, size=shape) * 10.0 ** rng.integers(-3, 3, shape[1]),
    "constant": lambda rng, shape: np.full(shape, 0.1),
}
LEVELS = [("a", "b", "c", "d"), (0, 1, 2, 10), (0.5, 1.0, 2.0, -1.0), ("CD4/CD8", "α β", "=1", "nan"), (False, True)]


@st.composite
def datasets(draw):
    rng, levels = np.random.default_rng(draw(st.integers(0, 2**16))), draw(st.sampled_from(LEVELS))
    levels, n_subjects, n_cells = (
        levels[: draw(one_of(2, 3, 4))],
        draw(one_of(8, 12, 5, 4, 3, 2)),
        draw(one_of(1, 1, 3)),
    )
    cell = np.arange(len(levels) * n_subjects * n_cells)
    group, subject = np.divmod(cell // n_cells, n_subjects)
    pattern = draw(one_of("crossed", "crossed", "nested", "holes", "random", "gaps"))
    subject = subject + n_subjects * group * (pattern == "nested")
    group = rng.integers(len(levels), size=len(cell)) if pattern == "random" else group
    labels = pd.Series(levels)[group].reset_index(drop=True)
    labels = labels.where(rng.random(len(cell)) > 0.15) if pattern == "gaps" else labels
    x = VALUES[draw(st.sampled_from(list(VALUES)))](rng, (len(cell), draw(one_of(6, 25, 3, 2, 1))))
    dtype = draw(one_of("float64", "float64", "float32", "int32", "uint8", "bool"))
    adata = make_adata(
        (np.abs(x) % 256 if dtype == "uint8" else x).astype(dtype),
        group=pd.Categorical(labels) if draw(st.booleans()) else labels.to_numpy(),
        subject=subject,
        half=np.where(subject % 3 == 0, "x", "y"),
        age=np.sqrt(subject),
    )
    return adata[(rng.random(len(cell)) > 0.15) | (cell == 0)].copy() if pattern == "holes" else adata


@st.composite
def containers(draw, x):
    chunks = tuple(-(-size // draw(st.integers(1, 3))) for size in x.shape)
    kind = draw(one_of("csr", "csc", "fortran", "dask", "dask-csr", "zarr"))
    if kind == "zarr":
        return zarr.create_array({}, data=x, chunks=chunks)
    if kind == "dask-csr":
        return da.from_array(x, chunks).map_blocks(sparse.csr_matrix, meta=sparse.csr_matrix((0, 0), dtype=x.dtype))
    return {"csr": sparse.csr_matrix, "csc": sparse.csc_array, "fortran": np.asfortranarray}.get(
        kind, lambda x: da.from_array(x, chunks)
    )(x)


NULLS = one_of("auto", "asymptotic", "permutation", "rotation", "cumulant")
SETS = st.just({"ends": ["g0", "g5"], "start": ["g0", "g1", "g2"]})
STRUCTURE = one_of("srivastava_reid", "likelihood_ratio", "likelihood_ratio_normal")
MEANS = "chen_qin bai_saranadasa dempster srivastava_du block_hotelling srivastava_fujikoshi unirep hotelling"
LINEARS = "unirep_t1 greenhouse_geisser uncorrected lower_bound srivastava_fujikoshi"
OPTIONS = {
    "compare_groups": {
        "values": one_of("auto", "counts"),
        "covariates": one_of("age", "half"),
        "comparison": one_of({"pairwise": True}, {"reference": "rest"}, {"groupby": "age"}),
    },
    "mean_test": {
        "method": one_of(*MEANS.split()),
        "null": NULLS,
        "covariates": one_of("age", "half"),
        "comparison": one_of({"pairwise": True}, {"reference": "rest"}),
    },
    "linear_test": {
        "method": one_of(*LINEARS.split()),
        "null": NULLS,
        "comparison": one_of(
            {"formula": "~ C(group) * half", "term": "group:half"},
            {"formula": "~ C(group) + age", "term": "age", "theta0": 0.5},
            {"formula": "~ half", "within": "group", "sample_key": "subject"},
            {"formula": "~ 1", "method": "ahmad_werner_brunner"},
            {"within": "profile"},
        ),
    },
    "bayes_manova": {
        "covariance": st.just("pooled"),
        "projection": st.just("sparse"),
        "null": one_of("asymptotic", "rotation"),
    },
    "covariance_test": {"method": one_of("schott", "li_chen")},
    "independence_test": {"method": STRUCTURE, "scale": st.just(True), "groupby": st.none()},
    "intraclass_test": {"method": STRUCTURE, "variant": st.just("tabulated"), "groupby": st.none()},
    "mean_matrix_test": {
        "null": NULLS,
        "comparison": one_of({"mean": 1.0}, {"gene_groups": [["g0", "g1"]]}, {"offset": 2.0}),
    },
    "mean_matrix_groups": {"null": NULLS},
    "mean_matrix_classify": {"null": NULLS},
}


@st.composite
def calls(draw):
    tool = draw(st.sampled_from([tools.MEAN, tools.MEAN, tools.LINEAR, *tools.TL]))
    shared = {"split_by": st.just("half"), "sample_key": st.just("subject")}
    fixed = {"min_cells": one_of(1, 2)}
    if tool is tools.INDEPENDENCE:
        fixed["genes"] = one_of(["g0"], ["g0", "g1"])
    else:
        fixed["min_genes"] = st.just(1)
        (fixed if tool is tools.CLASSIFY else shared)["gene_sets"] = SETS
    arguments = draw(st.fixed_dictionaries(fixed, optional=shared | OPTIONS[tool.name]))
    arguments |= arguments.pop("comparison", {})
    if "sample_key" in arguments and tool is not tools.COMPARE:
        arguments["aggregate"] = draw(one_of("auto", "mean", "logcpm"))
    return tool, arguments


def outcome(tool, adata, arguments):
    """The stored table, or None after a refusal that this package raised on purpose."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            tool.store(adata, **arguments)
        except (ValueError, KeyError) as error:
            last = traceback.extract_tb(error.__traceback__)[-1]
            if Path(hd.__file__).parent not in Path(last.filename).parents or not last.line.startswith("raise"):
                raise
            assert not adata.uns
            event("refused")
            return None
    return hd.get.results(adata)


@seeded(3 * EXAMPLES)
@given(datasets(), calls())
def test_a_table_is_valid(adata, call):
    if (table := outcome(call[0], adata, call[1])) is None:
        return
    tested = table[table["pval"].notna()]
    assert len(tested)
    assert (table["note"][table["pval"].isna()] != "").all()
    assert tested["pval"].between(0, 1).all()
    assert tested["pval_adj"].between(tested["pval"] * (1 - 1e-12), 1).all()
    assert (tested["log10_pval"] <= 0).all()
    assert np.isfinite(tested["statistic"]).all()
    # The Bayes-factor test has no published reference distribution in closed form.
    numbers = tested.select_dtypes("number").drop(columns=["pval_asymptotic"] * (call[0] is tools.BAYES))
    assert (tested["note"][numbers.isna().any(axis=1)] != "").all()
    assert call[0] is tools.COMPARE or tested["pval_asymptotic"].dropna().between(0, 1).all()


@seeded(EXAMPLES)
@given(datasets(), calls(), st.data())
def test_the_container_does_not_matter(adata, call, data):
    contained = with_x(adata, data.draw(containers(adata.X)))
    found, expected = (outcome(call[0], each, call[1]) for each in (contained, adata))
    assert (found is None) == (expected is None)
    if expected is not None:
        assert_same(found[["statistic", "n_units", "n_genes"]], expected[["statistic", "n_units", "n_genes"]], 1e-7)


@seeded(EXAMPLES // 8)
@given(datasets(), calls())
def test_a_result_can_be_saved_in_both_formats(adata, call):
    if (table := outcome(call[0], adata, call[1])) is None:
        return
    with quietly(), writing_zarr(3), h5py.File(io.BytesIO(), "w") as file:
        for root in (file, zarr.open_group({})):
            ad.io.write_elem(root, "uns", dict(adata.uns))
            pd.testing.assert_frame_equal(hd.get.results(ad.AnnData(uns=ad.io.read_elem(root["uns"]))), table)
