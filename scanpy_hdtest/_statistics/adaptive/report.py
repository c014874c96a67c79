"""From the findings of each comparison to the rows of the result, and the table of genes beside them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._errors import NotExpressed, Untestable
from ..._limits import MAX_STORED_GENES
from ..._nulls import Calibration
from ..._study import Hypothesis, MatchedSets, Response
from ..._types import Array
from ..correction import adjust
from ..outcome import Outcome
from ..results import Results, Row
from ..statistic import table_order
from .findings import Findings, SetFindings

#: The false discovery rate at which a gene counts as changed.
_CHANGED = 0.05
_N_TOP = 3
#: The numbers that are kept for each gene.
GENE_COLUMNS = ("log2fc", "log2fc_se", "z", "pval", "pval_adj", "pval_fwer")
_PARTS = ("pval_broad", "pval_sparse", "distance", "distance_se")


class Report:
    """Collects findings as they come, in any order."""

    def __init__(self, response: Response, hypotheses: Sequence[Hypothesis], sets: MatchedSets, to_log2: float) -> None:
        self.hypotheses = hypotheses
        self.sets = sets
        self.to_log2 = to_log2
        self.kept = response.genes
        self.names = response.names
        self.rows: dict[tuple[int, int], Row] = {}
        self.genes: dict[int, dict[str, Array]] = {}
        self.n_tested: dict[int, int] = {}
        self.most_genes = MAX_STORED_GENES // max(sum(not hypothesis.refusal for hypothesis in hypotheses), 1)
        for i, hypothesis in enumerate(hypotheses):
            if hypothesis.refusal:
                self.add(i, hypothesis.refusal)

    def add(self, i: int, findings: Findings | Untestable) -> None:
        hypothesis = self.hypotheses[i]
        outcomes: Sequence[Outcome | Untestable]
        if isinstance(findings, Untestable):
            outcomes = [findings] * len(self.sets.genes)
        else:
            genes: dict[str, Array] = {
                "gene": np.searchsorted(self.kept, findings.genes).astype(np.int32),
                "log2fc": self.to_log2 * findings.log2fc,
                "log2fc_se": self.to_log2 * findings.log2fc_se,
                "z": findings.z,
                "pval": findings.gene_pval,
                "pval_adj": findings.gene_pval_adj,
                "pval_fwer": findings.gene_pval_fwer,
            }
            # The strongest first. Fold changes order the genes whose z has reached its ceiling.
            order = np.lexsort((-np.abs(findings.log2fc), -np.abs(findings.z)))
            outcomes = self._outcomes(hypothesis, findings, {name: values[order] for name, values in genes.items()})
            self.genes[i] = {name: values[order[: self.most_genes]] for name, values in genes.items()}
            self.n_tested[i] = len(order)
        for number, (name, outcome) in enumerate(zip(self.sets.genes, outcomes, strict=True)):
            self.rows[i, number] = Row(hypothesis, name, outcome)

    def _outcomes(
        self, hypothesis: Hypothesis, findings: Findings, genes: dict[str, Array]
    ) -> list[Outcome | Untestable]:
        n_units = int(hypothesis.sizes.sum()) if findings.units is None else len(findings.units)
        signed = len(hypothesis.sides) <= 2
        sides = {"n_group": findings.n_group, "n_reference": findings.n_reference}
        if findings.sets is None:
            calibration = _calibration(findings.null, findings.pval, findings.n_resamples, findings.null_quantiles)
            extras = {name: float(getattr(findings, name)) for name in _PARTS}
            extras |= self._leading(genes, np.arange(len(findings.genes)), signed) | sides
            n_genes = len(findings.genes)
            notes = [*findings.notes, findings.pval_note]
            return [Outcome("adaptive", n_units, n_genes, findings.statistic, calibration, None, notes, extras)]
        rank = np.full(len(self.kept), -1)
        rank[genes["gene"]] = np.arange(len(findings.genes))
        outcomes: list[Outcome | Untestable] = []
        for number, members in enumerate(self.sets.genes.values()):
            ranks = np.sort(rank[members])
            leading = self._leading(genes, ranks[ranks >= 0], signed) | sides
            notes = findings.notes
            if (n_tested := findings.sets.n_genes[number]) < self.sets.params["min_genes"]:
                notes = [*notes, f"Only {n_tested} of the set's {len(members)} genes had enough data to be tested."]
            outcomes.append(_set_outcome(findings.sets, number, findings.null, n_units, notes, leading))
        return outcomes

    def _leading(self, genes: dict[str, Array], ranks: Array, signed: bool) -> dict[str, Any]:
        """`n_changed` and `top_genes`, of the genes at these ascending ranks."""
        top = [
            self.names[genes["gene"][rank]] + ((" (+)" if genes["z"][rank] > 0 else " (-)") if signed else "")
            for rank in ranks[:_N_TOP]
        ]
        return {"n_changed": int((genes["pval_adj"][ranks] < _CHANGED).sum()), "top_genes": ", ".join(top)}

    def results(self, corr_method: str) -> Results:
        rows = [self.rows[key] for key in table_order(self.rows, self.hypotheses)]
        if not self.genes:
            return Results(rows)
        further = {"genes": self._stored_genes()}
        if self.sets.are_given:
            extras = [row.outcome.extras for row in rows if isinstance(row.outcome, Outcome)]
            adjusted = adjust(np.array([own["pval_enrichment"] for own in extras]), corr_method)
            for own, pval in zip(extras, adjusted.tolist(), strict=True):
                own["pval_enrichment_adj"] = pval
            members = list(self.sets.genes.values())
            further["gene_sets"] = {
                "names": np.array(list(self.sets.genes), dtype=object),
                "genes": np.concatenate(members).astype(np.int32),
                "starts": np.cumsum([0, *map(len, members)]),
            }
        return Results(rows, further)

    def _stored_genes(self) -> dict[str, Any]:
        """Labels and names are kept once, and the comparisons' genes one after another, from `starts`."""
        keys = sorted(self.genes)
        tables = [self.genes[key] for key in keys]
        stored = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
        for label in ("split", "group", "reference"):
            stored[label] = np.array([getattr(self.hypotheses[key], label) for key in keys], dtype=object)
        stored["n_tested"] = np.array([self.n_tested[key] for key in keys])
        return stored | {"names": self.names, "starts": np.cumsum([0, *(len(table["gene"]) for table in tables)])}


def _calibration(null: str, pval: float, n_resamples: int, quantiles: Array | None = None) -> Calibration:
    return Calibration(null, float(pval), math.log(pval), int(n_resamples), quantiles=quantiles)


def _set_outcome(
    sets: SetFindings, at: int, null: str, n_units: int, notes: list[str], leading: dict[str, Any]
) -> Outcome | Untestable:
    if math.isnan(sets.pval[at]):
        return (Untestable if sets.n_genes[at] else NotExpressed)(sets.note[at])
    extras = {name: float(getattr(sets, name)[at]) for name in _PARTS} | leading
    extras |= {name: float(getattr(sets, name)[at]) for name in ("enrichment", "pval_enrichment")}
    quantiles = sets.null_quantiles[at]
    calibration = _calibration(null, sets.pval[at], sets.n_resamples[at], quantiles)
    statistic = float(sets.statistic[at])
    return Outcome(
        "adaptive", n_units, int(sets.n_genes[at]), statistic, calibration, None, [*notes, sets.note[at]], extras
    )
