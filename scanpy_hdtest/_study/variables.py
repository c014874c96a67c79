"""The columns that a formula reads.

formulaic's own `required_variables` misses the arguments of transforms such as `scale(age)`, cuts `orig.ident` at the
dot, and drops a column that shares its name with a transform.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Iterator
from typing import Any


def variables(factor: Any, columns: Collection[str]) -> list[str]:
    """Those of one of formulaic's factors. A name that is neither a column nor a transform is kept, to be reported."""
    if factor.eval_method.value != "python":
        return [factor.expr] if factor.eval_method.value == "lookup" else []
    quoted = re.findall(r"`([^`]*)`", factor.expr)
    tree = ast.parse(re.sub(r"`[^`]*`", "(0)", factor.expr).strip(), mode="eval")
    return [*quoted, *_names(tree, columns)]


def _names(tree: ast.AST, columns: Collection[str]) -> Iterator[str]:
    from formulaic.transforms import TRANSFORMS

    nodes = list(ast.walk(tree))
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    for node in nodes:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                yield name
            case ast.Name(id=name) if node not in called and (name in columns or name not in TRANSFORMS):
                yield name
