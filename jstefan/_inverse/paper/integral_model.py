"""The paper's integral equation, as a linear map from flux to front.

The Neumann function is the heat kernel plus its mirror image in the wall:

    N(x, ξ; t, τ) = (exp(−(x − ξ)²/4(t − τ)) + exp(−(x + ξ)²/4(t − τ)))/√(4π(t − τ))

With the flux h, the front s, the front flux q and the initial temperature u₀, the temperature is

    u(x, t) = ∫N(x, 0; t, τ)·h dτ − ∫N(x, s; t, τ)·(ṡ + q) dτ + ∫N(x, ξ; t, 0)·u₀ dξ.

The three terms are `sources`, `sinks` and `stored`. The condition u(s(t), t) = 0, at the end of
each step, is a linear system A(s)·h = g(s), which is built on the smoothed front.

The true front differs from the smoothed front by δs (`shift`), which enters both A and g. With D =
∂(A·h − g)/∂s (`by_shift`) from automatic differentiation, to first order

    δs = −D⁻¹·(A·h − g).

Fitting this δs to the samples is the same as weighting A·h = g by the noise that D carries into it.
So the integral equation becomes a `FrontModel`, and can take the place of the direct solver.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from ..._algebra.linalg import solve_lower
from ..._algebra.small import total
from ..._direct.basis import basis, legendre_values
from ..._direct.radau import gauss, lagrange, tableau
from ..._problem.pytree import pytree
from ..grid import LOCAL_NODES, STAGES, TimeGrid
from ..solver_model import FrontModel, Response
from ..task import MODES, Task
from .quadrature import QuadratureRule, product


@pytree
class IntegralModel(FrontModel):
    """The front and the wall temperature as affine functions of the drivers."""

    drivers: Float[Array, " driver"]
    response: Response
    by_drivers: Float[Array, "row driver"]
    """A, followed by the columns of the initial state, with a row for the end of each step."""
    defect: Float[Array, " row"]
    """A·h − g at `drivers`."""

    def respond(self, task: Task, drivers: Float[Array, " driver"]) -> Response:
        values, jacobian = self.response
        return Response(values + jacobian @ (drivers - self.drivers), jacobian)

    @classmethod
    def of(
        cls, task: Task, drivers: Array, rule: Callable[[TimeGrid, Array], QuadratureRule]
    ) -> "IntegralModel":
        """Build the equation on the task's smoothed front, linearised at `drivers`."""
        mesh, samples = task.grid, len(task.grid.samples)
        steps = len(mesh.widths)
        smooth = jnp.where(task.smooth > 0, task.smooth, 0)
        front = jnp.stack([smooth[node : node + samples : STAGES] for node in range(4)], axis=1)
        rate = (front - front[:, :1]) @ _slopes() / mesh.widths[:, None]
        sink = rate + task.front_flux.reshape(-1, STAGES)

        def row(index: Array, at_front: bool) -> tuple[Array, Array, Array]:
            """The temperature at the front or wall after a step, and its derivatives."""
            # `rule` applies only to the equation at the front. The wall temperature always uses the
            # accurate product rule.
            points = (rule if at_front else product)(mesh, index)
            at_nodes = lagrange(LOCAL_NODES, points.fractions)
            at_samples = lagrange(tableau(STAGES).samples, points.fractions)

            def along(values: Array, weights: Array) -> Array:
                pieces = values[points.steps]
                return total(pieces[:, [k]] * weight for k, weight in enumerate(weights))

            def temperature(flux: Array, amplitudes: Array, shift: Array) -> Array:
                before, after = shift[points.steps, None], shift[points.steps + 1, None]
                path = along(front, at_nodes) + before + (after - before) * points.fractions
                speed = (after - before) / jnp.asarray(mesh.widths)[points.steps, None]
                x = (front[index, -1] + shift[index + 1]) * at_front
                sources = _images(x, 0, points.lags) * along(flux.reshape(-1, STAGES), at_samples)
                sinks = _images(x, path, points.lags) * (along(sink, at_samples) + speed)
                time = jnp.asarray(mesh.edges)[index + 1]
                stored = _initial_heat(x, time, smooth[0] + shift[0], amplitudes, at_front)
                return jnp.sum(points.weights * (sources - sinks)) + stored

            value, (by_flux, by_amplitudes, by_shift) = jax.value_and_grad(temperature, (0, 1, 2))(
                drivers[:samples], drivers[samples + 1 :], jnp.zeros(steps + 1)
            )
            return value, jnp.concatenate([by_flux, by_shift[:1], by_amplitudes]), by_shift[1:]

        places = [
            jax.vmap(row, (0, None))(jnp.arange(steps), at_front) for at_front in (True, False)
        ]
        values, by_drivers, by_shift = map(jnp.stack, zip(*places, strict=True))
        offset = drivers[samples] - smooth[0]
        values += by_drivers[..., samples] * offset
        system = jnp.concatenate([values[..., None], by_drivers], axis=2)
        shift = -solve_lower(by_shift[0], system[0])
        wall = system[1] + by_shift[1] @ shift

        first = np.eye(MODES + 1, drivers.size, samples)
        first_wall = basis(MODES).at_wall @ first[1:]
        starts = jnp.stack(
            [jnp.append(offset, first[0]), jnp.append(first_wall @ drivers, first_wall)]
        )
        at_edges = jnp.concatenate([starts[:, None], jnp.stack([shift, wall])], axis=1)
        hats = np.array([np.interp(mesh.nodes, mesh.edges, unit) for unit in np.eye(steps + 1)])
        at_nodes = jnp.matmul(hats.T, at_edges)
        response = Response(at_nodes[..., 0].at[0].add(smooth), at_nodes[..., 1:])
        return cls(drivers, response, by_drivers[0], values[0])


def _images(x: Array | float, source: Array | float, lag: Array) -> Array:
    """√(t − τ)·N(x, ξ; t, τ): a source and its mirror image in the wall."""
    return (
        jnp.exp(-((x - source) ** 2) / (4 * lag)) + jnp.exp(-((x + source) ** 2) / (4 * lag))
    ) / (2 * np.sqrt(np.pi))


def _initial_heat(x: Array, time: Array, front: Array, amplitudes: Array, at_front: bool) -> Array:
    """∫N(x, ξ; t, 0)·u₀ dξ, over the part of the layer from which heat has had time to arrive."""
    points, weights = gauss(20)
    reach = 9 * jnp.sqrt(time)
    part = reach / jnp.maximum(front, reach)
    xi = 1 - part * points if at_front else part * points
    profile = legendre_values(xi, MODES + 1) @ (amplitudes @ basis(MODES).to_legendre)
    return front * part / jnp.sqrt(time) * jnp.sum(weights * profile * _images(x, front * xi, time))


def _slopes() -> np.ndarray:
    """The matrix from a cubic's values at a step's nodes to its slope at the step's samples."""
    rule = tableau(STAGES)
    return 2 * legendre.legval(2 * rule.samples - 1, legendre.legder(rule.to_legendre))
