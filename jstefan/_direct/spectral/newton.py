"""Newton's method for one implicit step, and the derivative of its solution, for both paths.

The stages Y of a step solve R(Y, p) = 0, where R is the `residual` and p is the `step`: its start,
its width and its inputs. The simplified Newton method repeats

    Y ← Y − J⁻¹·R(Y, p),

and each repetition is called a sweep. J approximates ∂R/∂Y, and is factorised again only when the
sweeps converge slowly.

The sweeps are never differentiated. By the implicit function theorem, the solution has the tangent
dY that solves

    (∂R/∂Y)·dY = −(∂R/∂p)·dp.

In reverse mode JAX solves the transposed system, which makes the gradient the discrete adjoint.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._algebra.small import select, total
from ..._compile.rules import keeping_rule

Linear = Callable[[Any], Any]
"""A linear map from stages to stages."""


class Iterate(NamedTuple):
    """The state of Newton's method. The axes `lane`, if any, run over the members of a batch."""

    stages: Any
    change: Float[Array, " *lane"]
    """The relative size of the last correction."""
    rate: Float[Array, " *lane"]
    """The rate of convergence: the size of the last correction over that of the one before."""
    sweeps: Int[Array, " *lane"]
    held: Bool[Array, " stage"] | None = None
    """The stages at which the wall stays at the melting point, if the sweeps decide that."""


def iterate(
    start: Iterate,
    factorise: Callable[[Any], Any],
    sweep: Callable[[Any, Iterate, Iterate], Iterate],
    keeps_jacobian: Callable[[Iterate, Iterate], Array],
    tolerance: float,
    most_sweeps: int,
    rounding: float = 0.0,
) -> tuple[Any, Bool[Array, " *lane"]]:
    """Run the simplified Newton method. Returns the last stages, and whether they converged.

    The outer loop factorises the Jacobian at an iterate, `first`. The inner loop then repeats
    `sweep(factors, now, first)` for as long as `keeps_jacobian(now, first)`. Both end after
    `most_sweeps`, or once the remaining error, estimated as change·min(10·rate, 1), is within
    `tolerance`. A correction below `rounding` that no longer shrinks is rounding error, and ends
    them too.
    """

    def unsettled(now: Iterate) -> Array:
        above = now.change * jnp.minimum(10 * now.rate, 1) > tolerance
        return above & ((now.change > rounding) | (now.rate < 0.5)) if rounding else above

    def ongoing(now: Iterate) -> Array:
        return unsettled(now) & (now.sweeps < most_sweeps)

    def round_of_sweeps(first: Iterate) -> Iterate:
        factors = factorise(first.stages)

        def in_round(now: Iterate) -> Array:
            return ongoing(now) & keeps_jacobian(now, first)

        def advance(now: Iterate) -> Iterate:
            following = sweep(factors, now, first)
            # In a batch, a member that has left the inner loop keeps its iterate, so that its
            # result is the same as if it were solved alone.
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
    """Return `stages`, with the derivative by `step` that the implicit function theorem gives.

    The stages must solve `residual(stages, step) = 0`. `inverse_at(stages, step)` returns the
    inverse of that equation's Jacobian, which may be approximate. `solve(inverse, jacobian, side)`
    uses that inverse to solve a linear system with the exact Jacobian and the right-hand `side`.
    """
    return stages


@implicit_solution.defjvp
def _implicit_derivative(
    residual: Any, inverse_at: Any, solve: Any, primals: tuple[Any, Any], tangents: tuple[Any, Any]
) -> tuple[Any, Any]:
    again = keeping_rule(functools.partial(implicit_solution, residual, inverse_at, solve))
    stages, step = again(*primals), primals[1]
    _, forcing = jax.jvp(lambda step: residual(stages, step), (step,), tangents[1:])
    _, jacobian = jax.linearize(lambda stages: residual(stages, step), stages)
    fixed_stages, fixed_step = lax.stop_gradient((stages, step))
    inverse = inverse_at(fixed_stages, fixed_step)

    def transposed(side: Any) -> Any:
        return jax.linear_transpose(inverse, fixed_stages)(side)[0]

    # JAX transposes the solve only if every leaf of its right-hand side depends on the tangents.
    # `link` is a zero that makes them all do so.
    link = 0 * total(leaf.ravel()[0] for leaf in jax.tree.leaves(forcing))
    tangent = lax.custom_linear_solve(
        jacobian,
        jax.tree.map(lambda leaf: link - leaf, forcing),
        functools.partial(solve, inverse),
        functools.partial(solve, transposed),
    )
    return stages, tangent
