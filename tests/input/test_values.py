"""Values: gaps, number types, untidy sparse matrices, constant genes and counts."""

import numpy as np
import pytest
from scipy import sparse

import scanpy_hdtest as hd

from .. import tools
from ..helpers import assert_same, skewed
from ..tools import EVERY, MATRIX_STATS, MEAN, STATS, TESTS, over, stat, study

counts_allowed = pytest.mark.filterwarnings("ignore:.*look like raw counts")
LAYOUTS = {"dense": np.asarray, "csr": sparse.csr_matrix, "csc": sparse.csc_matrix}


@over(EVERY)
@pytest.mark.parametrize(("bad", "layout"), [(np.nan, "dense"), (np.inf, "csr"), (-np.inf, "csc")])
def test_nan_or_infinity_is_named_by_its_first_cell_and_gene(tool, bad, layout):
    x = study().X
    x[[13, 13, 25], [2, 4, 1]] = bad
    with pytest.raises(ValueError, match="NaN or infinity, first at row 'cell13', gene 'g2'"):
        tool(study(x=LAYOUTS[layout](x)))


@pytest.mark.parametrize("name", STATS)
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_nan_or_infinity_in_an_array_is_named_by_position(name, bad):
    x = study().X
    x[13, 2] = bad
    with pytest.raises(ValueError, match=r"first at row (13, gene 2|3 of sample 2, gene 2|'3', gene '2', column '1')"):
        stat(name, x)


@over([tool for tool in EVERY if not tool.name.startswith("hdtest")])
def test_nan_that_is_masked_out_does_no_harm(tool):
    adata = study()
    rows, genes = (adata.obs["subject"] != "s0").to_numpy(), np.arange(12) != 11
    adata.X[~rows] = adata.X[:, ~genes] = np.nan
    assert_same(tool(adata, mask_obs=rows, mask_var=genes), tool(study()[rows][:, genes]))


def typed(dtype):
    x = study().X
    if dtype == "float32 near 1e4":
        return (x + 1e4).astype(np.float32)
    scaled = {"uint8": x / x.max() * 255, "int32": x / x.max() * (2**31 - 1), "bool": x > np.median(x)}
    return scaled.get(dtype, x / x.max() * 6e4).astype(dtype)


DTYPES = ["uint8", "int32", "bool", "float16", "float32 near 1e4"]


@counts_allowed
@over(EVERY)
def test_every_number_type_gives_the_float64_answer(tool):
    for dtype in DTYPES:
        x = typed(dtype)
        expected = tool(study(x=x.astype(np.float64)))
        assert_same(tool(study(x=x)), expected)
        if dtype != "float16" and not tool.name.startswith("hdtest"):  # SciPy has no sparse float16
            assert_same(tool(study(x=sparse.csr_matrix(x))), expected)


@pytest.mark.parametrize("name", STATS)
def test_every_number_type_gives_the_float64_answer_on_arrays(name):
    for dtype in DTYPES:
        assert_same(stat(name, typed(dtype)), stat(name, typed(dtype).astype(np.float64)))


def test_a_large_common_offset_changes_no_difference():
    x = typed("float32 near 1e4")
    assert_same(MEAN(study(x=x)), MEAN(study(x=x.astype(np.float64) - 1e4)))


def untidy(x):
    """Each value as two entries, in descending order of gene, with its zeros stored and 64-bit indices."""
    n, p = x.shape
    values = np.stack([x / 4, 3 * x / 4], axis=2)[:, ::-1].ravel()
    matrix = sparse.csr_matrix((values, np.tile(np.repeat(np.arange(p)[::-1], 2), n), np.arange(n + 1) * 2 * p))
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    for part in (matrix.data, matrix.indices, matrix.indptr):
        part.flags.writeable = False
    return matrix


@over(EVERY)
def test_an_untidy_sparse_matrix_gives_the_same_answer_and_is_not_touched(tool):
    x = skewed(30, 12, density=0.7)
    adata = study(x=untidy(x))
    assert_same(tool(adata), tool(study(x=x)))
    for name in ("data", "indices", "indptr"):
        np.testing.assert_array_equal(getattr(adata.X, name), getattr(untidy(x), name), strict=True)


@pytest.mark.parametrize("name", MATRIX_STATS)
def test_an_untidy_sparse_array_gives_the_same_answer(name):
    x = skewed(30, 12, density=0.7)
    assert_same(stat(name, x, untidy), stat(name, x))


