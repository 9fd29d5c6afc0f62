"""The linear system of a Newton iteration, solved by conjugate gradients with red–black reduction.

The system is (I − D·N·D)·y = f. D is the diagonal matrix `scales`, N (`from_neighbours`) sums over
a cell's four links, and f is `side`. The matrix is symmetric and positive definite, and is never
assembled.

If the cells are coloured like a chessboard, each is coupled only to cells of the other colour. Let
C (`to_red`) be the block of D·N·D from black cells to red ones, and Cᵀ (`to_black`) its transpose.
Eliminating the black cells leaves the Schur complement

    (I − C·Cᵀ)·y_red = f_red + C·f_black,    y_black = f_black + Cᵀ·y_red

That halves both the number of iterations and the length of their vectors. Rows are padded to an odd
number of cells, so that the colours alternate through the flattened grid, and each neighbour lies
at a fixed shift.
"""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._algebra.small import stored, total
from .grid import padded, part

Links = tuple[Float[Array, "x_link y"], Float[Array, "x y_link"]]


def from_neighbours(links: Links, values: Array) -> Array:
    """The sum over each cell's neighbours of their values times the links to them."""
    return total(
        padded(link * part(values, axis, None, -1), axis, 1, 0)
        + padded(link * part(values, axis, 1, None), axis, 0, 1)
        for axis, link in enumerate(links)
    )


def solve_linear(links: Links, scales: Array, side: Array, reduction: Any) -> Array:
    """Solve for y, differentiably. It is NaN if the residual did not fall by `reduction`."""

    def product(y: Array) -> Array:
        return y - scales * from_neighbours(links, scales * y)

    def solve(_: Any, side: Array) -> Array:
        y, converged = iterate(links, scales, side, reduction)
        return jnp.where(converged, y, jnp.nan)

    return lax.custom_linear_solve(product, side, solve, symmetric=True)


def iterate(links: Links, scales: Array, side: Array, reduction: Any) -> tuple[Array, Array]:
    """Solve for y, with no derivative, and say whether the residual fell by `reduction`."""
    rows, columns = side.shape
    stride, margin = columns | 1, columns // 2 + 1
    count = (rows + rows % 2) * stride // 2

    def colours(values: Array) -> tuple[Array, Array]:
        whole = jnp.pad(values, ((0, rows % 2), (0, stride - columns))).reshape(count, 2)
        return whole[:, 0], whole[:, 1]

    # The neighbours of the red cell k are the black cells k + shift: first the two before it in x
    # and in y, and then the two after it. `ties` holds the entries of C for each.
    shifts, ties = (-margin, -1, margin - 1, 0), []
    for before, after in (1, 0), (0, 1):
        for axis, link in enumerate(links):
            scaled = link * part(scales, axis, None, -1) * part(scales, axis, 1, None)
            ties.append(jnp.pad(colours(padded(scaled, axis, before, after))[0], 2 * margin))
    ties = list(map(stored, ties))

    def cut(values: Array, shift: int, spare: int) -> Array:
        """The middle of the zero-padded `values`, moved by `shift`, with `spare` more each side."""
        start = (values.size - count) // 2 - spare + shift
        return values[start : start + count + 2 * spare]

    def to_black(red: Array) -> Array:
        return total(cut(tie * red, -s, margin) for tie, s in zip(ties, shifts, strict=True))

    def to_red(black: Array) -> Array:
        return total(cut(tie, 0, 0) * cut(black, s, 0) for tie, s in zip(ties, shifts, strict=True))

    def advance(state: Any) -> Any:
        red, residual, direction, square, number = state
        own = cut(direction, 0, 0)
        image = own - to_red(stored(to_black(direction)))
        length = square / jnp.sum(own * image)
        residual -= length * image
        following = jnp.sum(residual * residual)
        turned = residual + following / square * own
        direction = lax.dynamic_update_slice(direction, turned, (2 * margin,))
        return red + length * own, residual, direction, following, number + 1

    # Normalise the right-hand side, whose squares could underflow.
    size = jnp.max(jnp.abs(side))
    red_side, black_side = colours(side / jnp.where(size > 0, size, 1))
    residual = red_side + to_red(jnp.pad(black_side, margin))
    square = jnp.sum(residual * residual)
    goal, most = reduction**2 * square, 200 * (rows + columns)
    red, _, _, square, _ = lax.while_loop(
        lambda state: (state[3] > goal) & (state[4] < most),
        advance,
        (0 * residual, residual, jnp.pad(residual, 2 * margin), square, jnp.int32(0)),
    )
    black = black_side + cut(to_black(jnp.pad(red, 2 * margin)), 0, 0)
    whole = jnp.stack([red, black], axis=1).reshape(-1, stride)
    return size * whole[:rows, :columns], square <= goal
