"""Dense linear algebra that is safe under `vmap` on a CPU, and differentiable.

jaxlib spreads a batched LAPACK call over its thread pool and blocks until it is done. When as many
such calls run at once as the pool has threads, they deadlock. So on a CPU a batch is solved one
matrix at a time. That custom `vmap` rule cannot be differentiated, so each function here brings its
own derivative.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Float

from .small import solve_positive

Matrix = Float[Array, "row row"]


def full_precision(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap `function` to use full float32 matrix products. By default a GPU keeps only 10 bits.

    Custom derivative and `vmap` rules are traced after their caller has returned, so each rule
    needs its own wrapper.
    """

    @functools.wraps(function)
    def precise(*arguments: Any) -> Any:
        with jax.default_matmul_precision("highest"):
            return function(*arguments)

    return precise


def one_by_one_on_cpu(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap `function` so that on a CPU `vmap` runs it as a loop. It cannot be differentiated."""
    function = jax.jit(full_precision(function))
    single = jax.custom_batching.custom_vmap(function)

    @single.def_vmap
    def batch(size: int, batched: Any, *arguments: Any) -> tuple[Any, Any]:
        leaves, tree = jax.tree.flatten(arguments)
        flags = jax.tree.leaves(batched)

        def member(call: Callable[..., Any], own: list[Array]) -> Any:
            parts = iter(own)
            merged = [
                next(parts) if flag else leaf for leaf, flag in zip(leaves, flags, strict=True)
            ]
            return call(*jax.tree.unflatten(tree, merged))

        own = list(itertools.compress(leaves, flags))
        if size == 1:
            alone = member(single, [leaf[0] for leaf in own])
            results = jax.tree.map(lambda leaf: leaf[None], alone)
        else:
            # The branch is chosen when the program is lowered, for the device that will run it.
            results = lax.platform_dependent(
                own,
                cpu=lambda own: lax.map(functools.partial(member, single), own),
                default=jax.vmap(functools.partial(member, function)),
            )
        return results, jax.tree.map(lambda _: True, results)

    return single


def _linear_solve(
    matrix: Matrix, side: Array, solver: Callable[[Array, Array, bool], Array]
) -> Array:
    """Solve `matrix`·x = `side` with `solver(matrix, side, transposed)`, differentiably."""
    fixed = lax.stop_gradient(matrix)

    def oriented(transposed: bool) -> Callable[[Any, Array], Array]:
        return lambda _, side: one_by_one_on_cpu(lambda a, b: solver(a, b, transposed))(fixed, side)

    return lax.custom_linear_solve(lambda x: matrix @ x, side, oriented(False), oriented(True))


@jax.jit
def solve_general(matrix: Matrix, side: Array) -> Array:
    """Return `matrix`⁻¹·`side`, by LU decomposition."""
    return _linear_solve(matrix, side, lambda a, b, flip: jnp.linalg.solve(a.T if flip else a, b))


@jax.jit
def solve_lower(lower: Matrix, side: Array) -> Array:
    """Return `lower`⁻¹·`side`, for a lower triangular matrix."""
    return _linear_solve(
        lower, side, lambda a, b, flip: solve_triangular(a, b, lower=True, trans=int(flip))
    )


@jax.jit
def solve_factored(lower: Matrix, side: Array) -> Array:
    """Return (L·Lᵀ)⁻¹·`side`, given the Cholesky factor L as `lower`."""
    fixed, solver = (
        lax.stop_gradient(lower),
        one_by_one_on_cpu(lambda a, b: cho_solve((a, True), b)),
    )
    return lax.custom_linear_solve(
        lambda x: lower @ (lower.T @ x), side, lambda _, side: solver(fixed, side), symmetric=True
    )


def _factor_tangent(lower: Matrix, whitened: Matrix) -> Matrix:
    """Return the derivative dL of a Cholesky factor L, given `whitened` = L⁻¹·d(L·Lᵀ)·L⁻ᵀ.

    It is L times the lower triangle of `whitened`, with the diagonal halved.
    """
    return lower @ (whitened * (np.tri(len(lower)) - np.eye(len(lower)) / 2))


@jax.custom_jvp
def cholesky(matrix: Matrix) -> Matrix:
    return one_by_one_on_cpu(lambda a: lax.linalg.cholesky(a, symmetrize_input=False))(matrix)


@cholesky.defjvp
@full_precision
def _cholesky_derivative(primals: tuple[Matrix], tangents: tuple[Matrix]) -> tuple[Matrix, Matrix]:
    lower = cholesky(*primals)
    return lower, _factor_tangent(lower, solve_lower(lower, solve_lower(lower, tangents[0]).T))


def _raised(gram: Array) -> Array:
    """Return I + `gram`, with the diagonal raised so that rounding leaves it positive definite."""
    margin = 1 + 8 * np.finfo(gram.dtype).eps
    return jnp.where(np.eye(gram.shape[-1], dtype=bool), margin * gram + 1, gram)


def stable_cholesky(gram: Matrix) -> Matrix:
    """Return the Cholesky factor of I + `gram`, for a positive semi-definite `gram`."""
    return cholesky(_raised(gram))


def solve_grams(
    grams: Float[Array, "system row row"], sides: Float[Array, "system row side"]
) -> tuple[Float[Array, "system row side"], Float[Array, " system"]]:
    """Return (I + gram)⁻¹·side and ½·log det(I + gram), for each system of a stack."""
    if grams.shape[1] <= 16 <= len(grams):
        # For many small systems, a LAPACK call for each would cost several times the arithmetic.
        lanes = (jnp.moveaxis(part, 0, -1) for part in (_raised(grams), sides))
        solved, pivots = solve_positive(*lanes)
        return jnp.moveaxis(solved, -1, 0), jnp.sum(jnp.log(pivots), axis=0) / 2
    factors = jax.vmap(stable_cholesky)(grams)
    volumes = jnp.sum(jnp.log(jnp.diagonal(factors, axis1=1, axis2=2)), axis=1)
    return jax.vmap(solve_factored)(factors, sides), volumes


@jax.custom_jvp
def qr_factor(columns: Float[Array, "row column"]) -> Float[Array, "column column"]:
    """Return a lower triangular L with L·Lᵀ = I + AᵀA, where A is `columns`.

    It comes from the QR decomposition of A stacked on I, which avoids the rounding error of forming
    AᵀA. Its diagonal may be negative.
    """
    stacked = jnp.concatenate([columns, jnp.eye(columns.shape[1])])
    return one_by_one_on_cpu(lambda a: jnp.linalg.qr(a, mode="r"))(stacked).T


@qr_factor.defjvp
@full_precision
def _qr_derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Matrix, Matrix]:
    lower = qr_factor(*primals)
    half = solve_lower(lower, primals[0].T) @ solve_lower(lower, tangents[0].T).T
    return lower, _factor_tangent(lower, half + half.T)
