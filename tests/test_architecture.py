"""Imports point only towards the numeric core, and the heavy libraries load only when they are needed."""

import ast
import subprocess
import sys
from importlib.util import resolve_name

import pytest

from tests.helpers import ROOT

#: A module may import from its own layer and those before it.
LAYERS = [
    {"_types", "_errors", "_limits", "_labels", "_tables", "_docs", "_version"},
    {"_read"},
    {"_study"},
    {"_summaries"},
    {"_nulls"},
    {"_statistics"},
    {"stats"},
    {"_results"},
    {"tl", "pp", "datasets"},
    {"get"},
    {"pl", "_cli"},
]
LAYER_OF = {name: number for number, names in enumerate(LAYERS) for name in names}
MODULES = [
    path for path in sorted((ROOT / "scanpy_hdtest").rglob("*.py")) if path != ROOT / "scanpy_hdtest/__init__.py"
]


def imports(path):
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}".split(".") for alias in node.names)


def test_imports_point_one_way():
    for path in MODULES:
        layer = LAYER_OF[path.relative_to(ROOT).parts[1].removesuffix(".py")]
        for library, *rest in imports(path):
            if library == "scanpy_hdtest":
                assert LAYER_OF[rest[0]] <= layer, f"{path.name} imports {rest[0]}"
            else:
                assert not any(part.startswith("_") for part in rest), (
                    f"{path.name} imports a private name of {library}"
                )
            # `_study` takes an AnnData, and imports anndata only once it has been given one.
            if layer <= LAYER_OF["stats"] and (layer, library) != (LAYER_OF["_study"], "anndata"):
                assert library not in ("anndata", "scanpy", "matplotlib"), f"{path.name} imports {library}"


@pytest.mark.parametrize("then", ["", "hd.stats.chen_qin(*np.random.default_rng(0).normal(size=(2, 9, 20)))"])
def test_heavy_libraries_are_not_loaded(then):
    code = f"import sys, numpy as np, scanpy_hdtest as hd\n{then}\nprint(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "scanpy_hdtest.tl" in loaded
    assert not {"scanpy", "matplotlib", "numba", "anndata", "dask"} & set(loaded)
