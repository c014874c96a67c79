"""The README's code runs, and the tutorials are fit to be read without running them. Sphinx runs those."""

import json
import re
from pathlib import Path

import pytest

import scanpy_hdtest as hd
from docs.refresh import pages

from .helpers import quietly

ROOT = Path(__file__).parents[1]
MOST_NOTEBOOK_BYTES = 150_000


def first_column(page):
    table = page.partition("| `split`")[2].partition("\n\n")[0]
    return [line.split()[1] for line in table.splitlines()[2:]]


def test_the_readme_runs_and_gives_the_rows_that_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    with quietly():
        renewed, _ = pages.run(readme)
    assert first_column(renewed) == first_column(readme) == ["B", "Monocyte", "NK", "T"]


@pytest.mark.parametrize("path", sorted(ROOT.glob("tutorials/*.ipynb")), ids=lambda path: path.stem)
def test_a_tutorial_is_saved_with_its_outputs_and_nothing_of_the_machine(path):
    text = path.read_text(encoding="utf-8")
    code = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    assert '"image/png"' in text
    assert not re.search(r"[\s'\"(]/(home|tmp|Users|root)/|site-packages", text)
    assert path.stat().st_size < MOST_NOTEBOOK_BYTES


def test_the_citation_has_this_version():
    assert f"\nversion: {hd.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
