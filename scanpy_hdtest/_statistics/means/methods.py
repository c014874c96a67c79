"""The table of mean tests. A file of this folder joins it by having `METHODS`, and a place in `_PAPERS`."""

from __future__ import annotations

from importlib import import_module

from .method import Method

_PAPERS = ("chen_qin", "bai_saranadasa", "dempster", "unirep", "whitened", "ahmad_werner_brunner")

METHODS: dict[str, Method] = {
    name: method for paper in _PAPERS for name, method in import_module(f".{paper}", __package__).METHODS.items()
}
GROUP_METHODS = ("auto", *(name for name, method in METHODS.items() if method.for_groups))
LINEAR_METHODS = tuple(name for name, method in METHODS.items() if method.for_terms)
