"""Warnings about designs that give small p-values for the wrong reason."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from .._errors import warn
from .columns import Factor
from .study import Study

_REPLICATE = re.compile(r"donor|sample|patient|subject|individual|mouse|animal|replicate|orig.ident", re.IGNORECASE)
_CLUSTERS = re.compile(r"leiden|louvain|seurat_clusters", re.IGNORECASE)
_MANY_CELLS = 3


def advise(study: Study, groups: Factor) -> None:
    adata = study.data.adata
    settings = adata.uns.get(groups.name)
    settings = settings.get("params") if isinstance(settings, Mapping) else None
    if _CLUSTERS.search(groups.name) or (isinstance(settings, Mapping) and "resolution" in settings):
        warn(
            f"{groups.name!r} looks like a Leiden or Louvain clustering. Clusters found in these data always "
            "differ, so the p-values say nothing about whether they are real."
        )
    if study.sample is not None:
        return
    for name in adata.obs.columns:
        if name == groups.name or not isinstance(name, str) or not _REPLICATE.search(name):
            continue
        try:
            codes = study.data.factor(name, name).codes[study.rows].astype(np.int64)
        except (TypeError, ValueError):  # a column that holds no labels, and that the call did not ask for
            continue
        pairs = np.unique((codes * len(groups.levels) + groups.codes[study.rows])[codes >= 0])
        nested = len(pairs) == len(np.unique(pairs // len(groups.levels)))
        if nested and 1 < len(pairs) <= len(codes) / _MANY_CELLS:
            warn(
                f"Cells are treated as independent, but {name!r} is nested in {groups.name!r}. That is "
                f"pseudoreplication, and rejects true nulls nearly always; pass sample_key={name!r}."
            )
            return
