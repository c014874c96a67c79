"""Statistics written straight from their definitions, with no shortcut that the package uses."""

from itertools import combinations, permutations

import numpy as np


def u_trace_sq(x):
    """The two-, three- and four-fold sums that estimate tr Σ² (T_N of Touloumis et al.)."""
    k, units = x @ x.T, range(len(x))
    two = np.mean([k[i, j] ** 2 for i, j in permutations(units, 2)])
    three = np.mean([k[i, j] * k[i, m] for i, j, m in permutations(units, 3)])
    four = np.mean([k[i, j] * k[m, n] for i, j, m, n in permutations(units, 4)])
    return two - 2 * three + four


def u_trace_cross(x, y):
    """The four-fold sum that estimates tr(Σ₁Σ₂)."""
    pairs = [list(permutations(range(len(z)), 2)) for z in (x, y)]
    return np.mean([((x[i] - x[j]) @ (y[m] - y[n])) ** 2 / 4 for i, j in pairs[0] for m, n in pairs[1]])


def u_mean_sq(x):
    return np.mean([x[i] @ x[j] for i, j in permutations(range(len(x)), 2)])


def u_distance_sq(x, y):
    return u_mean_sq(x) + u_mean_sq(y) - 2 * np.mean([a @ b for a in x for b in y])


def mean_matrix(tensor, projector):
    y, n = (tensor @ projector).reshape(len(tensor), -1), len(tensor)
    return u_mean_sq(y) / np.sqrt(2 * u_trace_sq(y) / (n * (n - 1))), u_mean_sq(y)


def chen_qin(*samples):
    """Σ nᵢnⱼ‖μᵢ − μⱼ‖²/N over pairs, as a U-statistic, over its null standard deviation."""
    total = sum(map(len, samples))
    value = sum(len(x) * len(y) / total * u_distance_sq(x, y) for x, y in combinations(samples, 2))
    variance = sum(2 * (1 - len(x) / total) ** 2 * len(x) / (len(x) - 1) * u_trace_sq(x) for x in samples)
    variance += sum(4 * len(x) * len(y) / total**2 * u_trace_cross(x, y) for x, y in combinations(samples, 2))
    return value / np.sqrt(variance)


def pooled(*samples):
    """The pooled covariance and its degrees of freedom."""
    nu = sum(len(x) - 1 for x in samples)
    return sum((len(x) - 1) * np.atleast_2d(np.cov(x.T)) for x in samples) / nu, nu


def a2(s, nu):
    return nu**2 * (np.trace(s @ s) - np.trace(s) ** 2 / nu) / ((nu - 1) * (nu + 2))


def t_squared(x, y):
    d = x.mean(axis=0) - y.mean(axis=0)
    return d @ np.linalg.solve(pooled(x, y)[0], d) / (1 / len(x) + 1 / len(y))


def unirep(y, design, contrast, within, theta0=0):
    """tr S_h, the error sum-of-squares matrix, and ν, for an orthonormal `within`."""
    inverse = np.linalg.pinv(design.T @ design)
    coefficients = inverse @ design.T @ y
    theta = contrast @ coefficients @ within - theta0
    residuals = (y - design @ coefficients) @ within
    hypothesis = theta.T @ np.linalg.solve(contrast @ inverse @ contrast.T, theta)
    return np.trace(hypothesis), residuals.T @ residuals, len(y) - np.linalg.matrix_rank(design)


def cumulant_pvalue(*samples):
    """The three-cumulant chi-square for Chen–Qin, from the groups' covariance matrices."""
    from scipy import stats

    n = np.array([len(x) for x in samples], dtype=float)
    nu, k, tr = n - 1, len(n), np.trace
    s, means = [np.cov(x.T) for x in samples], np.array([x.mean(axis=0) for x in samples])
    c = np.column_stack([np.eye(k - 1), -np.ones(k - 1)])
    h = c.T @ np.linalg.solve(c / n @ c.T, c)
    a = h / np.sqrt(np.outer(n, n))
    value, k2, k3 = tr(means.T @ h @ means), 0.0, 0.0
    for i, x in enumerate(samples):
        t1, t2, t3 = tr(s[i]), tr(s[i] @ s[i]), tr(s[i] @ s[i] @ s[i])
        q = (((x - means[i]) ** 2).sum(axis=1) ** 2).sum() / nu[i]
        u2 = nu[i] * (nu[i] * (n[i] - 2) * t2 + t1**2 - n[i] * q) / (n[i] * (n[i] - 2) * (n[i] - 3))
        a3 = nu[i] ** 4 * (t3 - 3 * t1 * t2 / nu[i] + 2 * t1**3 / nu[i] ** 2)
        a3 /= (nu[i] - 1) * (nu[i] - 2) * (nu[i] + 2) * (nu[i] + 4)
        value -= a[i, i] * t1
        k2 += 2 * a[i, i] ** 2 * u2 * n[i] / nu[i]
        k3 += 8 * a[i, i] ** 3 * a3 * n[i] * (n[i] - 2) / nu[i] ** 2
    for i, j in permutations(range(k), 2):
        k2 += 2 * a[i, j] ** 2 * tr(s[i] @ s[j])
        cij = nu[i] * (nu[i] * tr(s[i] @ s[i] @ s[j]) - tr(s[i] @ s[j]) * tr(s[i])) / ((nu[i] - 1) * (nu[i] + 2))
        k3 += 24 * a[i, i] * a[i, j] ** 2 * cij
    for i, j, m in combinations(range(k), 3):
        k3 += 48 * a[i, j] * a[j, m] * a[m, i] * tr(s[i] @ s[j] @ s[m])
    df = 8 * k2**3 / k3**2
    return stats.chi2.sf(df + value * np.sqrt(2 * df / k2), df)
