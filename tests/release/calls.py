"""Calls of every public function on seeded, simulated data, over every route, null and kind of design.

They use public names alone, so that any release can run them. Change none: add to them, and freeze the additions.
"""

from functools import cache, partial

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

import scanpy_hdtest as hd

SETS = {"low": [f"g{j}" for j in range(8)], "middle": [f"g{j}" for j in range(6, 18)], "tiny": ["g0"]}
FEW = {"n_resamples": 999}


def _adata(x, **obs):
    rows = pd.Index([f"r{i}" for i in range(x.shape[0])], dtype=object)
    genes = pd.Index([f"g{j}" for j in range(x.shape[1])], dtype=object)
    return ad.AnnData(x, obs=pd.DataFrame(obs, index=rows), var=pd.DataFrame(index=genes))


def _values(seed, *shape):
    """Skewed, and correlated along the last axis."""
    rng = np.random.default_rng(seed)
    return rng.gamma(4, size=shape) / 2 + rng.normal(size=(*shape[:-1], 1)) * rng.random(shape[-1])


@cache
def rows(sizes, n_genes=24, density=1.0, spread=1.0):
    """Independent rows in groups of these sizes, the first of which is `spread` times as wide."""
    rng = np.random.default_rng(len(sizes))
    group = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    x = _values(sum(sizes), len(group), n_genes) * np.where(group == 0, spread, 1)[:, None]
    x[:, :4] += group[:, None] * 2 / np.sqrt(len(group))
    if density < 1:
        x = sparse.csr_matrix(x * (rng.random(x.shape) < density))
    obs = {"batch": rng.choice(["x", "y"], len(group)), "age": rng.normal(50, 10, len(group))}
    return _adata(x, group=np.array(list("abcdefghijklmnopqrstuvwxyz"))[group], **obs)


@cache
def donors(*seen):
    """Counts of two cell types. `seen` holds, for each donor, the groups that it is in."""
    rng = np.random.default_rng(len(seen))
    units = [(d, group, kind) for d, groups in enumerate(seen) for group in groups for kind in "BT"]
    n_cells = rng.integers(10, 16, len(units))
    n_cells[-1] = 4
    donor, group, kind = (np.repeat(column, n_cells) for column in zip(*units, strict=True))
    rate = rng.lognormal(0, 0.3, (len(seen), 24))[donor] * np.repeat(
        rng.lognormal(1, 0.2, (len(units), 24)), n_cells, 0
    )
    rate[group == "b", :6] *= 1.2
    obs = {"age": 30.0 + 3 * donor**1.2, "day": np.repeat(rng.normal(size=len(units)), n_cells)}
    x = sparse.csr_matrix(rng.poisson(rate).astype(np.float32))
    return _adata(x, donor=[f"d{d}" for d in donor], group=group, kind=kind, **obs)


def tensor():
    return _values(5, 12, 4, 24).transpose(0, 2, 1) + np.array([0, 0, 0.1, 0.6])


DESIGNS = {
    "unpaired": ("a",) * 8 + ("b",) * 8,
    "unpaired-small": ("a",) * 3 + ("b",) * 4,
    "paired": ("ab",) * 12,
    "paired-small": ("ab",) * 4,
    "partly-paired": ("ab",) * 7 + ("a", "b", "b"),
    "barely-paired": ("ab",) + ("a", "b") * 6,
    "three-paired": ("abc",) * 8,
    "three-incomplete": ("ab", "bc", "ac") * 3 + ("abc",),
    "three-apart": ("ab",) * 5 + ("c",) * 4,
}
BY_DONOR = {"sample_key": "donor", "split_by": "kind"}
TOOLS = {}
ARRAYS = {}


def tool(name, function, data, *args, **options):
    """`data` is a function that makes the AnnData, and its arguments."""
    TOOLS[f"{function}-{name}"] = (function, partial(*data), args, options)


POOLED = ("bai_saranadasa", "dempster", "srivastava_du", "block_hotelling", "srivastava_fujikoshi", "unirep")
for method in ("auto", "chen_qin", *POOLED):
    for null in ("auto", "asymptotic", "permutation", "rotation", "cumulant"):
        if null != "cumulant" or method not in ("srivastava_du", "block_hotelling"):
            tool(f"{method}-{null}", "mean_test", (rows, (9, 14)), "group", method=method, null=null, **FEW)
