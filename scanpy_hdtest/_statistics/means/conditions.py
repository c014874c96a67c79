"""Whether a hypothesis meets the conditions of a mean test, and which method `"auto"` takes."""

from __future__ import annotations

from dataclasses import replace

from ..._errors import Untestable
from ..._limits import check_group_count
from ..._nulls import Null, choose_for_means, is_separable
from ..._read import Run
from ..._study import Hypothesis
from .methods import METHODS


def check_conditions(hypothesis: Hypothesis, method: str, null: Null, run: Run, n_paired: int = 0) -> Hypothesis:
    """The hypothesis with its method and null. `n_paired` columns are permuted within each subject, if any are."""
    sizes = hypothesis.sizes
    check_group_count(len(sizes))
    if hypothesis.is_one_way:
        n_contrasts = len(sizes) - 1
        dof = sizes - 1
    else:
        weights = hypothesis.design().weights
        n_contrasts = weights.n_contrasts
        dof = weights.dof
    separable = is_separable(sizes, dof)
    if method == "auto":
        method = "chen_qin" if separable and len(sizes) > 1 else "unirep"
    spec = METHODS[method]
    if not spec.pooled and not separable:
        raise Untestable(
            f"{method} needs at least 4 units in each group (more with covariates), and the smallest has "
            f"{sizes.min():.0f}; method='unirep' works with fewer."
        )
    if spec.two_sample and n_contrasts > 1:
        raise Untestable(
            f"{method} compares two groups, not {n_contrasts + 1}; use method='chen_qin' or 'unirep', or test pairs."
        )
    model = hypothesis.model
    if spec.one_sample and not (model is not None and model.basis.shape[1] == 1 and model.weights.plain):
        raise Untestable(f"{method} tests the mean of one sample ('~ 1'); use method='unirep' for other designs.")
    if dof.sum() < 1.5:
        raise Untestable(f"The design leaves {dof.sum():.0f} residual degrees of freedom; a test needs at least 2.")
    hypothesis = choose_for_means(hypothesis, null, run, pooled=spec.pooled, n_paired=n_paired)
    if hypothesis.null == "cumulant" and (dof.sum() if spec.pooled else dof.min()) < 2.25:
        raise Untestable("null='cumulant' needs 3 residual degrees of freedom; use null='rotation'.")
    return replace(hypothesis, method=method)
