"""Tridiagonal systems: a few by a library call, and many at once by cyclic reduction.

Arrays have their rows first. Any further axes are a batch of systems, which the code calls lanes.
The library solves those one after the other, and waits for a division in each row. Cyclic reduction
halves all of them together, in a few array operations for each halving. It does not pivot, so the
matrices must be diagonally dominant, by rows or by columns.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .lanes import padded, to_lanes
from .small import stored

FEWEST_LANES = 8
"""The least batch for cyclic reduction. With fewer systems, the library calls cost less."""


class Diagonals(NamedTuple):
    """The three diagonals of a matrix. The first of `lower` and the last of `upper` are 0."""

    lower: Float[Array, " row *lane"]
    diagonal: Float[Array, " row *lane"]
    upper: Float[Array, " row *lane"]


@jax.custom_batching.custom_vmap
def solve_bands(bands: Diagonals, side: Float[Array, " row *lane"]) -> Float[Array, " row *lane"]:
    """Solve tridiagonal systems. This cannot be differentiated: for that, use `solve_linearly`."""
    *rows, side = jnp.broadcast_arrays(*bands, side)
    many = math.prod(side.shape[1:]) >= FEWEST_LANES
    return (_by_halving if many else by_library)(Diagonals(*rows), side)


def by_library(bands: Diagonals, side: Float[Array, " row *lane"]) -> Float[Array, " row *lane"]:
    """Solve by `lax.linalg.tridiagonal_solve`: slow for many systems, but quick to compile."""
    turned = (jnp.moveaxis(each, 0, -1) for each in jnp.broadcast_arrays(*bands, side))
    lower, diagonal, upper, side = turned
    solved = lax.linalg.tridiagonal_solve(lower, diagonal, upper, side[..., None])
    return jnp.moveaxis(solved[..., 0], -1, 0)


@solve_bands.def_vmap
def _solve_batch(
    size: int, batched: list[Any], bands: Diagonals, side: Array
) -> tuple[Array, bool]:
    # Without `stored`, XLA would fuse all the code before and after into the two transposes.
    lanes = jax.tree.map(stored, to_lanes(jax.tree.map(stored, [bands, side]), batched))
    return stored(jnp.moveaxis(stored(solve_bands(*lanes)), -1, 0)), True


def solve_linearly(bands: Diagonals, side: Float[Array, " row"]) -> Float[Array, " row"]:
    """Solve one system by `solve_bands`, with derivatives in forward and reverse mode."""

    def product(x: Array) -> Array:
        beside = bands.lower * padded(x[:-1], 1, 0) + bands.upper * padded(x[1:], 0, 1)
        return bands.diagonal * x + beside

    flipped = Diagonals(
        padded(bands.upper[:-1], 1, 0), bands.diagonal, padded(bands.lower[1:], 0, 1)
    )
    return lax.custom_linear_solve(
        product, side, lambda _, b: solve_bands(bands, b), lambda _, b: solve_bands(flipped, b)
    )


def _by_halving(bands: Diagonals, side: Array) -> Array:
    """Solve by cyclic reduction: eliminate the even rows, and recurse on the odd rows.

    Row i is aᵢ·xᵢ₋₁ + bᵢ·xᵢ + cᵢ·xᵢ₊₁ = dᵢ, with `lower` a, `diagonal` b, `upper` c and `side` d.
    Each odd row adds α times the row above it and γ times the row below it:

        α = −aᵢ/bᵢ₋₁ (`above`),    γ = −cᵢ/bᵢ₊₁ (`below`)
        α·aᵢ₋₁·xᵢ₋₂ + (bᵢ + α·cᵢ₋₁ + γ·aᵢ₊₁)·xᵢ + γ·cᵢ₊₁·xᵢ₊₂ = dᵢ + α·dᵢ₋₁ + γ·dᵢ₊₁

    That is a tridiagonal system of half the size. The even unknowns then follow from their own
    rows.
    """
    count = len(side)
    if count == 1:
        return side / bands.diagonal
    if count % 2 == 0:
        longer = (padded(each, 0, 1, one) for each, one in zip(bands, (0, 1, 0), strict=True))
        return _by_halving(Diagonals(*longer), padded(side, 0, 1))[:-1]
    lower, diagonal, upper, even_side = (_every_other(each, 0) for each in (*bands, side))
    own_lower, own_diagonal, own_upper, own_side = (_every_other(n, 1) for n in (*bands, side))
    inverse = 1 / diagonal
    above, below = -own_lower * inverse[:-1], -own_upper * inverse[1:]
    diagonal = own_diagonal + above * upper[:-1] + below * lower[1:]
    half = Diagonals(above * lower[:-1], diagonal, below * upper[1:])
    odd = padded(_by_halving(half, own_side + above * even_side[:-1] + below * even_side[1:]), 1, 1)
    even = (even_side - lower * odd[:-1] - upper * odd[1:]) * inverse
    return jnp.stack([even, odd[1:]], axis=1).reshape(-1, *side.shape[1:])[:count]


def _every_other(rows: Array, first: int) -> Array:
    return lax.slice_in_dim(rows, first, None, 2)
