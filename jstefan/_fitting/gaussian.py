"""Linear data and a Gaussian prior, and the posterior that they give.

With the unknowns θ = centre + R·z and z ~ N(0, I), whitened data y = A·(θ − centre) + N(0, I) and
B = A·R, the posterior of z has the precision I + BᵀB and the mean (I + BᵀB)⁻¹·Bᵀy. The evidence is
exp(−½·min(|y − B·z|² + |z|²)) / √det(I + BᵀB).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._algebra.linalg import cholesky, qr_factor, solve_factored, solve_grams, solve_lower


class Dense(NamedTuple):
    """A square root R of a covariance, or a stack of them."""

    matrix: Float[Array, "*kind unknown rank"]

    def after(self, design: Array) -> Array:
        """design·R."""
        return design @ self.matrix

    def apply(self, z: Float[Array, "*kind row rank"]) -> Float[Array, "*kind row unknown"]:
        return z @ self.matrix.mT

    def coordinates(self, offset: Array) -> Array:
        """The shortest z that gives `offset`."""
        scale = np.finfo(offset.dtype).eps ** -0.4
        return ridge(scale * self.matrix, scale * offset)

    def covariance(self, weights: Array) -> Array:
        """The sum over the stack, with `weights`."""
        return jnp.tensordot(weights, self.matrix @ self.matrix.mT, 1)

    def with_variation(self, covariance: Array, columns: Array) -> "Dense":
        """The root of the sum of this covariance, another and that of `columns`."""
        nugget = (1e3 * np.finfo(covariance.dtype).eps + 1e-9) * jnp.max(covariance) + 1e-18
        root = cholesky(covariance + nugget * np.eye(len(covariance)))
        root *= jnp.diag(covariance)[:, None] > 0
        return Dense(jnp.concatenate([self.matrix, root, columns], axis=1))


class Diagonal(NamedTuple):
    """The same for independent unknowns, at a cost that is linear in their number."""

    scales: Float[Array, "*kind unknown"]

    def after(self, design: Array) -> Array:
        return design * self.scales[..., None, :]

    def apply(self, z: Array) -> Array:
        return z * self.scales[..., None, :]

    def coordinates(self, offset: Array) -> Array:
        return offset / self.scales

    def covariance(self, weights: Array) -> Array:
        return weights @ self.scales**2

    def with_variation(self, covariance: Array, columns: Array) -> "Diagonal":
        return Diagonal(jnp.sqrt(self.scales**2 + covariance + jnp.sum(columns**2, axis=1)))


Root = Dense | Diagonal


class Gaussian(NamedTuple):
    centre: Float[Array, " unknown"]
    root: Root


class System(NamedTuple):
    """Near `point`, the whitened residuals are residual − design·(θ − point)."""

    point: Float[Array, " unknown"]
    residual: Float[Array, " row"]
    design: Float[Array, "row unknown"]

    def data(self, centre: Array) -> Array:
        """The residuals at `centre`."""
        return self.residual + self.design @ (self.point - centre)


def ridge(matrix: Array, data: Array) -> Array:
    """The minimiser of |data − matrix·z|² + |z|², with a step of refinement."""
    if matrix.shape[1] > 2 * matrix.shape[0]:
        factor = qr_factor(matrix.T)
        dual = solve_factored(factor, data)
        return (dual + solve_factored(factor, data - dual - matrix @ (dual @ matrix))) @ matrix
    factor = qr_factor(matrix)
    z = solve_factored(factor, data @ matrix)
    return z + solve_factored(factor, (data - matrix @ z) @ matrix - z)


@jax.jit
def absorb(columns: Array, sides: Array, amplitudes: Array | np.ndarray) -> tuple[Array, ...]:
    """Ridge fits of `sides` by `amplitudes`·`columns`, for stacks of both.

    Returns residuals and whitened coefficients, with a row for each side, and half the
    log-determinant. The residuals are formed outright: differences of sums of squares would cancel.
    """
    scale, wide = amplitudes[:, None, None], columns.shape[2] > 2 * columns.shape[1]
    grams = (columns @ columns.mT if wide else columns.mT @ columns)[:, None] * scale**2
    loads = sides if wide else (columns.mT @ sides)[:, None] * scale
    loads = jnp.broadcast_to(loads, (*grams.shape[:3], sides.shape[1]))

    solved, volumes = solve_grams(*(jax.lax.collapse(part, 0, 2) for part in (grams, loads)))
    solved, volumes = solved.reshape(loads.shape).mT, volumes.reshape(loads.shape[:2])
    if wide:
        return solved, jnp.einsum("kasd,kdr->kasr", solved * scale, columns), volumes
    return sides.T - jnp.einsum("kasr,kdr->kasd", solved * scale, columns), solved, volumes


def mean(system: System, prior: Gaussian) -> Float[Array, " unknown"]:
    z = ridge(prior.root.after(system.design), system.data(prior.centre))
    return prior.centre + prior.root.apply(z[None])[0]


def spread(design: Array, root: Root) -> Float[Array, "unknown rank"]:
    """A square root of the posterior's covariance."""
    factor = qr_factor(root.after(design))
    return solve_lower(factor, root.after(jnp.eye(design.shape[1])).T).T