for name, data, options in [
    ("hotelling", ((20, 24),), {"method": "hotelling", **FEW}),
    ("found-blocks", ((9, 14),), {"method": "block_hotelling", "blocks": "correlation", **FEW}),
    ("given-blocks", ((9, 14),), {"method": "block_hotelling", "blocks": [SETS["low"]], "gene_sets": SETS, **FEW}),
    ("three-against-nine", ((3, 9), 24, 1.0, 2.0), {}),
    ("unequal-variances", ((8, 12, 16), 24, 1.0, 2.5), FEW),
    ("two-unequal-variances", ((8, 16), 24, 1.0, 2.5), FEW),
    ("group-of-one", ((1, 6, 7),), FEW),
    ("rest", ((6, 8, 10),), {"reference": "rest", "gene_sets": SETS, "corr_method": "holm", **FEW}),
    ("reference", ((6, 8, 10),), {"reference": "b", "groups": ["c", "a"], "split_by": "batch", **FEW}),
    ("pairwise", ((6, 8, 10),), {"pairwise": True, "covariates": ["batch", "age"], **FEW}),
    ("points", ((40, 300), 12), FEW),
    ("scatter", ((300, 400, 500), 30), {"reference": "rest"}),
    ("scatter-joint", ((300, 400, 500), 30, 0.2), {}),
    ("scatter-covariates", ((300, 900), 30), {"covariates": "age"}),
    ("scatter-small-groups", ((3200,) + (12,) * 18, 40, 0.2), {"reference": "a"}),
    ("scatter-scale-free", ((1600, 1700), 20), {"method": "srivastava_du"}),
    ("scatter-blocks", ((1600, 1700), 20), {"method": "block_hotelling", "blocks": 5}),
    ("sketch", ((1100, 1200, 1300), 700, 0.1), {"reference": "rest", "memory_limit": "12MB"}),
    ("tiles", ((1100, 1200), 700, 0.1), {"exact": True, "memory_limit": "12MB"}),
]:
    tool(name, "mean_test", (rows, *data), "group", **options)
for name, seen in DESIGNS.items():
    data = (donors, *seen)
    tool(f"{name}-covariate", "mean_test", data, "group", covariates="day", pairwise=True, **BY_DONOR, **FEW)
    tool(f"{name}-rest", "mean_test", data, "group", reference="rest", **BY_DONOR, **FEW)
    if name != "three-apart":  # which has no joint test
        tool(name, "mean_test", data, "group", gene_sets=SETS, **BY_DONOR, **FEW)
        tool(name, "linear_test", data, "~ group", **BY_DONOR, **FEW)
    if "small" not in name and name != "three-apart":
        tool(name, "bayes_manova", data, "group", n_projections=32, n_resamples=199, **BY_DONOR)
        tool(name, "covariance_test", data, "group", **BY_DONOR)
for how in ("lognorm", "mean", "sum", "logcpm"):
    data = (donors, *DESIGNS["unpaired"])
    tool(how, "mean_test", data, "group", sample_key="donor", aggregate=how, mask_var=np.arange(24) < 16, **FEW)

LINEAR = (rows, (8, 10, 12))
for method in ["unirep", "unirep_t1", "greenhouse_geisser", "uncorrected", "lower_bound", "srivastava_fujikoshi"]:
    tool(method, "linear_test", LINEAR, "~ group + age", term="group", method=method, **FEW)
for null in ("asymptotic", "permutation", "rotation", "cumulant"):
    tool(null, "linear_test", LINEAR, "~ group * batch + age", term="age", null=null, **FEW)
tool("one-sample", "linear_test", LINEAR, "~ 1", within="profile", method="ahmad_werner_brunner", **FEW)
tool("contrast", "linear_test", LINEAR, "~ group", contrast="group[T.c] - group[T.b]", split_by="batch", **FEW)
tool("theta0", "linear_test", LINEAR, "~ age", theta0=np.linspace(0, 0.02, 24), gene_sets=SETS, **FEW)
tool("within", "linear_test", LINEAR, "~ group", within=_values(1, 24, 3), **FEW)
tool("scatter", "linear_test", (rows, (1500, 1700), 30), "~ group + age", term="group")
tool("three-against-nine", "linear_test", (rows, (3, 9), 24, 1.0, 2.0), "~ group")
TISSUES = (donors, *DESIGNS["three-paired"])
tool("repeated", "linear_test", TISSUES, "~ age", within="group", gene_sets=SETS, **BY_DONOR, **FEW)

for name, options in {
    "pairwise": {},
    "pooled": {"covariance": "pooled", "gene_sets": SETS},
    "sparse": {"projection": "sparse", "n_components": 3},
    "asymptotic": {"null": "asymptotic"},
    "rotation": {"null": "rotation"},
}.items():
    tool(name, "bayes_manova", LINEAR, "group", n_projections=32, n_resamples=199, **options)
tool("scatter", "bayes_manova", (rows, (1500, 1700), 30), "group", n_projections=16, n_resamples=199, n_components=4)
for null in ("auto", "asymptotic"):
    tool(f"two-{null}", "covariance_test", (rows, (9, 14)), "group", null=null, gene_sets=SETS)
    tool(f"three-{null}", "covariance_test", LINEAR, "group", null=null, method="schott")
    tool(f"scatter-{null}", "covariance_test", (rows, (1500, 1700), 30), "group", null=null)
    for name, data in (("gram", LINEAR), ("scatter", (rows, (1500, 1700), 30))):
        tool(f"{name}-{null}", "independence_test", data, SETS["low"], groupby="group", scale=True, null=null, **FEW)
        tool(f"{name}-{null}", "intraclass_test", data, groupby="group", null=null, gene_sets=SETS)
