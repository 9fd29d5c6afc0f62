"""Newton's method for one step, and the derivative of its solution. Both paths use them."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._algebra.small import select, total

Linear = Callable[[Any], Any]
"""A linear map from stages to stages."""


class Iterate(NamedTuple):
    stages: Any
    change: Float[Array, " *lane"]
    """The relative size of the last correction."""
    rate: Float[Array, " *lane"]
    """That size over the one before it."""
    sweeps: Int[Array, " *lane"]
    held: Bool[Array, " stage"] | None = None
    """At which stages the wall is held at the melting point, if the sweeps decide that."""


def iterate(
    start: Iterate,
    factorise: Callable[[Any], Any],
    sweep: Callable[[Any, Iterate, Iterate], Iterate],
    keeps_jacobian: Callable[[Iterate, Iterate], Array],
    tolerance: float,
    most_sweeps: int,
) -> tuple[Any, Bool[Array, " *lane"]]:
    """Simplified Newton sweeps. Returns the last stages, and whether they converged.

    A round factorises the Jacobian at its `first` iterate, and then repeats
    `sweep(factors, now, first)` for as long as `keeps_jacobian(now, first)`.
    """

    def unsettled(now: Iterate) -> Array:
        return now.change * jnp.minimum(10 * now.rate, 1) > tolerance

    def ongoing(now: Iterate) -> Array:
        return unsettled(now) & (now.sweeps < most_sweeps)

    def round_of_sweeps(first: Iterate) -> Iterate:
        factors = factorise(first.stages)

        def in_round(now: Iterate) -> Array:
            return ongoing(now) & keeps_jacobian(now, first)

        def advance(now: Iterate) -> Iterate:
            following = sweep(factors, now, first)
            # In a batch, a member whose round is over waits, so it gets what it would get alone.
            return select(in_round(now), following, now) if now.change.ndim else following

        return lax.while_loop(lambda now: jnp.any(in_round(now)), advance, first)

    last = lax.while_loop(lambda now: jnp.any(ongoing(now)), round_of_sweeps, start)
    return last.stages, ~unsettled(last) & jnp.isfinite(last.change)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def implicit_solution(
    residual: Callable[[Any, Any], Any],
    inverse_at: Callable[[Any, Any], Linear],
    solve: Callable[[Linear, Linear, Any], Any],
    stages: Any,
    step: Any,
) -> Any:
    """`stages`, with the derivative that the implicit function theorem gives them.

    They must solve `residual(stages, step) = 0`. `inverse_at(stages, step)` is the inverse of that
    equation's Jacobian, which may be approximate. With it, `solve(inverse, jacobian, side)` solves
    a linear system.
    """
    return stages


@implicit_solution.defjvp
def _implicit_derivative(
    residual: Any, inverse_at: Any, solve: Any, primals: tuple[Any, Any], tangents: tuple[Any, Any]
) -> tuple[Any, Any]:
    stages, step = implicit_solution(residual, inverse_at, solve, *primals), primals[1]
    _, forcing = jax.jvp(lambda step: residual(stages, step), (step,), tangents[1:])
    _, jacobian = jax.linearize(lambda stages: residual(stages, step), stages)
    fixed_stages, fixed_step = lax.stop_gradient((stages, step))
    inverse = inverse_at(fixed_stages, fixed_step)

    def transposed(side: Any) -> Any:
        return jax.linear_transpose(inverse, fixed_stages)(side)[0]

    # JAX transposes the solve only if every part of its right side depends on the tangents.
    link = 0 * total(leaf.ravel()[0] for leaf in jax.tree.leaves(forcing))
    tangent = lax.custom_linear_solve(
        jacobian,
        jax.tree.map(lambda leaf: link - leaf, forcing),
        functools.partial(solve, inverse),
        functools.partial(solve, transposed),
    )
    return stages, tangent
