"""Computes `Estimate.temperature`, by solving the direct problem under the estimated flux."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._algebra.linalg import full_precision
from .._compile.compiled import Compiled
from .._direct.spectral.scheme import Spectral
from .._problem.pytree import pytree, static
from .._problem.scales import Scales
from .body_model import BodyCourse
from .grid import grid
from .solver_model import march_mesh


@pytree
class Interior:
    """What an `Estimate` keeps so that it can solve again. `course` is None for a plain slab."""

    drivers: Float[Array, " driver"]
    front_flux: Float[Array, " sample"]
    scales: Scales
    course: BodyCourse | None
    resolution: int = static()

    @property
    def mean_front_flux(self) -> float:
        weights = grid(self.resolution).weights
        return float(np.asarray(self.front_flux) @ weights * np.asarray(self.scales.flux))


@Compiled
@full_precision
def field_temperature(field: Interior, x: Array, t: Array) -> Array:
    mesh, scales = grid(field.resolution), field.scales
    elapsed = scales.elapsed(t)
    within = (jnp.abs(elapsed - 0.5) <= 0.5 + 1e-6) & (x >= 0)
    if field.course is not None:
        u = field.course.temperature_at(
            mesh, field.drivers, x / scales.length, jnp.clip(elapsed, 0, 1)
        )
        return jnp.where(within, scales.degrees(u), jnp.nan)
    states = march_mesh(mesh, field.front_flux, field.drivers)[0]
    rows = mesh.node_rows(jnp.clip(elapsed, 0, 1).ravel())
    states = rows(states.T).T.reshape(*t.shape, -1)
    front = states[..., 0] * scales.length
    xi = jnp.where(x < front, x / jnp.where(front > 0, front, 1), 1)
    inside = jnp.where(x < front, Spectral().temperature(states[..., 1:], xi), 0)
    return jnp.where(within, scales.degrees(inside), jnp.nan)
