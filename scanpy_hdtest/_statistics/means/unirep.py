"""The UNIREP tests (Chi et al., 2012): F = (T/a) / (tr S_e/ν), referred to F(abε, νbε).

The tests differ in their estimate of bε, the effective dimension of the response.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from ..._nulls import Distribution
from ..._summaries import Moments, Summary
from .method import Method, f_ratio


def _box(effective_dims: Callable[[Moments], float], summary: Summary) -> Distribution:
    """Box's F approximation."""
    moments = summary.moments
    dims = min(max(effective_dims(moments), 1), moments.n_dims)
    return Distribution("f", moments.weights.n_contrasts * dims, moments.weights.residual_df * dims)


def _greenhouse_geisser(moments: Moments) -> float:
    return float(moments.trace.sum() ** 2 / moments.cross.sum())


def _huynh_feldt(moments: Moments) -> float:
    nu = moments.weights.residual_df
    plain = _greenhouse_geisser(moments)
    return ((nu + 1) * plain - 2) / max(nu - plain, 1e-300)


def _chi_t2(moments: Moments) -> float:
    nu = moments.weights.residual_df
    nu_a = (nu - 1) + nu * (nu - 1) / 2
    return _huynh_feldt(moments) * (nu_a - 2) * (nu_a - 4) / nu_a**2


_EFFECTIVE_DIMS: dict[str, Callable[[Moments], float]] = {
    "unirep": _chi_t2,
    "unirep_t1": _huynh_feldt,
    "greenhouse_geisser": _greenhouse_geisser,
    "uncorrected": lambda moments: moments.n_dims,
    "lower_bound": lambda _: 1,
}
METHODS = {
    name: Method(f_ratio, partial(_box, dims), for_groups=name == "unirep", for_terms=True)
    for name, dims in _EFFECTIVE_DIMS.items()
}
