"""jstefan's fixed-step spectral scheme as plain loops in Numba: what a compiler could reach.

It takes its constant tables from the library, and has no error estimate and no input checks.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from experiments.speed.peers.explicit import wall_flux
from experiments.speed.peers.problem import TIMES, Problem
from jstefan._direct.basis import basis, projection
from jstefan._direct.radau import tableau


@numba.njit(fastmath=True, error_model="numpy")
def _invert_in_place(matrix: np.ndarray) -> None:
    """Gauss–Jordan over the first two axes."""
    size, _, lanes = matrix.shape
    for pivot in range(size):
        for k in range(lanes):
            scale, matrix[pivot, pivot, k] = 1 / matrix[pivot, pivot, k], 1
            for j in range(size):
                matrix[pivot, j, k] *= scale
            for i in range(size):
                if i != pivot:
                    factor, matrix[i, pivot, k] = matrix[i, pivot, k], 0
                    for j in range(size):
                        matrix[i, j, k] -= factor * matrix[pivot, j, k]


def limit_solver(
    problem: Problem, modes: int, stages: int, steps: int, grading: float
) -> Callable[[], Any]:
    space, rule = basis(modes), tableau(stages)
    xi, analysis = projection(modes, 64)
    first = np.asarray(problem.profile(problem.front * xi)) @ analysis
    # Numba compiles what a function closes over as constants, so the loops unroll.
    eigenvalues, stretching, at_wall = space.eigenvalues, space.stretching, space.at_wall
    mean, derivative, integral = space.moments[0].copy(), rule.derivative, rule.integral
    samples, from_samples, nodes = rule.samples, rule.from_samples, np.append(0, rule.nodes)
    edges = np.linspace(0, 1, steps + 1) ** grading

    @numba.njit(fastmath=True, error_model="numpy")
    def march(before: np.ndarray, front: float, shape: tuple[float, float, float]) -> np.ndarray:
        fronts, output, before = np.full(TIMES.size, front), 1, before.copy()
        a, stretched, heat, free = np.empty((4, stages, modes))
        resolvent, response, columns = np.empty((3, stages, stages, modes))
        schur = np.empty((stages, stages, 1))
        s, h, sampled, supplied, growth, balance, shift = np.empty((7, stages))
        for step in range(steps):
            width, held = edges[step + 1] - edges[step], 1.0
            for k in range(modes):
                held += mean[k] * before[k]
            for i in range(stages):
                sampled[i] = wall_flux(edges[step] + width * samples[i], *shape)
            h[:], supplied[:] = 0, 0
            for i in range(stages):
                for j in range(stages):
                    h[i] += from_samples[i, j] * sampled[j]
            for i in range(stages):
                for j in range(stages):
                    supplied[i] += width * integral[i, j] * h[j]
                s[i] = front + supplied[i] / (2 * held - 1)
                for k in range(modes):
                    a[i, k] = before[k]
            change = rate = 1.0
            for sweep in range(40):
                stretched[:], growth[:], heat[:] = 0, 0, 0
                for i in range(stages):
                    for j in range(modes):
                        for k in range(modes):
                            stretched[i, k] += a[i, j] * stretching[j, k]
                    for j in range(stages):
                        growth[i] += derivative[i, j] * (s[j] ** 2 - front**2)
                        for k in range(modes):
                            gain = s[j] ** 2 * a[j, k] - front**2 * before[k]
                            heat[i, k] += derivative[i, j] * gain
                    balance[i] = s[i] - front * held - supplied[i]
                    for k in range(modes):
                        loss = eigenvalues[k] * a[i, k] - s[i] * h[i] * at_wall[k]
                        heat[i, k] += width * loss - growth[i] * stretched[i, k]
                        balance[i] += s[i] * mean[k] * a[i, k]
                if sweep == 0 or (sweep > 1 and rate > 0.15):
                    for i in range(stages):
                        for j in range(stages):
                            for k in range(modes):
                                resolvent[i, j, k] = derivative[i, j] * s[j] ** 2
                                apart = a[j, k] - stretched[i, k]
                                columns[i, j, k] = 2 * s[j] * derivative[i, j] * apart
                        for k in range(modes):
                            resolvent[i, i, k] += width * eigenvalues[k] - 0.75 * growth[i]
                            columns[i, i, k] -= width * h[i] * at_wall[k]
                    _invert_in_place(resolvent)
                    response[:], schur[:] = 0, 0
                    for i in range(stages):
                        for j in range(stages):
                            for m in range(stages):
                                for k in range(modes):
                                    response[i, j, k] += resolvent[i, m, k] * columns[m, j, k]
                            for k in range(modes):
                                schur[i, j, 0] -= s[i] * mean[k] * response[i, j, k]
                        schur[i, i, 0] += 1
                        for k in range(modes):
                            schur[i, i, 0] += mean[k] * a[i, k]
                    _invert_in_place(schur)
                free[:], shift[:], largest = 0, 0, 0.0
                for i in range(stages):
                    for j in range(stages):
                        for k in range(modes):
                            free[i, k] += resolvent[i, j, k] * heat[j, k]
                    for k in range(modes):
                        balance[i] -= s[i] * mean[k] * free[i, k]
                for i in range(stages):
                    for j in range(stages):
                        shift[i] += schur[i, j, 0] * balance[j]
                for i in range(stages):
                    s[i] -= shift[i]
                    for k in range(modes):
                        for j in range(stages):
                            free[i, k] -= response[i, j, k] * shift[j]
                        a[i, k] -= free[i, k]
                        largest = max(
                            largest, 0.1 * abs(free[i, k] / a[i, 0]), abs(shift[i] / s[i])
                        )
                change, rate = largest, largest / change if sweep else 1.0
                if change * min(10 * rate, 1) < 3e-9:
                    break
            while output < TIMES.size and TIMES[output] <= edges[step + 1]:
                fraction, fronts[output] = (TIMES[output] - edges[step]) / width, 0
                for i in range(stages + 1):
                    weight = s[i - 1] if i else front
                    for j in range(stages + 1):
                        if j != i:
                            weight *= (fraction - nodes[j]) / (nodes[i] - nodes[j])
                    fronts[output] += weight
                output += 1
            front, before[:] = s[-1], a[-1]
        return fronts

    return lambda: march(first, problem.front, (problem.decay, problem.level, problem.swing))
