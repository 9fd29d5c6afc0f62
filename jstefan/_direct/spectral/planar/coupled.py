"""A step of the planar path with its whole Jacobian, for large Stefan numbers.

`Collocation` leaves the coupling between modes out of its Jacobian. The front magnifies that error
by about the Stefan number. From a Stefan number of about 100, Newton's method converges only for
very short steps, or not at all. The whole Jacobian costs more, so a solve uses it only after such a
failure, or with `Spectral(coupled=True)`.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from ...._algebra.small import matmul
from .collocation import Collocation, SlabStages, SlabStep


@dataclasses.dataclass(frozen=True)
class CoupledCollocation(Collocation):
    """The same equations as `Collocation`, with a dense Jacobian from automatic differentiation."""

    takes_lanes = False

    def factorise(self, stages: SlabStages, step: SlabStep) -> Float[Array, "unknown unknown"]:
        unknowns, unravel = ravel_pytree(stages)
        jacobian = jax.jacfwd(lambda x: ravel_pytree(self.residual(unravel(x), step))[0])(unknowns)
        # Equilibrate the matrix, since in a thin layer the unknowns and the equations differ by
        # many orders of magnitude.
        columns = ravel_pytree(jax.tree.map(_magnitude, stages))[0]
        rows = 1 / jnp.max(jnp.abs(jacobian * columns), axis=1)
        return columns[:, None] * jnp.linalg.inv(rows[:, None] * jacobian * columns) * rows

    def correction(self, factors: Any, residual: SlabStages, step: SlabStep) -> SlabStages:
        flat, unravel = ravel_pytree(residual)
        return unravel(matmul(factors, flat))


def _magnitude(values: Array) -> Array:
    largest = jnp.max(jnp.abs(values))
    return jnp.full_like(values, jnp.where(largest > 0, largest, 1))
