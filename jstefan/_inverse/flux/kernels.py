"""The kernels of the Gaussian process priors, and their square roots on the time mesh."""

import numpy as np

from ..grid import grid


def smooth(distance: np.ndarray) -> np.ndarray:
    """The squared-exponential kernel."""
    return np.exp(-(distance**2) / 2)


def matern52(distance: np.ndarray) -> np.ndarray:
    scaled = np.sqrt(5) * np.abs(distance)
    return (1 + scaled + scaled**2 / 3) * np.exp(-scaled)


def matern32(distance: np.ndarray) -> np.ndarray:
    scaled = np.sqrt(3) * np.abs(distance)
    return (1 + scaled) * np.exp(-scaled)


def square_root(covariance: np.ndarray, rank: int) -> np.ndarray:
    """The `rank` leading eigenvectors of a covariance, each times the root of its eigenvalue."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1][:, :rank]


def shape(resolution: int, covariance: np.ndarray, rank: int) -> np.ndarray:
    """Spline coefficients of the leading modes of a covariance between the anchors."""
    return grid(resolution).from_anchors @ square_root(covariance, rank)


def cyclic(gaps: np.ndarray, cycles: float) -> np.ndarray:
    """A quasi-periodic kernel, with this number of `cycles` in the record.

    Its bandwidth reaches the neighbouring frequencies of the catalogue. It has a weak second
    harmonic, as the logarithm of a sinusoidal flux does.
    """
    phase = 2 * np.pi * cycles * gaps
    return smooth(gaps * max(cycles, 3) / 7) * (np.cos(phase) + 0.02 * np.cos(2 * phase))
