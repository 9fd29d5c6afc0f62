"""Algebra on arrays so small that a fused loop beats a call to BLAS or LAPACK.

Trailing axes named `lane` are a batch of independent problems.
"""

import functools
import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

HIGHEST = lax.Precision.HIGHEST
"""The precision of every matrix product: by default a GPU keeps only 10 bits of float32.

It is passed to each product, since a `with` block would not reach the rules for `vmap` and `grad`,
which are traced later.
"""


def matmul(left: Any, right: Any) -> Array:
    return jnp.matmul(left, right, precision=HIGHEST)


@jax.custom_batching.custom_vmap
def any_in_batch(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """Return `flag` or, under `vmap`, whether any member of the batch has it set.

    The result is not batched, so a `lax.cond` on it can still skip its branch.
    """
    return flag


@any_in_batch.def_vmap
def _reduce_batch(size: int, batched: list[bool], flag: Array) -> tuple[Array, bool]:
    return any_in_batch(jnp.any(flag)), False


def select(flag: Array, chosen: Any, otherwise: Any) -> Any:
    """Apply `jnp.where` to each pair of leaves of two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(flag, a, b), chosen, otherwise)


def total(terms: Any) -> Array:
    """Add up `terms`, without the leading 0 of Python's `sum`."""
    return functools.reduce(operator.add, terms)


def horner(coefficients: Any, x: Any) -> Array:
    """Evaluate a polynomial at `x`. The `coefficients` run from the highest power down."""
    return functools.reduce(lambda value, coefficient: value * x + coefficient, coefficients)


def mix(matrix: Any, rows: Array) -> Array:
    """Return `matrix @ rows` as a product and a sum, which XLA fuses.

    Either may have further axes at its end, which broadcast.
    """
    matrix = jnp.asarray(matrix, rows.dtype)
    matrix = matrix.reshape(matrix.shape + (1,) * (rows.ndim + 1 - matrix.ndim))
    return jnp.sum(matrix * rows, axis=1)


def contract(amplitudes: Array, weights: np.ndarray) -> Array:
    """Return the dot product along the last axis, as a product and a sum, which XLA fuses."""
    return jnp.sum(amplitudes * weights, axis=-1)


def stored(array: Array) -> Array:
    """Return `array` unchanged, but make XLA compute it once and keep it in memory.

    XLA repeats cheap arithmetic at every use, but never repeats a division. So this divides by 1.
    """
    return array / (0 * array + 1)


def invert_shifted(
    matrix: Float[Array, "row row *lane"], shifts: Float[Array, "shift *lane"], scale: Array
) -> Float[Array, "row row shift *lane"]:
    """Return (A + σI)⁻¹ for each of the positive `shifts` σ, where A is the n × n `matrix`.

    The adjugate and the determinant are polynomials in σ, so all shifts share the work. Their
    coefficients come from the Faddeev–LeVerrier recursion, which starts from B₀ = I:

        cₖ = tr(A·Bₖ₋₁)/k,    Bₖ = cₖ·I − A·Bₖ₋₁
        (A + σI)⁻¹ = Σ Bₖ·σⁿ⁻¹⁻ᵏ / (σⁿ + Σ cₖ·σⁿ⁻ᵏ)

    cₖ is `coefficient`, Bₖ is `term` and A·Bₖ is `product`. `scale` is the rough size of A. All is
    divided by σ + `scale`, which keeps the powers from overflowing.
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
    """Invert matrices over the first two axes, by Gauss–Jordan elimination with no pivoting.

    Any further axes are a batch, which would otherwise take one LAPACK call for each member.
    """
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
    """Solve positive definite systems by Gaussian elimination. Return solutions and pivots."""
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
    """Return √max(value, 0), with a gradient of 0 and not infinity at 0."""
    return jnp.where(value > 0, jnp.sqrt(jnp.where(value > 0, value, 1)), 0)
