"""Algebra on arrays so small that a fused loop beats a call to BLAS or LAPACK."""

import functools
import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

HIGHEST = lax.Precision.HIGHEST
"""The precision of every product: by default a GPU keeps only 10 bits of float32. A `with` block
would not reach the rules for `vmap` and `grad`, which are traced later."""


def matmul(left: Any, right: Any) -> Array:
    return jnp.matmul(left, right, precision=HIGHEST)


@jax.custom_batching.custom_vmap
def any_in_batch(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """`flag`, or under `vmap` whether any member has it set, so that `lax.cond` still skips."""
    return flag


@any_in_batch.def_vmap
def _reduce_batch(size: int, batched: list[bool], flag: Array) -> tuple[Array, bool]:
    return any_in_batch(jnp.any(flag)), False


def select(flag: Array, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(flag, a, b), chosen, otherwise)


def total(terms: Any) -> Array:
    return functools.reduce(operator.add, terms)


def horner(coefficients: Any, x: Any) -> Array:
    """A polynomial, from its highest power down."""
    return functools.reduce(lambda value, coefficient: value * x + coefficient, coefficients)


def mix(matrix: Any, rows: Array) -> Array:
    """`matrix @ rows`, where either may have further axes."""
    matrix = jnp.asarray(matrix, rows.dtype)
    matrix = matrix.reshape(matrix.shape + (1,) * (rows.ndim + 1 - matrix.ndim))
    return jnp.sum(matrix * rows, axis=1)


def contract(amplitudes: Array, weights: np.ndarray) -> Array:
    return jnp.sum(amplitudes * weights, axis=-1)


def stored(array: Array) -> Array:
    """`array`, computed once. XLA repeats cheap arithmetic at every use, but never a division."""
    return array / (0 * array + 1)


def invert_shifted(
    matrix: Float[Array, "row row *lane"], shifts: Float[Array, "shift *lane"], scale: Array
) -> Float[Array, "row row shift *lane"]:
    """The inverse of matrix + shift·I for every positive shift, by Faddeev–LeVerrier.

    Its adjugate and determinant are polynomials in the shift, so all shifts share the work.
    `scale` is the rough size of `matrix`, and keeps the powers from overflowing.
    """
    count = len(matrix)
    eye = np.eye(count).reshape(count, count, *(1,) * (matrix.ndim - 2))
    matrix, whole = matrix / scale, shifts + scale
    share, rest = shifts / whole, scale / whole
    term, product = jnp.asarray(eye), matrix
    adjugate, determinant = term[:, :, None], jnp.ones_like(share)
    for order in range(1, count + 1):
        coefficient = stored(total(product[index, index] for index in range(count)) / order)
        determinant = determinant * share + coefficient * rest**order
        if order < count:
            term = stored(coefficient * eye - product)
            product = total(matrix[:, index, None] * term[index] for index in range(count))
            adjugate = adjugate * share + term[:, :, None] * rest**order
    return adjugate * (1 / (determinant * whole))


def invert_small(matrix: Array) -> Array:
    """Gauss–Jordan inversion over the first two axes, in place of one LAPACK call per mode."""
    count = matrix.shape[0]
    index = np.arange(count).reshape((count,) + (1,) * (matrix.ndim - 2))

    def eliminate(pivot: Any, matrix: Array) -> Array:
        here = index == pivot
        row = jnp.where(here, 1, matrix[pivot]) / matrix[pivot, pivot]
        rest = jnp.where(here, 0, matrix) - matrix[:, pivot, None] * row
        return jnp.where(here[:, None], row, rest)

    # A loop is faster while the matrix is small enough for XLA to run it on one thread.
    if matrix.size < 2000:
        return lax.fori_loop(0, count, eliminate, matrix)
    for pivot in range(count):
        matrix = eliminate(pivot, matrix)
    return matrix


def solve_positive(
    matrix: Float[Array, "row row lane"], sides: Float[Array, "row side lane"]
) -> tuple[Float[Array, "row side lane"], Float[Array, "row lane"]]:
    """The solutions of positive definite systems by Gaussian elimination, and its pivots."""
    count, index = len(matrix), jnp.arange(len(matrix))[:, None, None]

    def eliminate(system: Array, pivot: Array) -> tuple[Array, tuple[Array, Array]]:
        row = system[pivot] / system[pivot, pivot]
        return system - system[:, pivot, None] * row, (row, system[pivot, pivot])

    def substitute(solved: Array, pivot: Array) -> tuple[Array, None]:
        return solved - jnp.where(index < pivot, rows[:, pivot, None] * solved[pivot], 0), None

    pivots = index.ravel().astype(jnp.uint32)
    rows, sizes = lax.scan(eliminate, jnp.concatenate([matrix, sides], axis=1), pivots)[1]
    return lax.scan(substitute, rows[:, count:], pivots, reverse=True)[0], sizes


def safe_sqrt(value: Array) -> Array:
    return jnp.where(value > 0, jnp.sqrt(jnp.where(value > 0, value, 1)), 0)
