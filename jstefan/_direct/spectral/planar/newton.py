"""The plain slab's Newton sweeps, whose Jacobian leaves out the coupling between modes."""

import dataclasses
import functools
import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ...._algebra.small import total
from ...._compile.kernel import one_kernel
from ..newton import Iterate, Linear, implicit_solution, iterate
from .collocation import Collocation, SlabStages, SlabStep

MAX_SWEEPS = 40
ALLOWANCE = 1000
"""How far rounding may keep a derivative's last sweep above the tolerance."""


def solve_step(
    collocation: Collocation, step: SlabStep
) -> tuple[SlabStages, Bool[Array, " *lane"]]:
    """The stages, and whether they converged. For their derivative, see `differentiable`."""
    if not collocation.takes_lanes:
        return _iterate(collocation, step)

    @jax.custom_batching.custom_vmap
    def solve(step: SlabStep) -> tuple[SlabStages, Array]:
        # The `jit` of `one_kernel` keeps the constants inside this function. Otherwise a `cond`
        # under `vmap` would batch them, which JAX refuses for a custom rule.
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
    def sweep(factors: Any, now: Iterate, first: Iterate) -> Iterate:
        change = collocation.correction(factors, collocation.residual(now.stages, step), step)
        stages = jax.tree.map(operator.sub, now.stages, change)
        size = _relative_size(change, stages)
        rate = jnp.where(now.sweeps > 0, size / now.change, 1)
        return Iterate(stages, size, rate, now.sweeps + 1)

    one = jnp.ones_like(step.width)
    guess = collocation.guess(step)
    stages, converged = iterate(
        Iterate(guess, one, one, jnp.zeros(one.shape, jnp.int32)),
        lambda stages: collocation.factorise(stages, step),
        sweep,
        # The Jacobian is renewed when the sweeps slow down, but ever less often.
        lambda now, first: (now.rate < 0.15) | (now.sweeps < 2 * first.sweeps + 2),
        collocation.tolerance,
        MAX_SWEEPS,
    )
    # Sweeps that diverge can come to rest at a huge size, where every change is small beside it.
    expected = jnp.max(jnp.abs(guess.size), axis=0) + jnp.abs(step.start.size)
    return stages, converged & (jnp.max(jnp.abs(stages.size), axis=0) <= 1e6 * expected)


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

    def inverse_at(stages: SlabStages, step: SlabStep) -> Linear:
        factors = collocation.factorise(stages, step)
        return lambda residual: collocation.correction(factors, residual, step)

    def solved(stages: SlabStages, step: SlabStep) -> SlabStages:
        refined = functools.partial(_refined, collocation.tolerance)
        return implicit_solution(collocation.residual, inverse_at, refined, stages, step)

    return one_kernel(solved)(stages, step)


def _refined(tolerance: float, inverse: Linear, jacobian: Linear, side: SlabStages) -> SlabStages:
    """Solve a linear system by iterative refinement, since `inverse` is only approximate."""

    def sweep(carry: tuple[SlabStages, Array, Array]) -> tuple[SlabStages, Array, Array]:
        solution, _, sweeps = carry
        change = inverse(jax.tree.map(operator.sub, side, jacobian(solution)))
        solution = jax.tree.map(operator.add, solution, change)
        return solution, _largest(change) / _largest(solution), sweeps + 1

    solution, change, _ = lax.while_loop(
        lambda carry: (carry[1] > 10 * tolerance) & (carry[2] < 2 * MAX_SWEEPS),
        sweep,
        (inverse(side), jnp.full((), jnp.inf, side.size.dtype), jnp.int32(0)),
    )
    failed = change > ALLOWANCE * tolerance
    return jax.tree.map(lambda leaf: jnp.where(failed, jnp.nan, leaf), solution)


def _largest(stages: SlabStages) -> Float[Array, ""]:
    return total(jnp.max(jnp.abs(leaf)) for leaf in jax.tree.leaves(stages))
