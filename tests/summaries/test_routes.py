"""The routes agree with each other, and each reads the store as often as the docs say."""

import tracemalloc

import numpy as np
import pytest
import zarr
from scipy import sparse

import scanpy_hdtest as hd
from scanpy_hdtest._summaries import routes
from scanpy_hdtest._summaries.many_cells import plans, spreads
from tests.helpers import assert_same, counting, labels, make_adata, on_disk, skewed, through_graph, write_zarr


def run(adata, *args, tool=hd.tl.mean_test, **options):
    tool(adata, *args, key_added="result", **options)
    return hd.get.results(adata, "result"), adata.uns["result"]["params"]["route"]


def on_route(monkeypatch, gram, *args, **options):
    monkeypatch.setattr(routes, "_gram_is_cheaper", lambda *_: gram)
    return run(*args, **options)


def cells(n, p, k, layout="dense", density=0.15):
    x, rng = skewed(n, p, density=density), np.random.default_rng(1)
    groups = labels(n, k)
    x *= np.where(groups == "t1", 1.3, 1)[:, None]
    x = x if layout == "dense" else sparse.csr_matrix(x).asformat(layout)
    return make_adata(x, group=groups, age=rng.normal(size=n) + (groups == "t0"), donor=rng.integers(8, size=n))


@pytest.mark.parametrize("layout", ["dense", "csr"])
@pytest.mark.parametrize("k", [2, 4, 24])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"reference": "rest"},
        {"reference": "t1"},
        {"pairwise": True},
        {"covariates": "age"},
        {"method": "unirep"},
    ],
    ids=str,
)
def test_gram_and_scatter_agree(monkeypatch, layout, k, options):
    # With 24 groups the smaller ones are held as rows, and the larger as matrices.
    adata = cells(800, 60, k, layout)
    by_gram, first = on_route(monkeypatch, True, adata, "group", null="cumulant", **options)
    terms = hd.get.contributions(adata).set_index(["group", "reference", "gene"])["contribution"].sort_index()
    by_scatter, second = on_route(monkeypatch, False, adata, "group", null="cumulant", **options)
    assert (first, second) == ("gram", "scatter")
    assert_same(by_scatter, by_gram)
    again = hd.get.contributions(adata).set_index(["group", "reference", "gene"])["contribution"].sort_index()
    np.testing.assert_allclose(again, terms, atol=1e-10)


@pytest.mark.parametrize("formula", ["~ 1", "~ 0 + age", "~ group + age"])
def test_gram_and_scatter_agree_on_linear_models(monkeypatch, formula):
    options = {"tool": hd.tl.linear_test, "null": "cumulant", "term": "age" if "age" in formula else None}
    adata = cells(300, 30, 3, "csr")
    assert_same(*(on_route(monkeypatch, gram, adata, formula, **options)[0] for gram in (True, False)))


@pytest.mark.parametrize("method", ["srivastava_du", "block_hotelling", "hotelling"])
def test_scale_free_tests_from_units_and_from_scatter(method):
    adata = cells(700, 40, 2, "csr")
    options = {"method": method, "null": "asymptotic", "blocks": 7 if method == "block_hotelling" else None}
    assert_same(run(adata, "group", memory_limit="5MB", **options)[0], run(adata, "group", **options)[0])


@pytest.mark.parametrize("gram", [True, False])
@pytest.mark.parametrize("layout", ["dense", "csr"])
def test_an_offset_costs_no_precision(monkeypatch, gram, layout):
    plain = cells(300, 30, 3)
    offset = plain.X.astype(np.float32)
    offset[:, :3] += np.float32(1e4)
    plain.X = offset.astype(np.float64)
    plain.X[:, :3] -= 1e4
    moved = make_adata(offset if layout == "dense" else sparse.csr_matrix(offset), group=plain.obs["group"].to_numpy())
    options = {"reference": "rest", "null": "cumulant"}
    assert_same(*(on_route(monkeypatch, gram, adata, "group", **options)[0] for adata in (moved, plain)))


