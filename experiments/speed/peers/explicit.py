"""The paper's explicit scheme, corrected, in Numba."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from experiments.speed.peers.problem import TIMES, Problem


@numba.njit
def wall_flux(t: float, decay: float, level: float, swing: float) -> float:
    if decay:
        return decay / np.sqrt(t + 0.25)
    return level + swing * np.sin(4 * np.pi * t) ** 3


@numba.njit(fastmath=True)
def _march(start: np.ndarray, front: float, shape: tuple[float, float, float]) -> np.ndarray:
    cells = start.size - 1
    u, new, fronts = start.copy(), start.copy(), np.full(TIMES.size, front)
    t, square = 0.0, front * front
    for output in range(1, TIMES.size):
        while t < TIMES[output]:
            step = min(0.45 * square / cells**2, TIMES[output] - t)
            growth = cells * (4 * u[-2] - u[-3])
            diffusion, stretching = step * cells**2 / square, step * growth / (4 * square)
            ghost = u[1] + 2 * np.sqrt(square) * wall_flux(t, *shape) / cells
            new[0] = u[0] + diffusion * (ghost - 2 * u[0] + u[1])
            for i in range(1, cells):
                curvature = u[i - 1] - 2 * u[i] + u[i + 1]
                new[i] = u[i] + diffusion * curvature + stretching * i * (u[i + 1] - u[i - 1])
            u, new, square, t = new, u, square + step * growth, t + step
        fronts[output] = np.sqrt(square)
    return fronts


def explicit_solver(problem: Problem, cells: int) -> Callable[[], Any]:
    start = np.array(problem.profile(np.linspace(0, problem.front, cells + 1)))
    return lambda: _march(start, problem.front, (problem.decay, problem.level, problem.swing))
