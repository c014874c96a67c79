"""Well-formed data that misleads. The checks say what they saw; they read nothing themselves, and change no number.

`check_design` needs only the annotations. `check_values` works on what the call's own passes left in `run.seen`, and on
the aggregated units. `docs/input.md` lists them all.
"""

from __future__ import annotations

from ..._read import Run
from ..groups import GroupStudy
from ..response import Response
from ..study import Study
from ..subjects import TensorStudy
from .depth import check_depth
from .labels import check_clusters, check_codes, check_joined_labels, check_labels
from .likeness import check_likeness
from .replicates import check_replicates, check_shared_names
from .scale import Kind, judge
from .transform import check_feature_kinds, check_transform
from .units import Units, check_absent_genes, check_copies, check_empty


def check_design(study: Study | TensorStudy, testing: bool = True) -> None:
    """Unless `testing`, the units are only being made, and need not be replicates."""
    if isinstance(study, TensorStudy):
        return
    check_labels(study)
    check_codes(study)
    check_shared_names(study)
    if testing:
        check_clusters(study)
        check_replicates(study)
    if isinstance(study, GroupStudy) and study.params.get("units") == "cells":
        check_joined_labels(study.group, study.levels)


def check_scale(study: Study | TensorStudy, run: Run) -> Kind:
    """What the values are, with a warning if they do not suit what was done with them."""
    scale = judge(run.seen)
    check_transform(study, scale, run.seen)
    return scale.kind


def check_values(study: Study | TensorStudy, response: Response) -> Kind:
    """Every check that needs values. It returns what they were seen to be."""
    # A test that models the values has judged them already, and allows for depth.
    is_modelled = response.counts is not None
    kind = response.params["values_seen"] if is_modelled else check_scale(study, response.run)
    units = Units.of(study, response)
    if units is None:
        return kind
    if not is_modelled:
        check_empty(units)
    check_copies(units)
    if isinstance(study, Study):
        check_absent_genes(study, units)
        are_logged = study.params["aggregate"] in ("lognorm", "logcpm")
        check_likeness(study, units, are_counts=kind.endswith("counts") and not are_logged)
        if response.counts or are_logged:
            check_feature_kinds(study.data)
        if not is_modelled and study.sample is not None and kind in ("counts", "fractional counts"):
            check_depth(study, units, response.run.seen)
    return kind
