"""The polynomial basis of the spectral scheme's planar path, and Legendre series in general.

The modes φₖ(ξ) are polynomials in ξ = x/s on 0 ≤ ξ ≤ 1 that vanish at the front, ξ = 1. They are
chosen to make both the mass matrix and the stiffness matrix diagonal:

    ∫ φⱼ·φₖ dξ = δⱼₖ,    ∫ φⱼ′·φₖ′ dξ = λₖ·δⱼₖ.

A profile u = Σ aₖ·φₖ is stored as its amplitudes aₖ. `spectral/planar/collocation.py` has the
equations that the amplitudes obey.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from .._algebra.small import HIGHEST, matmul
from .._problem.arrays import table
from .radau import gauss


class Basis(NamedTuple):
    """The tables of the modes φₖ. Amplitudes multiply each table from the left, as a row vector."""

    eigenvalues: np.ndarray
    """λₖ."""
    stretching: np.ndarray
    """∫ (φⱼ + ξ·φⱼ′/2)·φₖ dξ, the term that the moving front adds to the equation of s²·u."""
    at_wall: np.ndarray
    slope_at_wall: np.ndarray
    slope_at_front: np.ndarray
    moments: np.ndarray
    """∫φₖ and ∫ξφₖ."""
    linear: np.ndarray
    """The amplitudes of 1 − ξ."""
    to_legendre: np.ndarray
    """The matrix from amplitudes to Legendre coefficients."""
    from_legendre: np.ndarray
    """The matrix from the first `modes` Legendre coefficients of a profile to amplitudes. It keeps
    those coefficients, and so the heat content, and chooses the next one to make u(1) = 0."""


@table
def basis(modes: int) -> Basis:
    """The `Basis` of the polynomials of degree up to `modes` that vanish at ξ = 1."""
    xi, weights = gauss(modes + 2)
    norms = 1 / (2 * np.arange(modes + 1) + 1)
    differences = np.eye(modes, modes + 1) - np.eye(modes, modes + 1, 1)
    # Start from the differences Pₖ − Pₖ₊₁ of Legendre polynomials, which vanish at ξ = 1. Factorise
    # their stiffness matrix, and not their mass matrix: the smooth modes then come out to full
    # precision.
    slopes = 2 * legendre.legval(2 * xi - 1, legendre.legder(differences.T))
    whiten = np.linalg.inv(np.linalg.cholesky(slopes * weights @ slopes.T)) @ differences
    vectors, roots, _ = np.linalg.svd(whiten * np.sqrt(norms), full_matrices=False)
    to_legendre = vectors.T @ whiten / roots[:, None]
    derivative = 2 * legendre.legder(to_legendre.T)
    values = legendre.legval(2 * xi - 1, to_legendre.T)
    stretched = values + xi * legendre.legval(2 * xi - 1, derivative) / 2
    completion = np.hstack([np.eye(modes), -np.ones((modes, 1))])
    return Basis(
        eigenvalues=roots**-2,
        stretching=stretched * weights @ values.T,
        at_wall=legendre.legval(-1.0, to_legendre.T),
        slope_at_wall=legendre.legval(-1.0, derivative),
        slope_at_front=legendre.legval(1.0, derivative),
        moments=np.array([values @ weights, values @ (weights * xi)]),
        linear=values @ (weights * (1 - xi)),
        to_legendre=to_legendre,
        from_legendre=completion * norms @ to_legendre.T,
    )


@table
def projection(modes: int, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss points, and the matrix from a profile's values there to its amplitudes."""
    xi, weights = gauss(points)
    analysis = weights[:, None] * legendre.legvander(2 * xi - 1, modes - 1)
    return xi, analysis * (2 * np.arange(modes) + 1) @ basis(modes).from_legendre


@table
def similar_profiles(modes: int) -> tuple[np.ndarray, np.ndarray]:
    """A table of Neumann's similarity profiles, for a first guess of a layer that has just begun.

    The profile under a wall at u = 1 is 1 − erf(λξ)/erf λ, where √π·λ·exp(λ²)·erf λ is the Stefan
    number. Returns the Stefan numbers that separate one row of the table from the next, and the
    amplitudes of each row.
    """
    erf, roots = np.vectorize(math.erf), np.linspace(1e-9, 6, 64)
    xi, analysis = projection(modes, 2 * modes + 16)
    amplitudes = (1 - erf(roots[:, None] * xi) / erf(roots)[:, None]) @ analysis
    between = (roots[1:] + roots[:-1]) / 2
    stefan = math.sqrt(math.pi) * between * np.exp(between**2) * erf(between)
    return stefan, amplitudes / (amplitudes @ basis(modes).at_wall)[:, None]


def legendre_values(xi: Float[Array, "*shape"], count: int) -> Float[Array, "*shape degree"]:
    """The first `count` Legendre polynomials of the unit interval."""

    def following(pair: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
        before, now = pair
        return (now, ((2 * k + 1) * (2 * xi - 1) * now - k * before) / (k + 1)), now

    start = jnp.zeros_like(xi), jnp.ones_like(xi)
    return jnp.moveaxis(lax.scan(following, start, jnp.arange(count, dtype=xi.dtype))[1], 0, -1)


@jax.custom_jvp
def legendre_series(
    coefficients: Float[Array, "*#shape degree"], xi: Float[Array, "*#shape"]
) -> Float[Array, "*shape"]:
    """Evaluate the Legendre series Σ cₖ·Pₖ(ξ) on the unit interval."""
    polynomials = legendre_values(xi, coefficients.shape[-1])
    return jnp.einsum("...k,...k->...", coefficients, polynomials, precision=HIGHEST)


@legendre_series.defjvp
def _series_derivative(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> Any:
    # With JAX's own rule, a Jacobian would store every polynomial at every point for each of its
    # columns.
    (coefficients, xi), count = primals, primals[0].shape[-1]
    slopes = matmul(coefficients, 2 * legendre.legder(np.eye(count + 1))[:, :count].T)
    polynomials = legendre_values(xi, count)
    direct = jnp.einsum("...k,...k->...", tangents[0], polynomials, precision=HIGHEST)
    return legendre_series(*primals), direct + legendre_series(slopes, xi) * tangents[1]
