"""Reads a source block by block and makes the small summaries that the tests are computed from."""
