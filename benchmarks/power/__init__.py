"""Power and false positives of `compare_groups`, beside edgeR and limma, on studies made from real donors."""
