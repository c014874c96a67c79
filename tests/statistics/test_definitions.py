"""Each fast formula against its literal definition."""

from itertools import combinations

import numpy as np
import pytest
from scipy import linalg, stats

import scanpy_hdtest as hd
from tests import literal
from tests.helpers import skewed


def close(value):
    return pytest.approx(value, rel=1e-10)


def samples(*sizes, p=9):
    return [skewed(n, p, seed) + 0.3 * seed for seed, n in enumerate(sizes)]


def centring(*sizes):
    return linalg.block_diag(*(np.eye(size) - 1 / size for size in sizes))


@pytest.mark.parametrize("sizes", [(4, 4), (5, 7), (4, 6, 5)])
def test_chen_qin(sizes):
    groups = samples(*sizes)
    result = hd.stats.chen_qin(*groups)
    distance = np.mean([literal.u_distance_sq(x, y) for x, y in combinations(groups, 2)])
    assert result.statistic == close(literal.chen_qin(*groups))
    assert result.distance_sq == close(distance)
    assert result.effect_size == close(distance / np.mean([np.trace(np.cov(x.T)) for x in groups]))


@pytest.mark.parametrize("sizes", [(5,), (2, 3), (1, 2, 1, 3), (30,), (20, 1, 9)])
def test_mean_matrix(sizes):
    tensor = skewed(6, 7 * sum(sizes)).reshape(6, 7, -1)
    result = hd.stats.mean_matrix_test(tensor, np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]))
    assert (result.statistic, result.distance_sq) == close(literal.mean_matrix(tensor, centring(*sizes)))


def test_mean_matrix_transposed_known_and_offset():
    tensor, known = skewed(6, 28).reshape(6, 7, 4), skewed(7, 4, 1)
    transposed = hd.stats.mean_matrix_test(tensor, gene_groups=[[0, 1, 2], [4, 5, 6]])
    assert transposed.statistic == close(literal.mean_matrix(tensor.swapaxes(1, 2), centring(3, 1, 3))[0])
    assert hd.stats.mean_matrix_test(tensor, mean=known).statistic == close(
        literal.mean_matrix(tensor - known, np.eye(4))[0]
    )
    shifted = tensor.copy()
    shifted[:, :, 0] -= known[:, 0]
    found = hd.stats.mean_matrix_test(tensor, [[0, 1]], offset={0: known[:, 0]})
    assert found.statistic == close(literal.mean_matrix(shifted, centring(2, 1, 1))[0])


def test_mean_matrix_estimate():
    tensor = skewed(6, 35).reshape(6, 7, 5)
    by_columns = hd.stats.mean_matrix_estimate(tensor, [[0, 1], [3, 4]])
    np.testing.assert_allclose(by_columns, tensor.mean(axis=0) @ (np.eye(5) - centring(2, 1, 2)))
    by_genes = hd.stats.mean_matrix_estimate(tensor, gene_groups=[range(7)])
    np.testing.assert_allclose(by_genes, np.tile(tensor.mean(axis=(0, 1)), (7, 1)))


def test_mean_matrix_power_matches_simulation():
    rng, shift = np.random.default_rng(0), np.array([0, 0, 0.11])
    rejected = [hd.stats.mean_matrix_test(rng.normal(size=(40, 200, 3)) + shift).pvalue < 0.05 for _ in range(600)]
    power = hd.stats.mean_matrix_power(40, 200 * ((shift - shift.mean()) ** 2).sum(), 200 * 2)
    assert np.mean(rejected) == pytest.approx(power, abs=3 * np.sqrt(power * (1 - power) / 600))


def test_mean_matrix_groups_are_the_separate_tests():
    tensor = np.random.default_rng(0).normal(size=(15, 60, 5)) + np.array([0, 1, 0, 2, 1])
    found = hd.stats.mean_matrix_groups(tensor, alpha=0.001)
    assert found.groups == [[0, 2], [1, 4], [3]]
    assert found.overall.statistic == close(hd.stats.mean_matrix_test(tensor).statistic)
    assert found.final.statistic == close(hd.stats.mean_matrix_test(tensor, found.groups).statistic)
    for pair, result in found.pairs.items():
        assert result.statistic == close(hd.stats.mean_matrix_test(tensor, [pair]).statistic)
    expected = stats.false_discovery_control([result.pvalue for result in found.pairs.values()])
    assert list(found.pvalues_adjusted.values()) == close(expected.tolist())


