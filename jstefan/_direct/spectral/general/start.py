"""The initial state of the general path.

The initial temperatures enter as the heat ∫ e·φ dV of each shape function φ of each element, so the
body starts with the energy of the given profile, however rough that is.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ...._algebra.small import matmul
from ...._problem.problem import Problem
from ...basis import legendre_values
from ...radau import gauss
from .equations import Equations, Stages, Start, counted_heat
from .mesh import Elements, layer_shares, widths

PANELS = 24
"""The number of even quadrature panels in each element."""


class Beginning(NamedTuple):
    start: Start
    layer: Float[Array, " point"]
    far: Float[Array, " far_point"]
    """`layer` and `far` are the initial temperatures at the quadrature points of each phase."""
    error: Float[Array, ""]
    """The quadrature error of the initial energy, as a thickness of the layer."""


def begin(equations: Equations, problem: Problem, spread: Any) -> Beginning:
    """Project the initial temperatures onto the elements. `spread` is the `diffusion_length`."""
    body, table = problem.body, equations.shapes
    assert body is not None
    front = problem.front
    if body.reach is not None:
        front = jnp.where(front < body.reach, front, body.reach)
    elements = Elements.of(body, widths(body, spread, front, jnp.zeros(())))
    count, layer = elements.width.size, len(layer_shares(body))

    # Panels end on the points of a Series, so that its kinks and jumps cost no accuracy.
    given = [problem.temperature, body.far.temperature if body.far else None]
    edges = jnp.broadcast_to(np.linspace(0, 1, PANELS + 1), (count, PANELS + 1))
    for profile in given:
        if profile is not None and profile.breaks is not None:
            inside, xi = elements.locate(profile.breaks)
            edges = jnp.concatenate([edges, jnp.where(inside & (xi > 0), xi, 0).T], axis=1)
    edges = jnp.sort(edges, axis=1)

    def integrate(order: int) -> tuple[Array, Array]:
        points, weights = gauss(order)
        panels = jnp.diff(edges)[..., None]
        xi = (edges[:, :-1, None] + panels * points).reshape(count, -1)
        x, stretch = elements.place(xi)
        u = problem.initial_profile((x[:layer] / jnp.where(front > 0, problem.front, 1)).ravel())
        u = u.reshape(layer, -1)
        if body.far is not None:
            u = jnp.vstack([u, body.far.temperature(x[layer:])])
        heat = counted_heat(body, u)
        heat *= (panels * weights).reshape(count, -1) * stretch * body.geometry.area(x)
        moments = jnp.sum(heat[..., None] * legendre_values(xi, equations.degree + 1), axis=1)
        return elements.width[:, None] * matmul(moments, table.to_legendre.T), u

    (heat, u), (check, _) = integrate(6), lax.stop_gradient(integrate(5))
    misses = jnp.sum(lax.stop_gradient(heat) - check, axis=1, where=np.arange(heat.shape[1]) < 2)
    area = body.geometry.area(elements.left + elements.width) if not body.geometry.inward else 1
    nodes = problem.initial_field(jnp.append(elements.left, jnp.sum(elements.width)))
    level = jnp.where(front > 0, front, jnp.minimum(nodes[0], 0))
    slopes = jnp.diff(nodes) / jnp.where(elements.width > 0, elements.width, jnp.inf)
    slopes = jnp.where(np.arange(count) < layer, slopes, 0)
    last = Stages(jnp.append(slopes, level), jnp.zeros((count, equations.degree - 1)))
    last, nodes = lax.stop_gradient((last, nodes))
    points, depth = elements.place(table.points)[0], jnp.sum(elements.width)
    zero = jnp.zeros(())
    start = Start(heat, points, front, depth, last, zero, nodes, zero if body.ablates else None)
    far = u[layer:].ravel() if body.far is not None else jnp.zeros(1)
    error = lax.stop_gradient(jnp.sum(jnp.abs(misses) / area))
    return Beginning(start, u[:layer].ravel(), far, error)
