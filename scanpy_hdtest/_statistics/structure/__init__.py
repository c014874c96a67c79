"""Tests of the structure of one covariance (Srivastava and Reid, 2012)."""