def test_columns_are_joined_only_if_every_pair_is_unrejected():
    noise = np.random.default_rng(0).normal(size=(30, 100, 3))
    # With the noise centred, each pair's z is known: about 1 for neighbours and 11 for the two ends.
    tensor = noise - noise.mean(axis=0) + np.array([0, 0.27, 0.545])
    found = hd.stats.mean_matrix_groups(tensor)
    assert [pval < 0.05 for pval in found.pvalues_adjusted.values()] == [False, True, False]
    assert sorted(map(len, found.groups)) == [1, 2]


def test_two_sample_tests():
    x, y = samples(8, 11, p=30)
    (s, nu), p = literal.pooled(x, y), 30
    d = (x.mean(axis=0) - y.mean(axis=0)) / np.sqrt(1 / 8 + 1 / 11)
    t1, t2, a2 = np.trace(s), np.trace(s @ s), literal.a2(s, nu)
    dempster = hd.stats.dempster(x, y)
    assert dempster.statistic == close(d @ d / t1)
    assert dempster.df == (int(t1**2 / a2), int(nu * t1**2 / a2))
    scale = np.sqrt(2 * nu * (nu + 1) / ((nu - 1) * (nu + 2)) * (t2 - t1**2 / nu))
    assert hd.stats.bai_saranadasa(x, y).statistic == close((d @ d - t1) / scale)
    r2 = (s**2 / np.outer(s.diagonal(), s.diagonal())).sum()
    scale = np.sqrt(2 * (r2 - p**2 / nu) * (1 + r2 / p**1.5))
    assert hd.stats.srivastava_du(x, y).statistic == close((d**2 @ (1 / s.diagonal()) - nu * p / (nu - 2)) / scale)


@pytest.mark.parametrize(
    ("blocks", "expected"),
    [
        (None, [range(11), range(11, 22), range(22, 25)]),
        (10, [range(10), range(10, 20), range(20, 25)]),
        ([range(0, 24, 2), range(1, 23, 2)], [range(0, 24, 2), range(1, 23, 2), [23], [24]]),
    ],
)
def test_block_hotelling(blocks, expected):
    (x, y), nu = samples(8, 11, p=25), 17
    q = np.array([len(block) for block in expected])
    total = sum(literal.t_squared(x[:, block], y[:, block]) for block in expected)
    variance = (2 * nu**2 * (nu - 1) * q / ((nu - q - 1) ** 2 * (nu - q - 3))).sum()
    found = hd.stats.block_hotelling(x, y, blocks=blocks)
    assert found.statistic == close((total - (nu * q / (nu - q - 1)).sum()) / np.sqrt(variance))


def test_blocks_found_from_correlations():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(80, 3))[:, np.arange(12) % 3] + 0.2 * rng.normal(size=(80, 12))
    found = hd.stats.block_hotelling(values[:40], values[40:], blocks="correlation")
    given = hd.stats.block_hotelling(
        values[:40], values[40:], blocks=[range(i, 12, 3) for i in range(3)], null="permutation"
    )
    assert found.null == "permutation"
    assert (found.statistic, found.pvalue) == close((given.statistic, given.pvalue))


def test_hotelling():
    x, y = samples(8, 11, p=5)
    f = literal.t_squared(x, y) * (17 - 5 + 1) / (17 * 5)
    for result in (hd.stats.hotelling(x, y), hd.stats.block_hotelling(x, y)):
        assert (result.statistic, result.pvalue) == close((f, stats.f.sf(f, 5, 13)))
    assert hd.stats.hotelling(x[:, :1], y[:, :1]).pvalue == close(stats.ttest_ind(x[:, 0], y[:, 0]).pvalue)


