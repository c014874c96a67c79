"""Simulated sizes and powers beside those that the five papers print. Run `python -m benchmarks.papers`."""
