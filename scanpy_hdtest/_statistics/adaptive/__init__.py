"""The adaptive test of `compare_groups`. `docs/methods/adaptive.md` describes it."""
