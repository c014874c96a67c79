"""The command `hdtest`."""

from .main import main

__all__ = ["main"]
