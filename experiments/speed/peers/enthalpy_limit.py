"""Our enthalpy scheme in Numba, for one material under a fixed wall temperature, with no checks."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

import jstefan
from jstefan._direct.enthalpy.forcing import edges_of
from jstefan._direct.enthalpy.grid import CONTACT


@numba.njit(fastmath=True)
def _warmth(heat: float, below: float, above: float) -> tuple[float, float]:
    size, drop = abs(heat), above if heat >= 0 else below
    if size >= 0.5 + drop:
        return np.copysign(size - 0.5, heat), 1.0
    root = np.sqrt(max((1 + drop) ** 2 - 2 * size, drop**2 + 1e-32))
    return np.copysign(2 * size * drop / (1 + drop + root), heat), drop / root


@numba.njit(fastmath=True)
def _march(
    volumes: np.ndarray, links: np.ndarray, edges: np.ndarray, wall: float, cold: float, far: float
) -> np.ndarray:
    """`far` is the far phase's diffusivity, and `cold` its first heat."""
    count = volumes.size
    warmth, fronts = np.full(count, cold), np.zeros(edges.size)
    heat, gain, known = warmth - 0.5, np.zeros(count), np.zeros(count)
    below, above, slope = np.zeros(count), np.zeros(count), np.zeros(count)
    potential, upper, side = np.zeros(count), np.zeros(count), np.zeros(count)
    for step in range(1, edges.size):
        span = edges[step] - edges[step - 1]
        ratio = span / (edges[step - 1] - edges[step - 2]) if step > 1 else 0.0
        memory, width = ratio**2 / (1 + 2 * ratio), span * (1 + ratio) / (1 + 2 * ratio)
        for i in range(count):
            low = high = 0.0
            for k in range(max(i - 3, 0), min(i + 3, count - 1)):
                low = max(low, abs(min(warmth[k + 1], 0) - min(warmth[k], 0)) * links[k])
                high = max(high, abs(max(warmth[k + 1], 0) - max(warmth[k], 0)) * links[k])
            cell = (1 / links[max(i - 1, 0)] + 1 / links[min(i, count - 2)]) / 2
            below[i], above[i] = low * cell, high * cell
            known[i], gain[i] = heat[i] + memory * gain[i], -heat[i]
        for sweep in range(10 * count):
            defect = 0.0
            for i in range(count):
                expected = potential[i] + slope[i] * side[i]
                warmth[i], slope[i] = _warmth(heat[i], below[i], above[i])
                diffusivity = 1.0 if heat[i] >= 0 else far
                potential[i], slope[i] = diffusivity * warmth[i], diffusivity * slope[i]
                defect = max(defect, abs(potential[i] - expected))
            if sweep and defect < 1e-9 * wall:
                break
            for i in range(count):
                left = links[i - 1] if i else links[0] / CONTACT
                right, beyond = (links[i], i + 1) if i < count - 1 else (0.0, i)
                inflow = left * ((potential[i - 1] if i else wall) - potential[i])
                inflow += right * (potential[beyond] - potential[i])
                lower = -left * slope[i - 1] if i else 0.0
                pivot = volumes[i] / width + (left + right) * slope[i] - lower * upper[i - 1]
                upper[i] = -right * slope[beyond] / pivot
                side[i] = (
                    inflow - volumes[i] * (heat[i] - known[i]) / width - lower * side[i - 1]
                ) / pivot
            for i in range(count - 2, -1, -1):
                side[i] -= upper[i] * side[i + 1]
            heat += side
        gain += heat
        fronts[step] = np.sum(volumes * (0.5 + heat - warmth))
    return fronts


def enthalpy_limit(solution: jstefan.Solution) -> Callable[[], Any]:
    """On the grid and the steps of `solution`, which are worked out beforehand."""
    problem, scales = solution._setup.scaled()
    grid, far = solution.scheme.grid(problem), problem.body.far
    edges, times = edges_of(solution.scheme._steps, True), np.array(scales.elapsed(solution.times))
    start = far.temperature(0.0)
    numbers = problem.wall.at(0.0).drive, far.phase.heat(start), far.phase.diffusivity(start)
    arguments = np.array(grid.volumes), np.array(grid.conductances), edges, *map(float, numbers)
    length = float(scales.length)
    return lambda: length * np.interp(times, edges, _march(*arguments))