@pytest.mark.parametrize("reference", ["control", "rest"])
@pytest.mark.parametrize(
    ("density", "offset", "skips"),
    [(0.1, 0, True), (0.6, 0, False), (0.1, 1e6, False)],
    ids=["sparse", "dense", "offset"],
)
def test_small_groups_skip_their_zeros_where_that_is_fast_and_precise(monkeypatch, reference, density, offset, skips):
    x = skewed(700, 803, density=density)
    x[:, 0] = x[-1] = 0
    x[:, 1] += offset
    adata = make_adata(sparse.csr_matrix(x), group=["control"] * 500 + [f"t{i % 20}" for i in range(200)])
    skipped, original = set(), spreads._sparse_times

    def watched(rows, matrix):
        found = original(rows, matrix)
        skipped.add(found is not None)
        return found

    monkeypatch.setattr(spreads, "_sparse_times", watched)
    options = {"reference": reference, "null": "cumulant"}
    assert_same(*(on_route(monkeypatch, gram, adata, "group", **options)[0] for gram in (False, True)))
    assert any(skipped) == skips


@pytest.fixture
def sketching(monkeypatch):
    monkeypatch.setattr(plans, "MOST_SCATTER_GENES", 100)
    monkeypatch.setattr(plans, "_SMALL_GROUP", 200)
    monkeypatch.setattr(routes, "_gram_is_cheaper", lambda *_: False)


@pytest.mark.usefixtures("sketching")
@pytest.mark.parametrize("options", [{}, {"reference": "rest"}, {"reference": "t3"}, {"covariates": "age"}], ids=str)
def test_sketch_and_tiles(options):
    adata, options = cells(2000, 500, 4, "csr"), options | {"null": "cumulant"}
    exact, route = run(adata, "group", exact=True, **options)
    assert route == "scatter"
    sketched, route = run(adata, "group", **options)
    assert route == "sketch"
    np.testing.assert_allclose(sketched["distance_sq"], exact["distance_sq"], rtol=1e-9)
    np.testing.assert_allclose(sketched["statistic"], exact["statistic"], rtol=0.02)
    np.testing.assert_allclose(sketched["log10_pval"], exact["log10_pval"], rtol=0.15, atol=0.02)
    stated = sketched["note"].str.extract(r"standard error of ([\d.]+)%")[0].astype(float) / 100
    assert (np.abs(sketched["statistic"] / exact["statistic"] - 1) <= 4 * stated).all()
    assert_same(run(cells(2000, 500, 4), "group", **options)[0], sketched)
    tiled, route = run(adata, "group", exact=True, memory_limit="12MB", **options)
    assert route == "tiles"
    np.testing.assert_allclose(tiled["statistic"], exact["statistic"], rtol=1e-6)
    assert not tiled["note"].str.contains("variance is sketched").any()


def passes(adata, tmp_path, lazily, *args, **options):
    path = write_zarr(adata, tmp_path / "a.zarr", chunks=(5000,) if sparse.issparse(adata.X) else (50, 20))
    store = counting(path)
    _, route = run(through_graph(store) if lazily else on_disk(adata, store), *args, **options)
    return route, store.passes("X/data" if sparse.issparse(adata.X) else "X")


@pytest.mark.parametrize("lazily", [False, True], ids=["zarr", "graph"])
@pytest.mark.parametrize("layout", ["dense", "csr", "csc"])
class TestPasses:
    def test_gram(self, layout, lazily, tmp_path):
        assert passes(cells(100, 300, 3, layout), tmp_path, lazily, "group", pairwise=True) == ("gram", {1})

    def test_scatter(self, layout, lazily, tmp_path):
        options = {"reference": "rest", "null": "cumulant"}
        assert passes(cells(900, 60, 5, layout), tmp_path, lazily, "group", **options) == ("scatter", {2})

    @pytest.mark.usefixtures("sketching")
    @pytest.mark.parametrize(("k", "reads"), [(2, 3), (5, 4)])
    def test_sketch(self, layout, lazily, tmp_path, k, reads):
        assert passes(cells(900, 200, k, layout), tmp_path, lazily, "group", null="cumulant") == (
            "sketch",
            {reads},
        )

    @pytest.mark.filterwarnings("ignore:The groups differ in depth")
    @pytest.mark.parametrize("counts", [False, True])
    def test_a_screen_of_samples(self, layout, lazily, tmp_path, counts):
        adata = cells(900, 60, 3, layout)
        adata.X = adata.X.astype(np.int32) if counts else adata.X
        sets = {f"set{i}": adata.var_names[i : i + 20] for i in range(5)}
        found = passes(adata, tmp_path, lazily, "group", sample_key="donor", pairwise=True, gene_sets=sets)
        assert found == ("aggregate, gram", {1})

    def test_a_screen_of_cells(self, layout, lazily, tmp_path):
        adata = cells(900, 60, 2, layout)
        sets = {f"set{i}": adata.var_names[10 * i : 10 * i + 20] for i in range(5)}
        assert passes(adata, tmp_path, lazily, "group", split_by="donor", gene_sets=sets)[1] == {1}


