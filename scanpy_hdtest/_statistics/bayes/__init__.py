"""The Bayes-factor MANOVA of Zoh (2022)."""
