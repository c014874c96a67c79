"""Runs the code in the README, the docs and the tutorials, and saves what it shows: `python -m docs.refresh`."""
