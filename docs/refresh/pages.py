"""Running a Markdown page from top to bottom, as if it were a notebook.

A `python` block is run. A table right below it becomes the data frame that the block ends with. A picture becomes the
open figure, if there is one. A quotation after `<!-- sentence: NAME -->` is written by that function of `sentences`.
"""

import ast
import contextlib
import io
import re
import tempfile
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt

from . import sentences
from .pictures import shrink

_PART = re.compile(
    r"(?P<block>```python\n(?P<code>(?s:.*?))```\n\n)(?P<table>(?:\|.*\n)*)"
    r"|!\[[^]]*\]\((?P<picture>[^)]+)\)"
    r"|(?P<marker><!-- sentence: (?P<sentence>\w+) -->\n)(?:>.*\n)+"
)


def refresh(path, data):
    """Rewrite the page and its pictures. Its code finds the files of the folder `data` by their names."""
    plt.switch_backend("agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for file in data.glob("*.*"):
            Path(file.name).symlink_to(file)
        text, pictures = run(path.read_text(encoding="utf-8"))
    path.write_text(text, encoding="utf-8")
    for name, png in pictures.items():
        (path.parent / name).write_bytes(png)


def run(text):
    """The page with what its code gives now, and its pictures as PNG by their links."""
    variables = {}
    pictures = {}

    def renew(part):
        if part["code"]:
            value = _run_block(part["code"], variables)
            return part["block"] + (_as_markdown(value) if part["table"] else "")
        if part["sentence"]:
            sentence = getattr(sentences, part["sentence"])(variables["adata"])
            return part["marker"] + textwrap.fill(sentence, 120, initial_indent="> ", subsequent_indent="> ") + "\n"
        if plt.get_fignums():
            png = io.BytesIO()
            plt.savefig(png, dpi=110)
            plt.close("all")
            pictures[part["picture"]] = shrink(png.getvalue())
        return part[0]

    return _PART.sub(renew, text), pictures


def _run_block(code, variables):
    """The value of the block's last line, if that is an expression."""
    block = ast.parse(code)
    last = block.body.pop() if isinstance(block.body[-1], ast.Expr) else None
    exec(compile(block, "<page>", "exec"), variables)
    return last and eval(ast.unparse(last), variables)


def _as_markdown(frame):
    header = [f"`{name}`" for name in frame]
    alignment = ["--:" if dtype.kind in "if" else "---" for dtype in frame.dtypes]
    rows = [header, alignment, *frame.map(_cell).to_numpy()]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _cell(value):
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if abs(value) >= 10 else f"{value:.2g}"