def test_duplicate_entries_are_summed_before_cells_are_normalised():
    x = np.random.default_rng(0).poisson(2, (30, 12)).astype(float)
    found, expected = (tools.PSEUDOBULK(study(x=values), aggregate="auto") for values in (untidy(x), x))
    assert_same(found, expected)


def redundant():
    x = study().X
    x[:, 5], x[:, 6], x[:, 8] = 0, 0.1, x[:, 7]
    return x


@over(TESTS)
def test_constant_and_duplicate_genes_leave_a_valid_test(tool):
    table = tool(study(x=redundant()))
    assert np.isfinite(table["statistic"]).all()
    assert table["pval"].between(0, 1).all()


@pytest.mark.parametrize(
    ("tool", "more"),
    [
        (MEAN, {"method": "srivastava_du", "groups": ["a", "b"]}),
        (MEAN, {"method": "block_hotelling", "groups": ["a", "b"]}),
        (tools.INDEPENDENCE, {"scale": True}),
    ],
)
def test_scale_free_methods_drop_constant_genes_and_count_them(tool, more):
    adata = study(x=redundant())
    table, without = tool(adata, **more), tool(adata, mask_var=~np.isin(np.arange(12), (5, 6)), **more)
    assert "2 constant genes left out" in table["note"].item()
    assert table["statistic"].item() == pytest.approx(without["statistic"].item(), rel=1e-9)


@pytest.mark.parametrize("name", sorted(set(STATS) - {"mean_matrix_estimate", "mean_matrix_classify", "hotelling"}))
def test_constant_and_duplicate_genes_in_an_array_leave_a_valid_test(name):
    table = stat(name, redundant())
    assert np.isfinite(table["statistic"]).all()
    assert table["pvalue"].between(0, 1).all()


def test_hotelling_has_no_answer_with_duplicate_genes_and_says_why():
    with pytest.raises(ValueError, match="some of its genes are duplicates"):
        stat("hotelling", redundant())


NO_VARIATION = "do not vary|vary too little|Too few of the genes vary|Too few units differ|No gene varies"


@over(TESTS)
@pytest.mark.parametrize("scale", [0, 1e4 / 3])
def test_identical_rows_get_no_p_value(tool, scale):
    with pytest.raises(ValueError, match=NO_VARIATION):
        tool(study(x=np.tile(scale * skewed(1, 12), (30, 1))))


@pytest.mark.parametrize("name", sorted(set(STATS) - {"mean_matrix_estimate"}))
def test_identical_rows_of_an_array_get_no_p_value(name):
    with pytest.raises(ValueError, match=NO_VARIATION):
        stat(name, np.tile(skewed(1, 12), (30, 1)))


@over([tool for tool in TESTS if "sample_key" not in tool.arguments and tool is not tools.COMPARE])
@pytest.mark.parametrize("layout", ["dense", "csr"])
def test_counts_without_sample_key_get_a_warning_and_are_not_transformed(tool, layout):
    x = np.random.default_rng(0).poisson(3, (30, 12)).astype(np.float32)
    with pytest.warns(UserWarning, match="look like raw counts"):
        table = tool(study(x=LAYOUTS[layout](x)))
    # No test here depends on a constant that is added to every value, but any normalisation would.
    assert table["statistic"].item() == pytest.approx(tool(study(x=x + 0.5))["statistic"].item(), rel=1e-9)


@pytest.mark.parametrize("values", [np.full((30, 12), "a"), np.ones((30, 12), complex)])
def test_values_that_are_not_real_numbers_are_refused(values):
    with pytest.raises(TypeError, match="must hold real numbers"):
        hd.stats.intraclass_test(values)


@pytest.mark.parametrize("n_columns", [5, 30])
@pytest.mark.parametrize("n_genes", [12, 4000])
@pytest.mark.parametrize(
    "hypothesis",
    [{}, {"offset": 2.0}, {"mean": 1.0}, {"column_groups": [[0, 1], [2, 4]]}, {"gene_groups": [[0, 1, 5]]}],
    ids=lambda given: "".join(given),
)
def test_a_tensor_is_not_touched_whether_or_not_it_is_copied(hypothesis, n_genes, n_columns):
    tensor = skewed(8, n_genes * n_columns).reshape(8, n_genes, n_columns)
    tensor.flags.writeable = False
    found, expected = (hd.stats.mean_matrix_test(x, **hypothesis) for x in (tensor, np.asfortranarray(tensor)))
    assert found.statistic == pytest.approx(expected.statistic, rel=1e-9)
