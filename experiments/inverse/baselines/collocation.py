"""Fitting a sum of exact solutions of the heat equation to the front and the initial state."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

Basis = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""(x, t) ↦ the value and the x-derivative of each solution, one row for each point."""

ON_FRONT, AT_START = 120, 60


def collocate(
    basis: Basis, front: BSpline, times: np.ndarray, initial_temperature: Callable[[Any], Any]
) -> np.ndarray:
    """The wall flux of the sum that best meets u = 0 and −uₓ = ṡ on the front, and u = u₀."""
    t = np.linspace(times[0], times[-1], ON_FRONT)
    x = np.linspace(0, front(times[0]), AT_START, endpoint=False)
    values, slopes = basis(front(t), t)
    matrix = np.vstack([values, -slopes, basis(x, np.full_like(x, times[0]))[0]])
    initial = np.broadcast_to(initial_temperature(x), x.shape)
    target = np.concatenate([np.zeros_like(t), front(t, 1), initial])
    return -basis(np.zeros(len(times)), np.asarray(times))[1] @ l_curve(matrix, target)


def l_curve(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The minimiser of ‖A·c − g‖² + λ‖c‖² where log ‖c‖ against log ‖A·c − g‖ bends most."""
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    projected = left.T @ target
    strengths = singular[0] ** 2 * np.logspace(-24, -2, 400)[:, None]
    solutions = singular * projected / (singular**2 + strengths)
    unexplained = np.sum((target - left @ projected) ** 2)
    misfit = np.log(np.sum((singular * solutions - projected) ** 2, axis=1) + unexplained)
    size = np.log(np.sum(solutions**2, axis=1))
    dx, dy = np.gradient(misfit), np.gradient(size)
    # The floor passes over kinks where the curve has all but stopped.
    curvature = (dx * np.gradient(dy) - dy * np.gradient(dx)) / (dx**2 + dy**2 + 1e-4) ** 1.5
    return solutions[np.argmax(curvature)] @ right
