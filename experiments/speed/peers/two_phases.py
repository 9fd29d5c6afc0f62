"""Two phases by the method of lines on Chebyshev grids, for SciPy."""

from collections.abc import Callable
from math import expm1
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag

from experiments.references.reference import chebyshev
from experiments.speed.peers.problem import TIMES


def scipy_two_phases(method: str, degree: int, tolerance: float) -> Callable[[], Any]:
    """Wang and Perdikaris's case. Each right-hand side is one matrix product for both phases."""
    xi, first = chebyshev(degree)
    inner, within = degree - 1, xi[1:-1]
    rows = np.vstack([(first @ first)[1:-1], first[1:-1], first[0], first[-1]])
    u = np.zeros((degree + 1, 2))
    start = np.r_[2 * np.expm1((1 - within) / 4), np.expm1(-1.5 * within), 0.5]

    def rates(t: float, state: np.ndarray) -> np.ndarray:
        s = state[-1]
        u[1:-1, 0], u[1:-1, 1] = state[:inner], state[inner:-1]
        u[0, 0], u[-1, 1] = 2 * expm1(t / 2 + 0.25), expm1(t - 1.5)
        terms, rest = rows @ u, 2 - s
        speed = terms[-2, 1] / rest - 2 * terms[-1, 0] / s
        near = 2 / s**2 * terms[:inner, 0] + speed / s * within * terms[inner:-2, 0]
        far = terms[:inner, 1] / rest**2 + speed / rest * (1 - within) * terms[inner:-2, 1]
        return np.concatenate([near, far, [speed]])

    options = {"t_eval": TIMES, "rtol": tolerance, "atol": tolerance}
    return lambda: solve_ivp(rates, (0, 1), start, method, **options).y[-1]


def swinging(t: Any, numbers: Any = np) -> Any:
    return 1 + 0.5 * numbers.sin(2 * np.pi * t)


def scipy_from_nothing(near: int, far: int, crowding: float, tolerance: float) -> Callable[[], Any]:
    """LSODA for a `swinging` wall on a body at −1. The far points crowd towards the front."""
    (xi, first), (eta, second) = chebyshev(near), chebyshev(far)
    share = np.expm1(crowding * eta) / np.expm1(crowding)
    second = second / (crowding * np.exp(crowding * eta) / np.expm1(crowding))[:, None]
    rows = block_diag(
        np.vstack([(first @ first)[1:-1], (xi[:, None] * first)[1:-1], first[-1]]),
        np.vstack([(second @ second)[1:-1], ((1 - share)[:, None] * second)[1:-1], second[0]]),
    )
    u, a, b = np.zeros(near + far + 2), near - 1, far - 1
    u[-1] = -1

    def rates(t: float, state: np.ndarray) -> np.ndarray:
        s, rest = state[-1], 8 - state[-1]
        u[0], u[1:near], u[near + 2 : -1] = swinging(t), state[:a], state[a:-1]
        terms = rows @ u
        speed = terms[-1] / rest - terms[2 * a] / s
        layer = (terms[:a] / s + speed * terms[a : 2 * a]) / s
        beyond = (terms[-1 - 2 * b : -1 - b] / rest + speed * terms[-1 - b : -1]) / rest
        return np.concatenate([layer, beyond, [speed]])

    start = np.r_[1 - xi[1:-1], -np.ones(b), 1e-4]
    options = {"t_eval": TIMES, "rtol": tolerance, "atol": tolerance}
    return lambda: solve_ivp(rates, (0, 1), start, "LSODA", **options).y[-1]
