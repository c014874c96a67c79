"""`linear_test` against CBU = Θ₀ worked out with explicit matrices."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import scanpy_hdtest as hd

from .. import literal
from ..helpers import assert_same, make_adata, skewed

N, P = 23, 7
ONE = np.ones(N)


@pytest.fixture
def adata():
    """An unbalanced 2 × 3 factorial with a covariate."""
    rows = np.arange(N)
    return make_adata(
        skewed(N, P),
        genotype=np.where(rows < 9, "ko", "wt"),
        dose=pd.Categorical.from_codes(rows % 3, ["none", "low", "high"]),
        age=np.random.default_rng(1).uniform(20, 60, N),
    )


def run(adata, formula, **more):
    return hd.tl.linear_test(adata, formula, **{"method": "greenhouse_geisser", "null": "asymptotic"} | more, out=True)


def dummies(values):
    return pd.get_dummies(np.asarray(values), dtype=float).to_numpy()


def assert_literal(table, y, design, contrast, within=None, theta0=0):
    contrast = np.atleast_2d(contrast)
    hypothesis, error, nu = literal.unirep(
        y, design, contrast, np.eye(y.shape[1]) if within is None else within, theta0
    )
    f, dims = hypothesis / len(contrast) / (np.trace(error) / nu), np.trace(error) ** 2 / (error**2).sum()
    assert table["statistic"].item() == pytest.approx(f, rel=1e-9)
    assert table["pval"].item() == pytest.approx(stats.f.sf(f, len(contrast) * dims, nu * dims), rel=1e-8)


def factorial(adata):
    """Treatment coding: the intercept, wt, low, high, age, and the two interactions."""
    wt, dose = (adata.obs["genotype"] == "wt").to_numpy(float), dummies(adata.obs["dose"].cat.codes)[:, 1:]
    return np.column_stack([ONE, wt, dose, adata.obs["age"], wt[:, None] * dose])


@pytest.mark.parametrize(("term", "columns"), [("genotype:dose", [5, 6]), ("dose : genotype", [5, 6]), ("age", [4])])
def test_a_term_that_no_other_contains(adata, term, columns):
    assert_literal(run(adata, "~ genotype * dose + age", term=term), adata.X, factorial(adata), np.eye(7)[columns])


def test_a_main_effect_is_adjusted_for_all_that_does_not_contain_it(adata):
    design = factorial(adata)
    hypothesis = literal.unirep(adata.X, design[:, :5], np.eye(5)[2:4], np.eye(P))[0]
    _, error, nu = literal.unirep(adata.X, design, np.eye(7)[:1], np.eye(P))
    for formula in ("~ genotype * dose + age", "~ age + C(dose, contr.sum) * genotype"):
        found = run(adata, formula, term="dose")["statistic"].item()
        assert found == pytest.approx(hypothesis / 2 / (np.trace(error) / nu), rel=1e-9)


def test_a_rank_deficient_design(adata):
    adata.obs["months"], adata.obs["line"] = 12 * adata.obs["age"], adata.obs["genotype"].str.upper()
    formula = "~ genotype + line + dose + age + months"
    assert_literal(run(adata, formula, term="dose"), adata.X, factorial(adata)[:, :5], np.eye(5)[2:4])
    assert_literal(run(adata, formula, contrast="age + 12 * months"), adata.X, factorial(adata)[:, :5], np.eye(5)[4])
    with pytest.raises(ValueError, match="confounded"):
        run(adata, formula, term="age")
    with pytest.raises(ValueError, match="not estimable"):
        run(adata, formula, contrast="months")


@pytest.mark.parametrize(
    "contrast",
    [
        "dose[T.high] - dose[T.low]",
        {"dose[T.high]": 1, "dose[T.low]": -1},
        pd.Series({"dose[T.low]": 3, "dose[T.high]": -3}),
        [0, 0, -1, 1, 0],
    ],
)
def test_every_form_of_contrast(adata, contrast):
    table = run(adata, "~ genotype + dose + age", contrast=contrast)
    assert_literal(table, adata.X, factorial(adata)[:, :5], [0, 0, -1, 1, 0])


def test_theta0_and_within(adata):
    rng, design, formula = np.random.default_rng(2), factorial(adata)[:, :5], "~ genotype + dose + age"
    theta0, within = rng.normal(size=(2, P)), rng.normal(size=(P, 3))
    assert_literal(run(adata, formula, term="dose", theta0=theta0), adata.X, design, np.eye(5)[2:4], theta0=theta0)
    table = run(adata, formula, contrast="2 * age", theta0=0.1, within="profile")
    assert_literal(table, adata.X, design, np.eye(5)[4], linalg.helmert(P).T)
    basis, scale = np.linalg.qr(within)
    table = run(adata, formula, term="dose", within=within, theta0=theta0[:, :3])
    assert_literal(table, adata.X, design, np.eye(5)[2:4], basis, theta0[:, :3] @ np.linalg.inv(scale))
    table = run(adata, formula, term="dose", theta0=theta0, gene_sets={"set": ["g5", "g1"]}, min_genes=2)
    assert_literal(table, adata.X[:, [1, 5]], design, np.eye(5)[2:4], theta0=theta0[:, [1, 5]])


def test_the_intercept_is_the_mean(adata):
    assert_literal(run(adata, "~ 1", theta0=3), adata.X, ONE[:, None], [1], theta0=3)


def test_a_column_with_a_space_and_a_function_of_one(adata):
    adata.obs["cell line"] = adata.obs["genotype"]
    design = np.column_stack([factorial(adata)[:, :2], np.log(adata.obs["age"])])
    for name in ("`cell line`", "C(`cell line`)"):
        assert_literal(run(adata, f"~ {name} + np.log(age)", term="cell line"), adata.X, design, [0, 1, 0])


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("age", "scale(age)"),
        ("age", "center(age)"),
        ("age", "poly(age, degree=1)"),
        ("age", "I(age / 10)"),
        ("age", "Q('age')"),
        ("pct.mt", "pct.mt"),
        ("pct.mt", "I(2 * `pct.mt`)"),
        ("scale", "scale"),
    ],
)
def test_a_column_is_found_however_the_formula_reads_it(adata, name, formula):
    design = factorial(adata)[:, [0, 4]]
    adata.obs = adata.obs.rename(columns={"age": name})
    assert_literal(run(adata, f"~ {formula}"), adata.X, design, [0, 1])


def test_a_covariate_far_from_zero(adata):
    adata.obs["age"] = adata.obs["age"].round()
    adata.obs["second"] = 1.7e10 + adata.obs["age"]
    for term, columns in (("second", [4]), ("dose", [2, 3])):
        table = run(adata, "~ genotype + dose + second", term=term)
        assert_literal(table, adata.X, factorial(adata)[:, :5], np.eye(5)[columns])


@pytest.fixture
def visits():
    """Nine subjects in two arms, each seen three times, in no order."""
    subject, time = np.divmod(np.random.default_rng(0).permutation(27), 3)
    return make_adata(skewed(27, P), subject=subject, time=time, arm=np.where(subject < 4, "drug", "placebo"))


@pytest.mark.parametrize("term", ["arm", "Intercept"])
def test_within_as_a_column_of_repeated_measures(visits, term):
    wide = visits.X[np.lexsort((visits.obs["time"], visits.obs["subject"]))].reshape(9, 3 * P)
    arm = np.arange(9) < 4
    table = run(visits, "~ arm", term=term, within="time", sample_key="subject")
    design, within = np.column_stack([np.ones(9), arm - arm.mean()]), np.kron(linalg.helmert(3).T, np.eye(P))
    assert_literal(table, wide, design, [term != "arm", term == "arm"], within)
    assert table["n_units"].item() == 9


def test_a_sample_with_several_units_is_a_block(visits):
    design = np.hstack([dummies(visits.obs["time"])[:, 1:], dummies(visits.obs["subject"])])
    for formula in ("~ C(time)", "~ C( time ) + arm"):
        assert_literal(run(visits, formula, term="time", sample_key="subject"), visits.X, design, np.eye(11)[:2])
    with pytest.raises(ValueError, match="does not vary within samples"):
        run(visits, "~ C(time) + arm", term="arm", sample_key="subject")


def test_a_number_is_not_taken_for_a_factor_of_a_longer_name(visits):
    visits.obs["time_zone"] = visits.obs["arm"]
    with pytest.raises(ValueError, match="'time' varies within sample"):
        run(visits, "~ C(time_zone) + time", term="time_zone", sample_key="subject", min_cells=1)


def test_each_split_has_its_own_design(adata):
    adata = adata[(adata.obs["genotype"] == "wt") | (adata.obs["dose"] == "low")]
    with pytest.warns(UserWarning, match="For ko / dose: The term 'dose' is constant"):
        table = run(adata, "~ dose", split_by="genotype")
    assert table["statistic"][1] == run(adata, "~ dose", mask_obs=adata.obs["genotype"] == "wt")["statistic"].item()


def test_twenty_thousand_genes_of_ten_samples():
    y, dose = skewed(10, 20_000), np.arange(10.0)
    table = run(make_adata(y, dose=dose), "~ dose", memory_limit="20MB")
    # Rotating the genes changes nothing, and brings them down to ten.
    rotated = y @ np.linalg.svd(y, full_matrices=False)[2].T
    assert_literal(table, rotated, np.column_stack([np.ones(10), dose]), [0, 1])


def test_one_factor_is_the_mean_test(adata):
    columns = ["statistic", "pval", "n_units"]
    expected = hd.tl.mean_test(adata, "dose", method="unirep", null="asymptotic", out=True)
    assert_same(run(adata, "~ dose", method="unirep")[columns], expected[columns])


@pytest.mark.parametrize(
    ("formula", "more", "cause"),
    [
        ("~ dose +", {}, "cannot parse"),
        ("age ~ dose", {}, "one right-hand side"),
        ("~ dose + age", {}, "Say what to test"),
        ("~ dose", {"term": "dose", "contrast": [0, 1, 0]}, "not both"),
        ("~ dose", {"contrast": "dose[T.medium]"}, "the design's columns are 'Intercept', 'dose"),
        ("~ dose", {"contrast": "dose[T.low] = 1"}, "other values with theta0"),
        ("~ dose", {"contrast": [1, 0]}, "a weight for each"),
        ("~ dose", {"theta0": np.zeros((3, P))}, r"shape \(2, 7\)"),
        ("~ dose", {"within": np.eye(3)}, "a row for each of the 7 genes"),
        ("~ dose", {"within": "genotype"}, "needs sample_key"),
        ("~ np.log(age - 40)", {}, "formula"),
        ("~ square(age)", {}, "'square' is not defined"),
    ],
)
def test_a_mistake_is_explained(adata, formula, more, cause):
    with pytest.raises(ValueError, match=cause):
        run(adata, formula, **more)
