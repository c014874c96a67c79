"""The statistic ψ: the share of random projections in which some pair of groups reaches the evidence threshold."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
import pandas as pd

from ..._errors import TooLarge, Untestable, attempt, check_alpha, check_choice, check_count
from ..._limits import MAX_BAYES_GROUPS, MAX_PROJECTIONS
from ..._nulls import Calibration, Null, choose_for_projections, guard_by_rank, needs_guard, unguarded_pooling
from ..._read import Run, View, within_allowed_cores
from ..._study import Design, Hypothesis, MatchedSets, Response
from ..._tables import frame
from ..._types import Array
from ..correction import adjust
from ..means.chen_qin import chen_qin
from ..outcome import Outcome
from ..results import Results
from ..statistic import Outcomes, Statistic
from . import theory
from .ensemble import Ensemble, tally_shares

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


@dataclass(frozen=True)
class BayesManova(Statistic):
    covariance: str
    projection: str
    n_projections: int
    n_components: int | None
    alpha: float

    def __post_init__(self) -> None:
        check_choice("covariance", self.covariance, ("pairwise", "pooled"))
        check_choice("projection", self.projection, ("dense", "sparse"))
        check_count("n_projections", self.n_projections, 1, MAX_PROJECTIONS)
        if self.n_components is not None:
            check_count("n_components", self.n_components, 1)
        if check_alpha(self.alpha) > 0.25:
            raise ValueError(f"alpha must be at most 0.25, or the prior's scale is not positive; it is {self.alpha}.")

    def check(self, hypothesis: Hypothesis, null: Null, run: Run) -> Hypothesis:
        n_groups = len(hypothesis.sides)
        if n_groups > MAX_BAYES_GROUPS:
            raise TooLarge(
                f"bayes_manova takes up to {MAX_BAYES_GROUPS} groups, not {n_groups:,}. Choose some with groups."
            )
        if hypothesis.model is not None and null.kind == "asymptotic":
            raise Untestable("The paper's null is for independent groups, and these share samples; use null='auto'.")
        return hypothesis

    def test(self, view: View, genes: Array, hypotheses: Mapping[int, Hypothesis], null: Null, run: Run) -> Outcomes:
        for key, hypothesis in hypotheses.items():
            ensemble = attempt(Ensemble, view, hypothesis, self, run)
            yield key, ensemble if isinstance(ensemble, Untestable) else attempt(_outcome, ensemble, null)

    @within_allowed_cores
    def screen(self, response: Response, hypotheses: Sequence[Hypothesis], sets: MatchedSets, null: Null) -> Results:
        """With a table of the pairs of groups, and their Bayes factors."""
        rows = super().screen(response, hypotheses, sets, null).rows
        tables = []
        factors = []
        for row in rows:
            if isinstance(row.outcome, BayesOutcome):
                group, reference = zip(*combinations(row.hypothesis.names, 2), strict=True)
                labels = {"split": [row.hypothesis.split] * len(group), "gene_set": [row.gene_set] * len(group)}
                tables.append(frame(labels | {"group": group, "reference": reference} | row.outcome.pairs))
                factors.append(row.outcome.log_bayes_factors)
        if not tables:
            return Results(rows)
        return Results(rows, {"pairs": pd.concat(tables, ignore_index=True), "log_bayes_factors": np.vstack(factors)})


def _resampled(ensemble: Ensemble, kind: str, null: Null) -> tuple[Array, Calibration, Array]:
    """Each projection's f for each pair; the least p-value after Holm's correction; and all of those."""
    # Holm multiplies the least p-value by the number of pairs, so more pairs need more resamples.
    n_resamples = null.n_resamples or min(max(_RESAMPLES, 200 * len(ensemble.pools) - 1), 9_999)
    f, found = ensemble.on_units(kind, n_resamples)
    if ensemble.strata is None:
        found = [_guarded(each, ensemble, pool.design, null) for each, pool in zip(found, ensemble.pools, strict=True)]
    pvals = adjust(np.array([each.pval for each in found]), "holm")
    calibration = found[int(pvals.argmin())]
    if len(found) > 1:
        calibration = replace(calibration, pval=pvals.min(), log_pval=math.log(pvals.min()), quantiles=None)
    return f, calibration, pvals


def _guarded(found: Calibration, ensemble: Ensemble, design: Design, null: Null) -> Calibration:
    """The F statistics pool the groups' covariances, and so need the guard that the mean tests have."""
    summary = ensemble.summary(design)
    if null.kind != "auto":
        return replace(found, note=" ".join([*unguarded_pooling(summary.moments), found.note]).strip())
    return guard_by_rank(found, chen_qin, summary, design, null) if needs_guard(found, summary.moments) else found


def _published(ensemble: Ensemble, psi: float, n_draws: int, seed: int) -> Calibration:
    """The paper's null, which simulates spherical data."""
    n_genes = ensemble.view.n_genes
    width = min(len(ensemble.units), n_genes) + 4 * theory.BATCH * ensemble.m
    nbytes = 8.0 * n_draws * len(ensemble.sizes) * width
    ensemble.run.reserve(nbytes, f"{n_draws:,} resamples", "use fewer groups or resamples")
    sizes = tuple(sorted(ensemble.sizes))
    n_projections = ensemble.settings.n_projections
    draws = theory.spherical_null(
        sizes, n_genes, ensemble.m, ensemble.pooled, ensemble.threshold, n_projections, n_draws, seed
    )
    return tally_shares("asymptotic", draws, psi, exact=False)


def _outcome(ensemble: Ensemble, null: Null) -> BayesOutcome:
    settings = ensemble.settings
    pools = ensemble.pools
    n_units = len(ensemble.units)
    paired = ensemble.strata is not None
    kind = choose_for_projections([pool.design for pool in pools], null, ensemble.run, n_units)
    notes = []
    pair_pvals = None
    if kind == "bootstrap":
        f, calibration = ensemble.on_scatter(null.n_resamples or _RESAMPLES)
        notes.append("Too many units to permute: pval comes from a fitted normal model.")
    elif kind == "asymptotic":
        f = ensemble.on_units(None, 0)[0] if ensemble.on_gram else ensemble.on_scatter(1)[0]
    else:
        f, calibration, pair_pvals = _resampled(ensemble, kind, null)
    psi = float((f.max(axis=1) >= ensemble.threshold).mean())

    if paired:
        simulated = math.nan
        notes.append("The groups share samples, for which the paper has no null: pval_asymptotic is NaN.")
    elif kind == "asymptotic":
        calibration = _published(ensemble, psi, null.n_resamples or _RESAMPLES, null.seed)
        simulated = calibration.pval
    else:
        simulated = _published(ensemble, psi, _BESIDE, null.seed).pval

    eta = ensemble.threshold - 1
    dofs = np.concatenate([np.full(len(c.pairs), c.design.residual_df) for c in pools])
    terms = (eta, ensemble.m, dofs, pools[0].design.n_contrasts)
    log_factors = theory.log_bayes_factor(f, *terms).T
    pairs = {
        "share": (f >= ensemble.threshold).mean(axis=0),
        "log_bayes_factor": np.median(log_factors, axis=1),
        "gamma": np.exp(theory.log_bayes_factor(ensemble.threshold, *terms)),
        "tau0": np.concatenate([c.n0 for c in pools]) / eta,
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
