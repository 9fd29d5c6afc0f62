"""The Radau IIA method, an implicit Runge–Kutta method, as tables on the unit interval.

A step of length Δt for y′ = f(t, y) finds the polynomial of degree n that starts at y₀ and
satisfies the equation at the n stage times t₀ + cᵢ·Δt (collocation). Its values there, the stages
Y, solve

    Y − y₀ = Δt·A·f(Y),    or equally    D·(Y − y₀) = Δt·f(Y),    with D = A⁻¹.

In a `Tableau`, c is `nodes`, A is `integral` and D is `derivative`. The nodes are the roots of Pₙ −
Pₙ₋₁, for Legendre polynomials P, and the last node is 1. So the last stage is the result of the
step: the method is stiffly accurate and L-stable, and of order 2n − 1. The same polynomial gives
the dense output within the step.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from .._algebra.small import total
from .._problem.arrays import table


class Tableau(NamedTuple):
    """The Butcher tableau of Radau IIA, and matrices that interpolate within a step."""

    nodes: np.ndarray
    """The stage times. The last is 1."""
    integral: np.ndarray
    """The matrix from the stage values of f to those of its integral from 0."""
    derivative: np.ndarray
    """The inverse of `integral`."""
    samples: np.ndarray
    """The times at which the inputs are sampled. They are Gauss points, which lie inside the step,
    and so never fall on a jump between two steps."""
    from_samples: np.ndarray
    """The matrix from values at `samples` to values at `nodes`."""
    to_start: np.ndarray
    """The weights that extrapolate the stage values to 0."""
    to_legendre: np.ndarray
    """The matrix from the values at 0 and at the stages to Legendre coefficients."""


def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Legendre points and weights on the unit interval."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def interpolation(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The matrix from values at `nodes` to their polynomial's values at `points`."""
    degree = len(nodes) - 1
    inverse = np.linalg.inv(legendre.legvander(2 * nodes - 1, degree))
    return legendre.legvander(2 * points - 1, degree) @ inverse


def lagrange(nodes: np.ndarray, points: Float[Array, "*shape"]) -> Float[Array, "node *shape"]:
    """Each node's Lagrange polynomial at `points`."""
    others = np.array([np.delete(nodes, index) for index in range(len(nodes))]).T
    column = (-1, *(1,) * points.ndim)
    value = jnp.asarray(1 / np.prod(nodes - others, axis=0), points.dtype).reshape(column)
    for other in others.astype(points.dtype):
        value *= points - other.reshape(column)
    return value


def read_record(
    rule: Tableau, records: Float[Array, "time quantity node"], fractions: Float[Array, " time"]
) -> Float[Array, "quantity time"]:
    """Dense output: interpolate from a step's start and stages to `fractions` of the step."""
    weights = lagrange(np.append(0, rule.nodes), fractions)
    return total(records[..., node].T * weight for node, weight in enumerate(weights))


@table
def tableau(stages: int) -> Tableau:
    polynomial = np.zeros(stages + 1)
    polynomial[-2:] = -1, 1
    nodes = (np.sort(legendre.legroots(polynomial).real) + 1) / 2
    nodes[-1] = 1
    samples, weights = gauss(stages)
    integral = np.array([node * weights @ interpolation(nodes, node * samples) for node in nodes])
    return Tableau(
        nodes,
        integral,
        np.linalg.inv(integral),
        samples,
        interpolation(samples, nodes),
        interpolation(nodes, np.zeros(1))[0],
        np.linalg.inv(legendre.legvander(2 * np.append(0, nodes) - 1, stages)),
    )
