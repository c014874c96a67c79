import numpy as np
import pytest
from scipy import special, stats

from scanpy_hdtest._nulls.tails import Distribution, log_positive


@pytest.mark.parametrize(("df1", "df2"), [(1, 1), (1, 2), (1, 4), (3, 17), (40, 4000), (2000, 100_000)])
@pytest.mark.parametrize("tail", [0.999, 0.6, 0.05, 1e-6, 1e-40])
def test_weighted_chi_squares_give_the_f_distribution(df1, df2, tail):
    value = df2 / df1 * (1 / special.betaincinv(df2 / 2, df1 / 2, tail) - 1)
    found = log_positive(np.array([1 / df1, -value / df2]), np.array([df1, df2], dtype=float))
    assert np.exp(found) == pytest.approx(stats.f.sf(value, df1, df2), rel=1e-7, abs=0)


def test_weighted_chi_squares_with_a_closed_form():
    # With two degrees of freedom each, the sum is a mixture of exponentials.
    weights = np.array([3.0, 1.0, 0.01, -0.5, -7.0, -40.0])
    expected = sum(np.prod([w / (w - other) for other in weights if other != w]) for w in weights[:3])
    assert np.exp(log_positive(weights, np.full(6, 2.0))) == pytest.approx(expected, rel=1e-8)


def test_logs_stay_right_where_the_tail_underflows():
    assert Distribution("chi2", 2).logsf(5000) == pytest.approx(-2500, rel=1e-9)
    assert Distribution("chi2", 1).logsf(4000) == pytest.approx(np.log(2) + special.log_ndtr(-np.sqrt(4000)), rel=1e-9)
    assert Distribution("f", 2, 600).logsf(1e5) == pytest.approx(-300 * np.log1p(2 * 1e5 / 600), rel=1e-9)
    assert Distribution("f", 2, np.inf).logsf(3000) == pytest.approx(-3000, rel=1e-9)
