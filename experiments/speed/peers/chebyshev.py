"""The method of lines on a Chebyshev grid, integrated by SciPy or Diffrax."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

from experiments.references.reference import chebyshev
from experiments.speed.peers.problem import TIMES, Problem


def _operators(problem: Problem, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The start, and one matrix from (inner values, s·h) to (u_ξξ, ξ·u_ξ, u_ξ(1))."""
    xi, first = chebyshev(degree)
    fill = np.eye(degree + 1, degree, -1)
    fill[-1] = 0
    fill[0] = -np.append(first[0, 1:-1], 1) / first[0, 0]
    rows = np.vstack([(first @ first)[1:-1], (xi[:, None] * first)[1:-1], first[-1]])
    start = np.append(problem.profile(problem.front * xi[1:-1]), problem.front)
    return start, rows @ fill


def scipy_solver(problem: Problem, method: str, degree: int, tolerance: float) -> Callable[[], Any]:
    start, matrix = _operators(problem, degree)
    inner = degree - 1

    def rates(t: float, state: np.ndarray) -> np.ndarray:
        s, values = state[-1], state.copy()
        values[-1] = s * problem.flux(t)
        terms = matrix @ values
        values[:-1] = (terms[:inner] - terms[-1] * terms[inner:-1]) / (s * s)
        values[-1] = -terms[-1] / s
        return values

    times, limits = np.maximum(TIMES, problem.begins), {"rtol": tolerance, "atol": tolerance}
    return lambda: solve_ivp(rates, times[[0, -1]], start, method, times, **limits).y[-1]


def diffrax_solver(
    problem: Problem, method: str, degree: int, tolerance: float
) -> Callable[[Any], Any]:
    """A function of the problem's stretch, to be compiled or batched."""
    import diffrax

    start, matrix = _operators(problem, degree)
    inner = degree - 1

    def rates(t: Any, state: Any, stretch: Any) -> Any:
        s = state[-1]
        terms = jnp.sum(matrix * state.at[-1].set(s * problem.stretched(t, stretch, jnp)), axis=1)
        return jnp.append((terms[:inner] - terms[-1] * terms[inner:-1]) / (s * s), -terms[-1] / s)

    controller = diffrax.PIDController(rtol=tolerance, atol=tolerance)
    if problem.breaks is not None:
        controller = diffrax.ClipStepSizeController(controller, step_ts=problem.breaks)

    def solve(stretch: Any) -> Any:
        return diffrax.diffeqsolve(
            diffrax.ODETerm(rates),
            getattr(diffrax, method)(),
            problem.begins,
            1.0,
            None,
            jnp.asarray(start).at[-1].multiply(stretch),
            stretch,
            saveat=diffrax.SaveAt(ts=np.maximum(TIMES, problem.begins)),
            stepsize_controller=controller,
            max_steps=100_000,
            throw=False,
        ).ys[:, -1]

    return solve
