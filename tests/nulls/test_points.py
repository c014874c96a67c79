"""Permuting two groups from their values gives what permuting their Gram matrix gives."""

import numpy as np
import pytest
from scipy import sparse

import scanpy_hdtest as hd
from scanpy_hdtest._nulls import loops
from scanpy_hdtest._statistics.outcome import NO_VARIATION
from scanpy_hdtest._summaries import routes
from tests.helpers import CONTAINERS, assert_same, counting, make_adata, on_disk, skewed, write_zarr


def two_groups(x, n_first, shift=0.0):
    first = np.random.default_rng(5).permutation(len(x)) < n_first
    return make_adata(x + shift * first[:, None], group=np.where(first, "b", "a"))


def on_both_routes(monkeypatch, adata, **options):
    stored = []
    for route in ("points", "gram"):
        hd.tl.mean_test(adata, "group", **options)
        assert adata.uns["mean_test"]["params"]["route"] == route
        stored.append((hd.get.results(adata), adata.uns["mean_test"]["nulls"], hd.get.contributions(adata)))
        monkeypatch.setattr(routes, "_points_are_cheaper", lambda *_: False)
    return stored


@pytest.mark.parametrize(("size", "n_genes"), [(1, 3), (2, 5), (7, 20), (13, 4), (20, 1), (20, 20)])
def test_the_kernel_against_the_definitions(size, n_genes):
    x, rng = skewed(40, n_genes), np.random.default_rng(0)
    x -= x.mean(axis=0)
    points = x @ np.linalg.eigh(x.T @ x)[1]
    draws = np.array([rng.permutation(40)[:size] for _ in range(50)], dtype=np.uint32)
    exact, bound = (loops.divide(points, draws, in_full) for in_full in (True, False))
    for draw, between, trace, cross, fourth in zip(draws, *exact, strict=True):
        residuals = [group - group.mean(axis=0) for group in (x[draw], np.delete(x, draw, axis=0))]
        np.testing.assert_allclose(trace, [(u**2).sum() for u in residuals], atol=1e-9)
        np.testing.assert_allclose(between, (x**2).sum() - trace.sum(), atol=1e-9)
        np.testing.assert_allclose(cross, [[((u @ v.T) ** 2).sum() for v in residuals] for u in residuals], atol=1e-7)
        np.testing.assert_allclose(fourth, [((u**2).sum(axis=1) ** 2).sum() for u in residuals], atol=1e-7)
    least, true, most = bound[2][:, 0, 0], exact[2][:, 0, 0], exact[1][:, 0] ** 2
    assert (least <= true * (1 + 1e-12) + 1e-9).all()
    assert (true <= most * (1 + 1e-12) + 1e-9).all()
    np.testing.assert_allclose(exact[2] - bound[2], np.multiply.outer(true - least, [[1, -1], [-1, 1]]), atol=1e-7)


DATA = {
    "skewed": lambda: skewed(320, 24),
    "spherical": lambda: np.random.default_rng(0).normal(size=(320, 40)),
    "one gene": lambda: skewed(320, 1),
    "rare ties": lambda: 0.5 * (skewed(320, 6, density=0.05) > 0),
    "constant and duplicate": lambda: np.column_stack([skewed(320, 4)] * 2 + [np.full(320, 3.3)]),
    "offset": lambda: skewed(320, 10) + 1e4,
}


@pytest.mark.parametrize("data", DATA)
@pytest.mark.parametrize("n_first", [3, 12, 45, 160])
@pytest.mark.parametrize("effect", [0, 3, 12])
def test_the_same_row_as_from_the_gram_matrix(monkeypatch, data, n_first, effect):
    x = DATA[data]()
    shift = np.sqrt(effect * np.linalg.norm(np.cov(x.T)) / x.shape[1] * (1 / n_first + 1 / (320 - n_first)))
    points, gram = on_both_routes(monkeypatch, two_groups(x, n_first, shift), n_resamples=3000)
    assert_same(points[0], gram[0], rtol=1e-8)
    assert_same(points[2].sort_values("gene", ignore_index=True), gram[2].sort_values("gene", ignore_index=True), 1e-7)


