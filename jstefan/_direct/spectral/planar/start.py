"""The projection of the initial temperature onto the modes of the planar path."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...._algebra.small import matmul
from ...._problem.problem import Problem
from ...basis import basis, legendre_values, projection
from ...radau import gauss


def project_start(
    problem: Problem, modes: int
) -> tuple[Float[Array, " mode"], Float[Array, " point"], Float[Array, ""]]:
    """Project the initial profile onto `modes` modes.

    Returns the amplitudes, the values of the profile that were sampled, and the relative error of
    the initial energy, which is estimated by a second quadrature.
    """
    if problem.temperature is None:
        at_wall = problem.initial_profile(jnp.zeros(1))
        return at_wall * basis(modes).linear, at_wall, jnp.zeros(())
    if (breaks := problem.temperature.breaks) is not None:
        return _project_series(problem, breaks, modes)
    count = min(modes * modes, 1024)
    xi, analysis = projection(modes, count)
    check, weights = gauss(count * 3 // 4 + 1)
    values = problem.initial_profile(jnp.asarray(np.concatenate([xi, check])))
    amplitudes = matmul(values[:count], analysis)
    mean = jnp.sum(amplitudes * basis(modes).moments[0])
    return amplitudes, values, jnp.abs(jnp.sum(values[count:] * weights) - mean) / (1 + mean)


def _project_series(problem: Problem, breaks: Array, modes: int) -> tuple[Array, Array, Array]:
    """Project a `Series` piece by piece, so that its kinks and jumps cost no accuracy."""
    thickness = jnp.where(problem.front > 0, problem.front, 1)
    even = (1 - np.cos(np.linspace(0, np.pi, 4 * modes))) / 2
    inner = breaks / thickness
    edges = jnp.sort(jnp.append(jnp.where((inner > 0) & (inner < 1), inner, 0), even))
    points, weights = gauss(4)
    widths = jnp.diff(edges)[:, None]
    xi = (edges[:-1, None] + widths * points).ravel()
    values = problem.initial_profile(xi)
    moments = matmul(values * (widths * weights).ravel(), legendre_values(xi, modes))
    amplitudes = matmul(moments * (2 * np.arange(modes) + 1), basis(modes).from_legendre)
    return amplitudes, values, jnp.zeros(())
