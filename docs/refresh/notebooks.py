"""Running a tutorial, and saving it with its outputs."""

import base64
import sys
import tempfile

import nbformat
from nbclient import NotebookClient

from .pictures import shrink


def refresh(path):
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute(cwd=folder)
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = list(_worth_keeping(cell.outputs))
    nbformat.write(notebook, path)


def _worth_keeping(outputs):
    for output in outputs:
        # Warnings name paths on this machine, and progress bars differ from run to run.
        if output.get("name") == "stderr":
            print(output.text, file=sys.stderr)
            continue
        if png := output.get("data", {}).get("image/png"):
            output.data["image/png"] = base64.b64encode(shrink(base64.b64decode(png))).decode()
        yield output
