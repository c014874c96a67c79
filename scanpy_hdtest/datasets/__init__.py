"""Data that needs no download: real cells that ship with scanpy, and simulated studies with a known truth."""

from ._pbmc68k import pbmc68k
from ._simulate import simulate_study, simulate_tissues

__all__ = ["pbmc68k", "simulate_study", "simulate_tissues"]