@pytest.mark.parametrize("method", ["bai_saranadasa", "dempster", "srivastava_fujikoshi", "unirep"])
def test_the_pooled_methods(monkeypatch, method):
    points, gram = on_both_routes(monkeypatch, two_groups(skewed(300, 12), 40, 0.6), method=method, n_resamples=3000)
    assert_same(points[0], gram[0])
    assert points[0]["n_resamples"][0] > 256  # past the draws that are all worked out


def test_the_plotted_tail_is_exact(monkeypatch):
    points, gram = on_both_routes(monkeypatch, two_groups(skewed(400, 30), 80, 3))
    ours, theirs, levels = points[1]["quantiles"][0], gram[1]["quantiles"][0], gram[1]["levels"]
    tail = (levels < 0.01) & np.isfinite(ours)  # beyond what the first 256 draws can tell
    assert levels[tail].min() == levels[np.isfinite(theirs)].min()
    np.testing.assert_allclose(ours[tail], theirs[tail], rtol=1e-6)
    assert (np.diff(ours[np.isfinite(ours)]) >= 0).all()
    np.testing.assert_allclose(ours[levels >= 0.2], theirs[levels >= 0.2], atol=0.3)


@pytest.mark.parametrize("shift", [10, 1e3, 1e5])
def test_a_huge_effect_is_at_the_floor(shift):
    adata = two_groups(skewed(300, 8), 90, shift)
    row = hd.tl.mean_test(adata, "group", out=True).iloc[0]
    assert (row.pval, row.n_resamples) == (1e-4, 9_999)
    groups = (adata.X[adata.obs["group"] == name] for name in "ab")
    assert row.statistic == pytest.approx(hd.stats.chen_qin(*groups).statistic, rel=1e-8)


@pytest.mark.parametrize(("n_cells", "n_first"), [(500, 5), (1000, 5), (1000, 10), (2000, 25)])
@pytest.mark.parametrize("value", [1.5, np.log(2), 0.7])
def test_rounding_does_not_break_ties_in_a_rare_gene_set(monkeypatch, n_cells, n_first, value):
    # Only the last two cells share a gene. So z is exactly 1 unless they are parted, which is rare.
    x = np.zeros((n_cells, 10))
    x[0, 0] = x[-2:, 1] = value
    adata = make_adata(x, group=np.where(np.arange(n_cells) < n_first, "b", "a"))
    for table, *_ in on_both_routes(monkeypatch, adata):
        assert table["statistic"].item() == pytest.approx(1, abs=1e-3)
        assert table["pval"].item() > 0.9


def screen():
    groups = np.random.default_rng(0).permutation(np.minimum(np.arange(400) // 25, 5))
    return make_adata(skewed(400, 14, density=0.5) + 0.2 * groups[:, None], group=groups)


@pytest.mark.parametrize("container", ["csr", "csc", "backed-dense", "dask-both", "lazy-zarr3-csr"])
def test_a_screen_in_any_container(tmp_path, container):
    options = {"reference": 5, "n_resamples": 999, "out": True}
    expected = hd.tl.mean_test(screen(), "group", **options)
    assert_same(hd.tl.mean_test(CONTAINERS[container](screen(), tmp_path), "group", **options), expected)


def test_a_screen_takes_one_read(tmp_path):
    adata = screen()
    adata.X = sparse.csr_matrix(adata.X)
    adata = on_disk(adata, store := counting(write_zarr(adata, tmp_path / "a.zarr", chunks=(500,))))
    hd.tl.mean_test(adata, "group", reference=5, n_resamples=999)
    assert (adata.uns["mean_test"]["params"]["route"], store.passes("X/data")) == ("points", {1})


def test_awkward_values():
    x = skewed(300, 8)
    with pytest.warns(UserWarning, match="raw counts"):
        hd.tl.mean_test(two_groups(x.round(), 50), "group")
    for same in (np.full_like(x, 0.1), np.full_like(x, 1e4 / 3)):
        with pytest.raises(ValueError, match=NO_VARIATION):
            hd.tl.mean_test(two_groups(same, 50), "group")
    for scale in (1e-60, 1e45, 1e200):
        with pytest.raises(ValueError, match="Rescale"):
            hd.tl.mean_test(two_groups(x * scale, 50), "group")
    x[17, 3] = np.nan
    with pytest.raises(ValueError, match=r"cell17.*g3"):
        hd.tl.mean_test(two_groups(x, 50), "group")
