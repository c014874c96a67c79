"""Cells as Markdown."""

from __future__ import annotations

from collections.abc import Sequence

from .experiment import TOLERANCE, Cell, Claim


def _printed(value: float | Claim) -> str:
    if not isinstance(value, Claim):
        return f"{value:.3f}" if round(value, 3) == value else f"{value:.4f}"
    if value.low == value.high:
        return f"= {value.low}"
    if value.low == 0:
        return f"≤ {value.high}"
    return f"≥ {value.low}" if value.high == 1 else f"{value.low} to {value.high}"


def table(cells: Sequence[Cell]) -> str:
    lines = ["| Source | Setting | Test | Paper | Ours | Replicates | SE | z |", "|---|---|---|--:|--:|--:|--:|--:|"]
    for cell in cells:
        source, z = cell.experiment, f"{cell.z:+.1f}" if cell.agrees else f"**{cell.z:+.1f} miss**"
        lines.append(
            f"| {source.table} | {source.setting} | {cell.test} | {_printed(cell.printed)} | {cell.ours:.3f} "
            f"| {source.replicates:,} | {cell.error:.3f} | {z} |"
        )
    return "\n".join(lines)


def tally(cells: Sequence[Cell]) -> str:
    agreeing = sum(cell.agrees for cell in cells)
    return f"{agreeing} of {len(cells)} cells ({agreeing / len(cells):.1%}) are within {TOLERANCE} standard errors."


def counted(cells: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in cells if not cell.experiment.side_check]


def as_printed(cells: Sequence[Cell]) -> list[Cell]:
    """The counted cells, with each corrected set-up put back as the paper states it."""
    plain = [cell for cell in counted(cells) if not cell.experiment.reading]
    return plain + [cell for cell in cells if cell.experiment.reading == "as printed"]


def section(title: str, cells: Sequence[Cell]) -> str:
    parts = [f"### {title}", tally(counted(cells)), table(counted(cells))]
    if side_checks := [cell for cell in cells if cell.experiment.side_check]:
        parts += [f"Side checks, which are counted apart: {tally(side_checks)}", table(side_checks)]
    return "\n\n".join(parts)
