"""The dense linear system of Ghanmi, Mani-Aouadi and Triki, as printed, in plain NumPy.

    ∫ N(s(t), 0; t, τ) h dτ = ∫ N(s(t), s(τ); t, τ) ṡ dτ − ∫ N(s(t), ξ; t, 0) u₀ dξ

at t₁ … t_N gives A·h = g. The paper regularises towards the true flux, so a result with that
prior reproduces its tables and is no estimate. It leaves open how a noisy front is read between
samples (here linearly) and what the unknowns of the Gauss rule are (here one flux for each step).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

POINTS = {"midpoint": 1, "gauss": 3}
BLOCK = 64


class System(NamedTuple):
    matrix: np.ndarray
    right_side: np.ndarray
    times: np.ndarray
    """The midpoints of the steps, where the unknown flux lives."""


def neumann(x: Any, xi: Any, lag: np.ndarray) -> np.ndarray:
    """N(x, ξ; t, τ) for lag = t − τ > 0."""
    rate = -0.25 / lag
    return (np.exp(rate * (x - xi) ** 2) + np.exp(rate * (x + xi) ** 2)) / np.sqrt(4 * np.pi * lag)


def quadrature(edges: np.ndarray, points: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(points)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def assemble(
    times: np.ndarray,
    front: np.ndarray,
    initial_front: float,
    initial_temperature: Callable[[Any], Any],
    *,
    speed: Callable[[Any], Any] | None = None,
    rule: str = "midpoint",
) -> System:
    """A and g from N + 1 samples of the front. The paper takes N = 1000.

    Args:
        speed: The exact ṡ(t). Left out, `front` is differenced over each step.
        rule: "midpoint", or "gauss" for three-point Gauss–Legendre.
    """
    if rule not in POINTS:
        raise ValueError(f"rule is {rule!r}. Choose from {', '.join(POINTS)}.")
    times, front = np.asarray(times, float), np.asarray(front, float)
    points, steps = POINTS[rule], len(times) - 1
    tau, weights = quadrature(times, points)
    position = np.interp(tau, times, front)
    if speed is None:
        rate = np.repeat(np.diff(front) / np.diff(times), points)
    else:
        rate = np.asarray(speed(tau))
    xi, widths = quadrature(np.linspace(0, float(initial_front), steps + 1), points)
    heat, latent = widths * np.asarray(initial_temperature(xi)), weights * rate

    matrix, right_side = np.zeros((steps, steps)), np.empty(steps)
    # Blocks of rows stay in the cache, and skip the empty upper triangle.
    for low in range(0, steps, BLOCK):
        high = min(low + BLOCK, steps)
        t, s = times[low + 1 : high + 1, None], front[low + 1 : high + 1, None]
        past = slice(high * points)
        lag = np.where(t > tau[past], t - tau[past], np.inf)
        wall = np.exp(-0.25 * s**2 / lag) / np.sqrt(np.pi * lag) * weights[past]
        matrix[low:high, :high] = wall.reshape(-1, high, points).sum(axis=-1)
        right_side[low:high] = (
            neumann(s, position[past], lag) @ latent[past] - neumann(s, xi, t - times[0]) @ heat
        )
    return System(matrix, right_side, (times[:-1] + times[1:]) / 2)


def tikhonov(system: System, strength: float, prior: np.ndarray | float = 0.0) -> np.ndarray:
    """Solve (AᵀA + λI)·h = Aᵀg + λ·prior, for the flux at `system.times`."""
    normal = system.matrix.T @ system.matrix
    normal[np.diag_indices_from(normal)] += strength
    return np.linalg.solve(
        normal, system.matrix.T @ system.right_side + strength * np.asarray(prior)
    )
