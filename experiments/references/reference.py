"""An independent solver that makes synthetic data: Chebyshev collocation and SciPy.

It shares no code or discretisation with jstefan, and takes the front from the Stefan condition
where jstefan takes it from the energy identity.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

Signal = Callable[[Any], Any]
THIN = 1e-4


class Reference(NamedTuple):
    front: np.ndarray
    wall_temperature: np.ndarray
    wall_flux: np.ndarray


def chebyshev(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev points from 0 to 1, and their differentiation matrix."""
    xi = (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2
    weights = (-1.0) ** np.arange(degree + 1)
    weights[[0, -1]] /= 2
    matrix = weights / weights[:, None] / (xi[:, None] - xi + np.eye(degree + 1))
    return xi, matrix - np.diag(matrix.sum(axis=1))


def reference(
    drive: Signal,
    times: np.ndarray,
    front: float,
    temperature: Signal | None = None,
    *,
    on_temperature: float = 0.0,
    on_flux: float = 1.0,
    front_flux: Signal = lambda t: 0.0,
    breaks: Sequence[float] = (),
    degree: int = 24,
    tolerance: float = 1e-10,
) -> Reference:
    """Solve with the wall on_temperature·u(0) + on_flux·h = drive(t): by default, a flux.

    `breaks` are the times at which a signal jumps or kinks. `temperature` left out is the linear
    profile that matches the wall. A layer thinner than `THIN` first grows quasi-steadily.
    """
    xi, first = chebyshev(degree)
    second = first @ first
    start, end = float(times[0]), float(times[-1])
    seed, rate = front, 0.0
    if front < THIN and on_flux:
        flux = drive(start) / on_flux
        rate = flux - front_flux(start)
        head_start = THIN / max(rate, 1) / rate
        middle = start + head_start / 2
        energy = front + head_start * (drive(middle) / on_flux - front_flux(middle))
        front, start = (
            energy * (1 - energy * (flux + on_temperature / on_flux) / 2),
            start + head_start,
        )
        temperature = None
    if temperature is None:
        inner = drive(start) * front / (on_temperature * front + on_flux) * (1 - xi[1:-1])
    else:
        inner = np.asarray(temperature(front * xi[1:-1]), float)

    def profile(t: float, state: np.ndarray) -> np.ndarray:
        # The state holds u/s, which keeps a thin layer within the solver's tolerances.
        s, inner = state[-1], state[:-1]
        wall = drive(t) + on_flux * first[0, 1:-1] @ inner
        return np.concatenate([[wall / (on_temperature * s - on_flux * first[0, 0])], inner, [0]])

    def rates(elapsed: float, state: np.ndarray, low: float, high: float) -> np.ndarray:
        t = min(low + elapsed, high)
        s, v = state[-1], profile(t, state)
        slope = first @ v
        speed = -slope[-1] - front_flux(t)
        return np.append((second @ v / s**2 + speed / s * (xi * slope - v))[1:-1], speed)

    state = np.append(inner / front, front)
    states = np.tile(state, (len(times), 1))
    states[:, -1] = seed + rate * (times - times[0])
    edges = [start, *sorted({float(t) for t in breaks if start < t < end}), end]
    for low, high in pairwise(edges):
        margin = 1e-12 * (high - low)
        scale = np.max(np.abs(state[:-1])) + 1e-3
        result = solve_ivp(
            rates,
            (0, high - low),
            state,
            method="LSODA",
            first_step=min(1e-9 * state[-1] ** 2, 1e-9 * (high - low)),
            args=(low + margin, high - margin),
            rtol=tolerance,
            atol=tolerance * np.append(np.full(degree - 1, scale), state[-1]),
            max_step=(end - start) / 50,
            dense_output=True,
        )
        if not result.success:
            raise RuntimeError(f"The reference solver failed: {result.message}")
        if (inside := (times > low) & (times <= high)).any():
            states[inside] = result.sol(times[inside] - low).T
        state = result.y[:, -1]
    profiles = np.array([profile(t, state) for t, state in zip(times, states, strict=True)])
    return Reference(states[:, -1], profiles[:, 0] * states[:, -1], -profiles @ first[0])
