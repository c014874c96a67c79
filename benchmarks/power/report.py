"""Rows of Markdown tables, and the words for a design."""

import numpy as np

ALPHA = 0.05


def header(*columns):
    print("", "| " + " | ".join([*columns, "Target"]) + " |", "|---" * (len(columns) + 1) + "|", sep="\n")


def row(cells, met=None):
    """Print a row. It counts as met if it has no target."""
    verdict = "" if met is None else "met" if met else "**missed**"
    text = [cell if isinstance(cell, str) else f"{cell:.1f}" for cell in cells]
    print("| " + " | ".join([*text, verdict]) + " |", flush=True)
    return met is None or bool(met)


def rejected(pvals, alpha=ALPHA):
    """Per cent, over the first axis."""
    return 100 * np.mean(np.asarray(pvals) <= alpha, axis=0)


def design(recipe):
    words = [" v ".join(map(str, recipe.sizes))]
    if recipe.paired_with:
        kind = "halved donors" if recipe.paired_with == recipe.cell_type else "donors in two cell types"
        words = [f"{recipe.sizes[0]} {kind}"]
    words += [f"{recipe.unpaired} unpaired"] * bool(recipe.unpaired)
    words += ["confounded batch"] * recipe.confounded + ["slope"] * recipe.slope + ["log values"] * recipe.log
    words += [f"{recipe.cells:.0%} of the cells"] * (recipe.cells < 1)
    words += [f"{recipe.depth:.0%} of the depth"] * (recipe.depth < 1)
    return f"{recipe.source}, {', '.join(words)}"


def change(recipe):
    return {0.5: "half", 1: "all one way"}.get(recipe.changed, str(recipe.changed)) + f", {recipe.fold:g}-fold"
