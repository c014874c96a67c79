"""Sphinx settings. The build runs the tutorials again, to check them, and needs no network."""

import os
import shutil
from pathlib import Path

import scanpy_hdtest

project = "scanpy_hdtest"
author = "The scanpy_hdtest developers"
release = scanpy_hdtest.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
default_role = "literal"

html_theme = "furo"
html_title = project
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["style.css"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_param = False
# Our Returns sections are prose, not lists of types.
napoleon_custom_sections = ["Returns"]

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_execution_timeout = 300
# Progress bars.
nb_output_stderr = "remove"
# The tutorials' pictures need the kernel's own backend.
os.environ.pop("MPLBACKEND", None)

# Sphinx reads only what is below docs/.
_docs = Path(__file__).parent
shutil.rmtree(_docs / "generated" / "tutorials", ignore_errors=True)
shutil.copytree(_docs.parent / "tutorials", _docs / "generated" / "tutorials", ignore=shutil.ignore_patterns(".*"))
