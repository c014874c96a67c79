"""Simulated counts, and what a call says about them. Any warning that a test does not expect fails it."""

import warnings

import numpy as np
import pytest

import scanpy_hdtest as hd

from ...helpers import make_adata

N_GENES = 150


def cells(n_donors=12, n_cells=20, seed=0):
    """Donors d0, d1, ... of which the first half are in the group "a". No gene differs."""
    rng = np.random.default_rng(seed)
    donor = np.repeat(np.arange(n_donors), n_cells)
    rates = rng.lognormal(0.3, 1.2, N_GENES) * rng.lognormal(0, 0.15, (n_donors, N_GENES))
    x = rng.poisson(rates[donor] * rng.lognormal(0, 0.2, (len(donor), 1))).astype(float)
    return make_adata(x, donor=[f"d{d}" for d in donor], group=np.where(donor < n_donors // 2, "a", "b"))


def bulk(n_donors=12):
    """A row of summed counts for each donor."""
    return make_adata(
        cells(n_donors).X.reshape(n_donors, -1, N_GENES).sum(axis=1),
        donor=[f"d{d}" for d in range(n_donors)],
        group=np.repeat(["a", "b"], n_donors // 2),
    )


def per_total(x, total=1e4):
    return x * (total / x.sum(axis=1, keepdims=True))


def logged(adata):
    adata = adata.copy()
    adata.X = np.log1p(per_total(adata.X))
    return adata


def compare(adata, groupby="group", **more):
    return hd.tl.compare_groups(adata, groupby, n_resamples=99, out=True, **more)


def mean(adata, groupby="group", **more):
    return hd.tl.mean_test(adata, groupby, null="asymptotic", out=True, **more)


def linear(adata, groupby="group", covariates=None, **more):
    formula = f"~ {groupby}" + (f" + {covariates}" if covariates else "")
    return hd.tl.linear_test(adata, formula, term=groupby, null="asymptotic", out=True, **more)


each_test = pytest.mark.parametrize("test", [compare, mean, linear])


def said(call, *arguments, **more):
    """The messages of a call's warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments, **more)
    return [str(warning.message) for warning in caught]


def assert_same_numbers(found, expected):
    for column in ("n_units", "statistic", "pval"):
        np.testing.assert_allclose(found[column], expected[column], rtol=1e-7)