@pytest.mark.parametrize("within", ["none", "profile", "matrix"])
@pytest.mark.parametrize("n", [12, 400])
def test_linear_hypothesis(within, n):
    rng, y = np.random.default_rng(1), skewed(n, 20)
    # Rank deficient: an intercept and all three groups, with a covariate.
    design = np.column_stack([np.ones(n), np.eye(3)[np.arange(n) % 3], rng.normal(size=n)])
    contrast = np.array([[0, 1, -1, 0, 0], [0, 1, 0, -1, 0.5]])
    given = {"none": None, "profile": "profile", "matrix": rng.normal(size=(20, 6))}[within]
    u = linalg.orth(given) if within == "matrix" else linalg.helmert(20).T if given else np.eye(20)
    shift, b = 0.1 * rng.normal(size=(2, 20)), u.shape[1]
    between, error, nu = literal.unirep(y, design, contrast, u, shift @ u)
    f, plain = between / 2 / (np.trace(error) / nu), np.trace(error) ** 2 / (b * np.trace(error @ error))
    unbiased, nu_a = ((nu + 1) * b * plain - 2) / (b * (nu - b * plain)), nu - 1 + nu * (nu - 1) / 2
    epsilons = {
        "unirep": np.clip(unbiased * (nu_a - 2) * (nu_a - 4) / nu_a**2, 1 / b, 1),
        "unirep_t1": min(unbiased, 1),
        "greenhouse_geisser": plain,
        "uncorrected": 1,
        "lower_bound": 1 / b,
    }
    options = {"within": given, "theta0": shift @ given if within == "matrix" else shift}
    for method, epsilon in epsilons.items():
        result = hd.stats.linear_test(y, design, contrast, method=method, **options)
        assert (result.statistic, *result.df) == close((f, 2 * b * epsilon, nu * b * epsilon))
    z = (between - 2 * np.trace(error) / nu) / np.sqrt(4 * literal.a2(error / nu, nu) * (1 + 2 / nu))
    assert hd.stats.linear_test(y, design, contrast, method="srivastava_fujikoshi", **options).statistic == close(z)


def test_ahmad_werner_brunner():
    y = skewed(7, 20) - 3
    k, off = y @ y.T, ~np.eye(7, dtype=bool)
    value = 7 * y.mean(axis=0) @ y.mean(axis=0) / k.diagonal().mean()
    df = np.outer(k.diagonal(), k.diagonal())[off].sum() / (k[off] ** 2).sum() * 7 / 6
    result = hd.stats.ahmad_werner_brunner(y)
    assert (result.statistic, result.pvalue) == close((value, stats.chi2.sf(df * value, df)))


def test_unirep_exact_law():
    eigenvalues, rng = np.array([5, 2, 1, 0.1]), np.random.default_rng(0)
    ratios = (rng.chisquare(2, (200_000, 4)) @ eigenvalues / 2) / (rng.chisquare(6, (200_000, 4)) @ eigenvalues / 6)
    for value in (0.5, 2, 5):
        exact = hd.stats.unirep_sf(value, eigenvalues, 2, 6)
        assert (ratios > value).mean() == pytest.approx(exact, abs=3 * np.sqrt(exact * (1 - exact) / len(ratios)))


def b(v, rows, cols, n):
    return ((v[rows, cols] ** 2).sum() - np.trace(v[rows, rows]) * np.trace(v[cols, cols]) / n) / ((n - 1) * (n + 2))


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("sizes", [(6, 8), (150, 200)])
def test_independence(scale, sizes):
    x, y = samples(*sizes, p=20)
    s, n = literal.pooled(x, y)
    v = n * (s / np.sqrt(np.outer(s.diagonal(), s.diagonal())) if scale else s)
    one, two = slice(6), slice(6, 20)
    found = hd.stats.independence_test(np.vstack([x, y]), range(6), groups=np.repeat(["a", "b"], sizes), scale=scale)
    assert found.statistic == close(n * b(v, one, two, n) / np.sqrt(2 * b(v, one, one, n) * b(v, two, two, n)))


