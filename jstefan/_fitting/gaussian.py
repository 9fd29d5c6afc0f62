"""The posterior and the marginal likelihood of a linear model under one Gaussian prior.

The prior is θ = centre + R·z with z ~ N(0, I), where R is a `Root`. The whitened data are y = A·(θ
− centre) + N(0, I), where A is `System.design` and y is `System.data(centre)`. With B = A·R,

    the posterior mean of z        = (I + BᵀB)⁻¹·Bᵀy            (`ridge`, `mean`)
    the posterior covariance of θ  = R·(I + BᵀB)⁻¹·Rᵀ           (`spread`)
    the log marginal likelihood    = −½·Q − ½·log det(I + BᵀB)  (`absorb`)

up to a constant, where Q is the minimum of |y − B·z|² + |z|². Throughout the code, `evidence` is a
log marginal likelihood, and `volume` is half a log-determinant such as this one.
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
        """R·z, for each row of `z`."""
        return z @ self.matrix.mT

    def coordinates(self, offset: Array) -> Array:
        """The shortest z for which R·z is `offset`."""
        scale = np.finfo(offset.dtype).eps ** -0.4
        return ridge(scale * self.matrix, scale * offset)

    def covariance(self, weights: Array) -> Array:
        """The sum of R·Rᵀ over the stack, with `weights`."""
        return jnp.tensordot(weights, self.matrix @ self.matrix.mT, 1)

    def with_variation(self, covariance: Array, columns: Array) -> "Dense":
        """A square root of R·Rᵀ + covariance + columns·columnsᵀ."""
        nugget = (1e3 * np.finfo(covariance.dtype).eps + 1e-9) * jnp.max(covariance) + 1e-18
        root = cholesky(covariance + nugget * np.eye(len(covariance)))
        root *= jnp.diag(covariance)[:, None] > 0
        return Dense(jnp.concatenate([self.matrix, root, columns], axis=1))


class Diagonal(NamedTuple):
    """A diagonal R, with the methods of `Dense` at a cost that is linear in the unknowns."""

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
    """The prior θ = centre + root·z, with z ~ N(0, I)."""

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
    """The minimiser of |data − matrix·z|² + |z|², with one step of iterative refinement."""
    if matrix.shape[1] > 2 * matrix.shape[0]:
        factor = qr_factor(matrix.T)
        dual = solve_factored(factor, data)
        return (dual + solve_factored(factor, data - dual - matrix @ (dual @ matrix))) @ matrix
    factor = qr_factor(matrix)
    z = solve_factored(factor, data @ matrix)
    return z + solve_factored(factor, (data - matrix @ z) @ matrix - z)


@jax.jit
def absorb(columns: Array, sides: Array, amplitudes: Array | np.ndarray) -> tuple[Array, ...]:
    """Fit each column of `sides` by ridge regression on a·B, for each matrix B and amplitude a.

    `columns` is the stack of B. The results are the residuals and the coefficients z, with a row
    for each side, and ½·log det(I + a²·BᵀB). Q is the sum of the squares of the first two. The
    residuals are formed explicitly, because a difference of sums of squares would lose digits.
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
    """The posterior mean of θ."""
    z = ridge(prior.root.after(system.design), system.data(prior.centre))
    return prior.centre + prior.root.apply(z[None])[0]


def spread(design: Array, root: Root) -> Float[Array, "unknown rank"]:
    """A square root of the posterior covariance of θ."""
    factor = qr_factor(root.after(design))
    return solve_lower(factor, root.after(jnp.eye(design.shape[1])).T).T
