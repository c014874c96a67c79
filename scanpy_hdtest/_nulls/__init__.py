"""Null distributions: from a statistic to a p-value."""
