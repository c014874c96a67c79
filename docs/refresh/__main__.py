"""Refresh the pages and notebooks that are named, or all of them."""

import os
import sys
from pathlib import Path

from benchmarks.public_data import DATA

from . import notebooks, pages

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "docs" / "index.md", ROOT / "docs" / "studies.md"]

# A notebook saves its pictures only with the kernel's own backend.
os.environ.pop("MPLBACKEND", None)

for path in [Path(name).resolve() for name in sys.argv[1:]] or [*PAGES, *sorted(ROOT.glob("tutorials/*.ipynb"))]:
    print(path.name, flush=True)
    if path.suffix == ".ipynb":
        notebooks.refresh(path)
    else:
        pages.refresh(path, DATA.resolve())
