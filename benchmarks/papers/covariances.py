"""Covariance matrices that several papers simulate from."""

import numpy as np


def lags(size: int) -> np.ndarray:
    return np.abs(np.arange(size) - np.arange(size)[:, None])


def autoregressive(size: int, rho: float) -> np.ndarray:
    return rho ** lags(size)


def exchangeable(size: int, rho: float) -> np.ndarray:
    return (1 - rho) * np.eye(size) + rho


def root(covariance: np.ndarray) -> np.ndarray:
    """The symmetric square root."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values) @ vectors.T
