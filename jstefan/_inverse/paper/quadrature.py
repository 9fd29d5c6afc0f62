"""Quadrature rules for ∫₀ᵗ f(τ)/√(t − τ) dτ on the time mesh, with t at the end of step `row`."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._direct.radau import gauss
from ..grid import TimeGrid

PAPER_CELLS = 1000


class QuadratureRule(NamedTuple):
    """Quadrature points, grouped in pieces that each lie within one step of the mesh.

    A point has its fraction of that step, its lag t − τ, and a weight that includes 1/√(t − τ).
    """

    steps: Int[Array, " piece"]
    fractions: Float[Array, "piece point"]
    lags: Float[Array, "piece point"]
    weights: Float[Array, "piece point"]


def _plain(mesh: TimeGrid, row: Array, order: int) -> QuadratureRule:
    """A Gauss rule on cells of the paper's width, which ignores the singularity."""
    cells = round(PAPER_CELLS * mesh.widths[-1]) or 1
    points, weights = gauss(order)
    fractions = jnp.asarray((np.arange(cells)[:, None] + points).reshape(1, -1) / cells)
    steps, widths = np.arange(len(mesh.widths)), mesh.widths[:, None]
    past = (steps <= row)[:, None]
    lags = (jnp.asarray(mesh.edges)[row + 1] - mesh.edges[1:, None]) + widths * (1 - fractions)
    lags = jnp.where(past, lags, 1)
    shares = jnp.where(past, widths * np.tile(weights, cells) / cells / jnp.sqrt(lags), 0)
    return QuadratureRule(jnp.asarray(steps), fractions, lags, shares)


def midpoint(mesh: TimeGrid, row: Array) -> QuadratureRule:
    return _plain(mesh, row, 1)


def gauss_legendre(mesh: TimeGrid, row: Array) -> QuadratureRule:
    return _plain(mesh, row, 3)


def product(mesh: TimeGrid, row: Array) -> QuadratureRule:
    """Gauss points in r = √(t − τ), a substitution that removes the singularity exactly.

    The last step is split ever more finely towards t, where the kernel of a thin layer is sharp.
    """
    edges, widths = jnp.asarray(mesh.edges), jnp.asarray(mesh.widths)
    earlier, splits = np.arange(len(mesh.widths)), np.append(0.35 ** np.arange(8), 0)
    roots = jnp.sqrt(jnp.maximum(edges[row + 1] - edges, 0))
    far = jnp.append(jnp.where(earlier < row, roots[:-1], 1), roots[row] * splits[:-1])[:, None]
    near = jnp.append(jnp.where(earlier < row, roots[1:], 1), roots[row] * splits[1:])[:, None]
    steps = jnp.append(earlier, jnp.full(len(splits) - 1, row))
    points, weights = gauss(5)
    lags = (near + (far - near) * points) ** 2
    fractions = ((edges[row + 1] - edges[steps])[:, None] - lags) / widths[steps][:, None]
    return QuadratureRule(steps, jnp.clip(fractions, 0, 1), lags, 2 * (far - near) * weights)


RULES: dict[str, Callable[[TimeGrid, Array], QuadratureRule]] = {
    "product": product,
    "midpoint": midpoint,
    "gauss-legendre": gauss_legendre,
}
