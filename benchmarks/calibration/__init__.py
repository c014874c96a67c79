"""False positives and power of the default p-value on real data: `python -m benchmarks.calibration`."""