for method in ("likelihood_ratio", "likelihood_ratio_normal"):
    tool(method, "independence_test", (rows, (40, 50)), SETS["low"], ["g9", "g12"], method=method, split_by="batch")
    tool(method, "intraclass_test", (rows, (40, 50)), method=method)
tool("tabulated", "intraclass_test", (donors, *DESIGNS["unpaired"]), variant="tabulated", null="asymptotic", **BY_DONOR)

for null in ("auto", "asymptotic", "permutation", "rotation", "cumulant"):
    tool(null, "mean_matrix_test", TISSUES, "group", null=null, **BY_DONOR, **FEW)
tool("columns", "mean_matrix_test", TISSUES, "group", column_groups=[["a", "c"]], gene_sets=SETS, **BY_DONOR, **FEW)
tool("genes", "mean_matrix_test", TISSUES, "group", gene_groups=[SETS["middle"]], **BY_DONOR, **FEW)
tool("mean", "mean_matrix_test", TISSUES, "group", mean=np.full((24, 3), 5.5), **BY_DONOR, **FEW)
tool("offset", "mean_matrix_test", TISSUES, "group", offset={"b": np.full(24, 0.05)}, **BY_DONOR, **FEW)
STEPS = {"hypotheses": {"flat": None, "b-differs": [["a", "c"]]}, "gene_sets": SETS, "alpha": 0.3}
tool("long", "mean_matrix_groups", TISSUES, "group", gene_sets=SETS, **BY_DONOR, **FEW)
tool("long", "mean_matrix_classify", TISSUES, "group", **STEPS, **BY_DONOR, **FEW)
WIDE = {"tensor": tensor(), "split_by": "group", "null": "asymptotic"}
tool("tensor", "mean_matrix_test", (rows, (3, 9)), gene_sets=SETS, **WIDE)
tool("tensor", "mean_matrix_groups", (rows, (3, 9)), **WIDE)
tool("tensor", "mean_matrix_classify", (rows, (3, 9)), gene_sets=SETS, hypotheses={"0": None, "1": [[0, 1]]}, **WIDE)


def array(name, function, *args, **options):
    ARRAYS[f"{function.__module__.split('.')[1]}.{function.__name__}-{name}"] = partial(function, *args, **options)


X, Y, Z = _values(1, 16, 24), _values(2, 20, 24) + 0.2, _values(3, 12, 24)
DOSE = np.vander(np.arange(20.0), 3)
stats = hd.stats
for null in ("asymptotic", "auto"):
    chosen = {"null": null, **FEW}
    for two in (stats.bai_saranadasa, stats.dempster, stats.srivastava_du, stats.block_hotelling, stats.hotelling):
        array(null, two, X, Y, **chosen)
    for several in (stats.chen_qin, stats.srivastava_fujikoshi, stats.unirep):
        array(null, several, X, sparse.csr_matrix(Y), Z, **chosen)
    array(null, stats.bayes_manova, X, Y, Z, n_projections=32, null=null, n_resamples=199)
    array(null, stats.linear_test, Y, DOSE, np.eye(3)[:2], within="profile", theta0=0.001, **chosen)
    array(null, stats.ahmad_werner_brunner, X, within="profile", **chosen)
    array(null, stats.independence_test, Y, range(6), groups=np.arange(20) % 2, **chosen)
    array(null, stats.mean_matrix_test, tensor(), [[0, 1, 2]], **chosen)
    array(null, stats.mean_matrix_groups, tensor(), **chosen)
    array(null, stats.mean_matrix_classify, tensor(), {"all": range(24)}, {"0": None, "1": [[0, 1]]}, **chosen)
array("default", stats.li_chen, X, Y)
array("default", stats.schott, X, Y, Z)
array("default", stats.intraclass_test, Y, groups=np.arange(20) % 2)
array("default", stats.mean_matrix_estimate, tensor()[:, :3], [[0, 1]])
array("default", stats.mean_matrix_power, 30, 3.0, 900.0)
array("default", stats.unirep_sf, 2.0, [3, 1, 0.5], 2, 10)
SMALL = {"mask_var": np.arange(24) < 3}
for how in ("auto", "mean", "sum", "logcpm"):
    array(how, hd.pp.pseudobulk, donors("ab", "a", "b"), "donor", ["group", "kind"], aggregate=how, **SMALL)
array("default", hd.pp.to_tensor, donors("ab", "ab", "a"), "group", sample_key="donor", **SMALL)
