"""Solving one step's equations, and differentiating the solution."""

import dataclasses
import functools
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ...._algebra.small import select, total
from ...._compile.kernel import one_kernel
from .collocation import Collocation, SlabStages, SlabStep

MAX_SWEEPS = 40
ALLOWANCE = 1000
"""How far rounding may keep a derivative's last sweep above the tolerance."""


class SlabIterate(NamedTuple):
    stages: SlabStages
    change: Float[Array, " *lane"]
    rate: Float[Array, " *lane"]
    sweeps: Int[Array, " *lane"]


def solve_step(
    collocation: Collocation, step: SlabStep
) -> tuple[SlabStages, Bool[Array, " *lane"]]:
    """The stages, and whether they converged. For their derivative, see `differentiable`."""
    if not collocation.takes_lanes:
        return _iterate(collocation, step)

    @jax.custom_batching.custom_vmap
    def solve(step: SlabStep) -> tuple[SlabStages, Array]:
        # Its `jit` keeps the constants inside: JAX refuses a `cond` that would batch them.
        return one_kernel(functools.partial(_iterate, collocation))(step)

    @solve.def_vmap
    def along_lanes(count: int, batched: list[SlabStep], step: SlabStep) -> tuple[Any, Any]:
        # `vmap` would put the batch first, which leaves vector units a handful of modes to fill.
        def batch_last(leaf: Array, is_batched: bool) -> Array:
            if is_batched:
                return jnp.moveaxis(leaf, 0, -1)
            return jnp.broadcast_to(leaf[..., None], (*leaf.shape, count))

        wider = dataclasses.replace(collocation, lanes=collocation.lanes + 1)
        result = solve_step(wider, jax.tree.map(batch_last, step, batched[0]))
        result = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), result)
        return result, jax.tree.map(lambda _: True, result)

    return solve(step)


def _iterate(collocation: Collocation, step: SlabStep) -> tuple[SlabStages, Array]:
    """Simplified Newton sweeps, with the Jacobian renewed whenever they slow down."""

    def unsettled(now: SlabIterate) -> Array:
        return now.change * jnp.minimum(10 * now.rate, 1) > collocation.tolerance

    def ongoing(now: SlabIterate) -> Array:
        return unsettled(now) & (now.sweeps < MAX_SWEEPS)

    def round_of_sweeps(first: SlabIterate) -> SlabIterate:
        factors = collocation.factorise(first.stages, step)

        def brisk(now: SlabIterate) -> Array:
            return ongoing(now) & ((now.rate < 0.15) | (now.sweeps < 2 * first.sweeps + 2))

        def sweep(now: SlabIterate) -> SlabIterate:
            change = collocation.correction(factors, collocation.residual(now.stages, step), step)
            stages = jax.tree.map(operator.sub, now.stages, change)
            size = _relative_size(change, stages)
            rate = jnp.where(now.sweeps > 0, size / now.change, 1)
            following = SlabIterate(stages, size, rate, now.sweeps + 1)
            # A lane that is done with this Jacobian waits, so its result is what it gets alone.
            return select(brisk(now), following, now) if collocation.lanes else following

        return lax.while_loop(lambda now: jnp.any(brisk(now)), sweep, first)

    one = jnp.ones_like(step.width)
    start = SlabIterate(collocation.guess(step), one, one, jnp.zeros(one.shape, jnp.int32))
    last = lax.while_loop(lambda now: jnp.any(ongoing(now)), round_of_sweeps, start)
    # Sweeps that diverge can come to rest at a huge size, where every change is small beside it.
    expected = jnp.max(jnp.abs(start.stages.size), axis=0) + jnp.abs(step.start.size)
    bounded = jnp.max(jnp.abs(last.stages.size), axis=0) <= 1e6 * expected
    return last.stages, ~unsettled(last) & jnp.isfinite(last.change) & bounded


def _relative_size(change: SlabStages, stages: SlabStages) -> Array:
    def ratio(part: Array, whole: Array, axes: tuple[int, ...]) -> Array:
        tiny = np.finfo(whole.dtype).tiny
        return jnp.max(jnp.abs(part), axes) / (jnp.max(jnp.abs(whole), axes) + tiny)

    profile = ratio(change.amplitudes, stages.amplitudes, (0, 1))
    return 0.1 * profile + ratio(change.size, stages.size, (0,))


def differentiable(collocation: Collocation, stages: SlabStages, step: SlabStep) -> SlabStages:
    """`stages`, which solve `step`, with the derivative of the implicit function theorem.

    A derivative has no status to report in, so one that does not converge is NaN.
    """
    return one_kernel(functools.partial(_solved, collocation))(stages, step)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _solved(collocation: Collocation, stages: SlabStages, step: SlabStep) -> SlabStages:
    return stages


@_solved.defjvp
def _implicit_derivative(
    collocation: Collocation,
    primals: tuple[SlabStages, SlabStep],
    tangents: tuple[SlabStages, SlabStep],
) -> tuple[SlabStages, SlabStages]:
    stages, step = _solved(collocation, *primals), primals[1]
    _, forcing = jax.jvp(lambda step: collocation.residual(stages, step), (step,), tangents[1:])
    _, jacobian = jax.linearize(lambda stages: collocation.residual(stages, step), stages)
    fixed_stages, fixed_step = lax.stop_gradient((stages, step))
    factors = collocation.factorise(fixed_stages, fixed_step)

    def precondition(residual: SlabStages) -> SlabStages:
        return collocation.correction(factors, residual, fixed_step)

    def precondition_transposed(residual: SlabStages) -> SlabStages:
        return jax.linear_transpose(precondition, fixed_stages)(residual)[0]

    def iterate(approximate_inverse: Any, product: Any, target: SlabStages) -> SlabStages:
        def sweep(carry: tuple[SlabStages, Array, Array]) -> tuple[SlabStages, Array, Array]:
            solution, _, sweeps = carry
            change = approximate_inverse(jax.tree.map(operator.sub, target, product(solution)))
            solution = jax.tree.map(operator.add, solution, change)
            return solution, _largest(change) / _largest(solution), sweeps + 1

        start = approximate_inverse(target), jnp.full_like(step.width, jnp.inf), jnp.int32(0)
        solution, change, _ = lax.while_loop(
            lambda carry: (carry[1] > 10 * collocation.tolerance) & (carry[2] < 2 * MAX_SWEEPS),
            sweep,
            start,
        )
        failed = change > ALLOWANCE * collocation.tolerance
        return jax.tree.map(lambda leaf: jnp.where(failed, jnp.nan, leaf), solution)

    # JAX transposes the solve only if every part of its right side depends on the tangents.
    link = 0 * total(leaf.ravel()[0] for leaf in jax.tree.leaves(forcing))
    tangent = lax.custom_linear_solve(
        jacobian,
        jax.tree.map(lambda leaf: link - leaf, forcing),
        functools.partial(iterate, precondition),
        functools.partial(iterate, precondition_transposed),
    )
    return stages, tangent


def _largest(stages: SlabStages) -> Float[Array, ""]:
    return total(jnp.max(jnp.abs(leaf)) for leaf in jax.tree.leaves(stages))
