"""The tests themselves: formulas on the engine's summaries. `stats` and `tl` are two ways to call them."""