@pytest.mark.parametrize("size", [12, 300])
def test_intraclass(size):
    x, n, m = skewed(size, 20), size - 1, 20
    helmert = linalg.helmert(m, full=True)
    w, one, two = helmert @ (n * np.cov(x.T)) @ helmert.T, slice(1), slice(1, m)
    f1 = b(w, one, two, n) / np.sqrt(2 * w[0, 0] ** 2 * b(w, two, two, n) / ((n - 1) * (n + 2)))
    rho = (np.trace(w[two, two]) / n) ** 2 / ((m - 1) * b(w, two, two, n))
    for variant, f2 in (("printed", (1 - rho) / 2), ("tabulated", (1 / rho - 1) / 2)):
        assert hd.stats.intraclass_test(x, variant=variant).statistic == close(n * (f1 + f2) / np.sqrt(2))


def test_likelihood_ratios():
    x, m = skewed(25, 6), 6
    s, det = np.cov(x.T), np.linalg.det
    chi2 = -(25 - 3 - m / 2) * np.log(det(s) / det(s[:2, :2]) / det(s[2:, 2:]))
    result = hd.stats.independence_test(x, [0, 1], method="likelihood_ratio")
    assert (result.statistic, result.pvalue) == close((chi2, stats.chi2.sf(chi2, 8)))
    assert hd.stats.independence_test(x, [0, 1], method="likelihood_ratio_normal").statistic == close((chi2 - 8) / 4)
    variance, covariance = s.diagonal().mean(), s[~np.eye(m, dtype=bool)].mean()
    fitted = covariance + (variance - covariance) * np.eye(m)
    chi2 = -(23 - m * (m + 1) ** 2 * (2 * m - 3) / (6 * (m - 1) * (m**2 + m - 4))) * np.log(det(s) / det(fitted))
    result = hd.stats.intraclass_test(x, method="likelihood_ratio")
    assert (result.statistic, *result.df) == close((chi2, 19))


def test_equal_covariances():
    x, y, z = samples(5, 7, 6)
    ux, uy = literal.u_trace_sq(x), literal.u_trace_sq(y)
    expected = (ux + uy - 2 * literal.u_trace_cross(x, y)) / (2 * ux / 7 + 2 * uy / 5)
    assert hd.stats.li_chen(x, y).statistic == close(expected)
    each = [literal.pooled(sample) for sample in (x, y, z)]
    pairs = list(combinations(each, 2))
    distance = sum(literal.a2(*one) + literal.a2(*two) - 2 * np.trace(one[0] @ two[0]) for one, two in pairs)
    spread = sum((1 / one[1] + 1 / two[1]) ** 2 for one, two in pairs) + 2 * sum(1 / nu**2 for _, nu in each)
    assert hd.stats.schott(x, y, z).statistic == close(
        distance / (2 * literal.a2(*literal.pooled(x, y, z)) * np.sqrt(spread))
    )


@pytest.mark.parametrize("sizes", [(9, 14), (9, 14, 11, 8), (150, 300), (150, 100, 200)])
def test_cumulant_null(sizes):
    groups = [skewed(sum(sizes), 12)[part] for part in np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])]
    assert hd.stats.chen_qin(*groups, null="cumulant").pvalue == close(literal.cumulant_pvalue(*groups))
    (s, nu), q = literal.pooled(*groups), len(sizes) - 1
    t1, t2, t3 = (np.trace(np.linalg.matrix_power(s, power)) for power in (1, 2, 3))
    a3 = nu**4 * (t3 - 3 * t1 * t2 / nu + 2 * t1**3 / nu**2) / ((nu - 1) * (nu - 2) * (nu + 2) * (nu + 4))
    df = 8 * (2 * q * (1 + q / nu) * literal.a2(s, nu)) ** 3 / (8 * q * (1 - q**2 / nu**2) * a3) ** 2
    expected = stats.chi2.sf(df + hd.stats.srivastava_fujikoshi(*groups).statistic * np.sqrt(2 * df), df)
    assert hd.stats.unirep(*groups, null="cumulant").pvalue == close(expected)
