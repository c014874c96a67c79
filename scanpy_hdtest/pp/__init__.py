"""Aggregating cells, and reshaping long-form data."""

from ._pseudobulk import pseudobulk
from ._to_tensor import to_tensor

__all__ = ["pseudobulk", "to_tensor"]
