"""Data that needs no download: real cells that ship with scanpy, and simulated studies with a known truth."""

from ._cohort import simulate_cohort
from ._pbmc68k import pbmc68k
from ._screen import simulate_screen
from ._simulate import simulate_study, simulate_tissues

__all__ = ["pbmc68k", "simulate_cohort", "simulate_screen", "simulate_study", "simulate_tissues"]