@pytest.mark.parametrize(("counts", "reads"), [(True, 2), (False, 1)])
def test_counts_stored_by_genes_take_two_reads(tmp_path, counts, reads):
    adata = cells(3000, 100, 2, density=1)
    adata.X = adata.X.round() if counts else adata.X
    store = counting(write_zarr(adata, tmp_path / "a.zarr", chunks=(3000, 5)))
    found, _ = run(on_disk(adata, store), "group", sample_key="donor", memory_limit="2MB")
    assert store.passes("X") == {reads}
    assert_same(found, run(adata, "group", sample_key="donor")[0])


@pytest.mark.parametrize(
    ("test", "options", "reads"),
    [
        (hd.stats.mean_matrix_test, {}, 1),
        (hd.stats.mean_matrix_groups, {}, 1),
        (hd.stats.mean_matrix_test, {"gene_groups": [range(9)]}, 2),
    ],
)
def test_tensor_passes(tmp_path, test, options, reads):
    zarr.create_array(tmp_path / "t.zarr", data=skewed(8, 1200).reshape(8, 300, 4), chunks=(3, 20, 2))
    store = counting(tmp_path / "t.zarr")
    test(zarr.open_array(store, mode="r"), memory_limit="100kB", **options)
    assert store.passes("") == {reads}


@pytest.mark.parametrize("lazily", [False, True], ids=["zarr", "graph"])
@pytest.mark.parametrize(
    ("shape", "chunks", "options"),
    [
        ((60, 50_000), (60, 1000), {}),
        ((60, 50_000), (2, 50_000), {}),
        ((30_000, 100), (600, 100), {}),
        ((30_000, 100), (600, 100), {"sample_key": "donor"}),
    ],
)
def test_no_route_loads_the_matrix_whole(tmp_path, lazily, shape, chunks, options):
    adata = cells(*shape, 2, density=1)
    path = write_zarr(adata, tmp_path / "a.zarr", chunks=chunks)
    stored = through_graph(path) if lazily else on_disk(adata, path)
    options = options | {"null": "asymptotic", "out": True}
    expected = hd.tl.mean_test(adata, "group", **options)
    hd.tl.mean_test(stored, "group", **options)  # so that imports are not counted
    tracemalloc.start()
    found = hd.tl.mean_test(stored, "group", memory_limit="8MB", **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_same(found, expected)
    assert peak < 0.75 * adata.X.nbytes


@pytest.mark.parametrize("n", [30, 600])
def test_extreme_scales_are_right_or_refused(n):
    x = skewed(n, 20)
    for test in (lambda x: hd.stats.independence_test(x, range(5)), lambda x: hd.stats.chen_qin(x[:9], x[9:])):
        for scale in (1e-25, 1e25):
            assert test(x * scale).statistic == pytest.approx(test(x).statistic, rel=1e-9)
        for scale in (1e-60, 1e45, 1e200):
            with pytest.raises(ValueError, match="Rescale"):
                test(x * scale)


@pytest.mark.usefixtures("sketching")
def test_the_error_of_the_distance_with_many_sketched_groups():
    rng, groups = np.random.default_rng(0), np.arange(2400) % 40
    adata = make_adata(rng.normal(size=(2400, 400)) + rng.normal(size=(40, 400))[groups], group=groups)
    options = {"reference": "rest", "null": "asymptotic"}
    (sketched, route), (exact, _) = run(adata, "group", **options), run(adata, "group", exact=True, **options)
    assert route == "sketch"
    np.testing.assert_allclose(sketched["distance_sq_se"], exact["distance_sq_se"], rtol=0.25)
