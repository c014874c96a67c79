"""The conda recipe renders, and says what pyproject.toml says. It is not built."""

import re
import tomllib

import pytest
from rattler_build import Stage0Recipe

import scanpy_hdtest as hd
from tests.helpers import ROOT

PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PROJECT = PYPROJECT["project"]
CONDA_NAMES = {"dask": "dask-core", "matplotlib": "matplotlib-base"}


@pytest.fixture(scope="module")
def recipe():
    (variant,) = Stage0Recipe.from_file(ROOT / "conda-recipe" / "recipe.yaml").render()
    return variant.recipe.to_dict()


def for_conda(requirements):
    parts = (re.fullmatch(r"([\w-]+)(.*)", requirement).groups() for requirement in requirements)
    return {f"{CONDA_NAMES.get(name, name)} {versions}".strip() for name, versions in parts}


def test_requirements(recipe):
    found, python = recipe["requirements"], PROJECT["requires-python"]
    assert set(found["run"]) == for_conda([f"python{python}", *PROJECT["dependencies"]])
    assert set(found["run_constraints"]) == for_conda(PROJECT["optional-dependencies"]["cluster"])
    oldest = f"python {python.removeprefix('>=')}.*"
    assert set(found["host"]) == {oldest, "pip", *for_conda(PYPROJECT["build-system"]["requires"])}


def test_package(recipe):
    assert recipe["package"] == {"name": PROJECT["name"], "version": hd.__version__}
    assert (recipe["about"]["summary"], recipe["about"]["license"]) == (PROJECT["description"], PROJECT["license"])


def test_build(recipe):
    assert recipe["build"]["noarch"] == "python"
    scripts = [f"{name} = {target}" for name, target in PROJECT["scripts"].items()]
    assert recipe["build"]["python"]["entry_points"] == scripts
