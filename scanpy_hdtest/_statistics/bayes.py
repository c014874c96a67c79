"""The Bayes-factor MANOVA of Zoh (2022): an ensemble of random projections, and its calibrated null."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from .._errors import Untestable
from .._nulls import FEW_RELABELLINGS, UNEQUAL_SIZES, Null, differ_in_size, relabellings
from .._types import Array
from . import bayes_theory as theory
from .bayes_ensemble import Ensemble, tally_shares
from .correction import adjust
from .outcome import Outcome

BAYES_NULLS = ("auto", "asymptotic", "permutation", "rotation")
_RESAMPLES = 999
# Beside a calibrated p-value, the paper's null is simulated this many times.
_BESIDE = 199


@dataclass(eq=False)
class BayesOutcome(Outcome):
    simulated_pval: float = math.nan
    #: For each pair of groups, in the order of `itertools.combinations`.
    pairs: dict[str, Array] = field(default_factory=dict)
    #: Pairs × projections.
    log_bayes_factors: Array = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def pval_asymptotic(self) -> float:
        return self.simulated_pval


def bayes_manova(ensemble: Ensemble, null: Null) -> BayesOutcome:
    settings = ensemble.settings
    comparisons = ensemble.comparisons
    n_units = len(ensemble.rows)
    paired = ensemble.blocks is not None
    kind = null.kind
    notes = []
    if paired and kind == "asymptotic":
        raise Untestable("The paper's null is for independent groups, and these share samples; use null='auto'.")
    # Holm multiplies the least p-value by the number of pairs, so more pairs need more resamples.
    n_resamples = null.n_resamples or min(max(_RESAMPLES, 200 * len(comparisons) - 1), 9_999)
    pair_pvals = None
    if not ensemble.on_gram and not paired and kind in ("auto", "asymptotic"):
        f, calibration = ensemble.on_scatter(null.n_resamples or _RESAMPLES if kind == "auto" else 1)
        notes += ["Too many units to permute: pval comes from a fitted normal model."] * (kind == "auto")
    else:
        if kind == "auto":
            fewest = min(relabellings(c.design).count for c in comparisons)
            kind = "permutation" if fewest >= FEW_RELABELLINGS else "rotation"
        f, found = ensemble.on_units(None if kind == "asymptotic" else kind, n_resamples)
        if found:
            notes += [UNEQUAL_SIZES] * (not paired and differ_in_size(np.array(ensemble.sizes)))
            pair_pvals = adjust(np.array([each.pval for each in found]), "holm")
            calibration = found[int(pair_pvals.argmin())]
        if len(found) > 1 and pair_pvals is not None:
            calibration = replace(
                calibration, pval=pair_pvals.min(), log_pval=math.log(pair_pvals.min()), quantiles=None
            )
    psi = float((f.max(axis=1) >= ensemble.threshold).mean())

    simulated = math.nan
    if paired:
        notes.append("The groups share samples, for which the paper has no null: pval_asymptotic is NaN.")
    else:
        n_draws = (null.n_resamples or _RESAMPLES) if kind == "asymptotic" else _BESIDE
        ensemble.run.reserve(
            8.0 * n_draws * len(ensemble.sizes) * (min(n_units, ensemble.view.n_genes) + 4 * theory.BATCH * ensemble.m),
            f"{n_draws:,} resamples",
            "use fewer groups or resamples",
        )
        sizes = tuple(sorted(ensemble.sizes))
        n_genes = ensemble.view.n_genes
        draws = theory.spherical_null(
            sizes,
            n_genes,
            ensemble.m,
            ensemble.pooled,
            ensemble.threshold,
            settings.n_projections,
            n_draws,
            null.seed,
        )
        published = tally_shares("asymptotic", draws, psi, exact=False)
        simulated = published.pval
        calibration = published if kind == "asymptotic" else calibration

    eta = ensemble.threshold - 1
    dofs = np.concatenate([np.full(len(c.pairs), c.residual_df) for c in comparisons])
    terms = (eta, ensemble.m, dofs, comparisons[0].design.n_contrasts)
    log_factors = theory.log_bayes_factor(f, *terms).T
    pairs = {
        "share": (f >= ensemble.threshold).mean(axis=0),
        "log_bayes_factor": np.median(log_factors, axis=1),
        "gamma": np.exp(theory.log_bayes_factor(ensemble.threshold, *terms)),
        "tau0": np.concatenate([c.n0 for c in comparisons]) / eta,
    }
    if pair_pvals is not None and len(pair_pvals) == f.shape[1]:
        pairs["pval_holm"] = pair_pvals
    strongest = int(np.median(f, axis=0).argmax())
    extras = {"n_components": float(ensemble.m), "f0": ensemble.threshold}
    extras |= {name: float(pairs[name][strongest]) for name in ("gamma", "tau0", "log_bayes_factor")}
    method = f"bayes_{settings.covariance}"
    return BayesOutcome(
        method,
        n_units,
        ensemble.view.n_genes,
        psi,
        calibration,
        None,
        notes,
        extras,
        None,
        simulated,
        pairs,
        log_factors,
    )
