"""Newton's method on the planar path, and the derivative of a step.

`../newton.py` states the equations. Here the Jacobian leaves out the coupling between modes, so the
linear system of a derivative is solved by iterative refinement.
"""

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
"""A derivative counts as converged if its last correction is within this many tolerances, since
rounding may keep it above one."""


def solve_step(
    collocation: Collocation, step: SlabStep
) -> tuple[SlabStages, Bool[Array, " *lane"]]:
    """Solve one step. Returns the stages, and whether they converged.

    The stages have no derivative of their own: `differentiable` adds it.
    """
    if not collocation.takes_lanes:
        return _iterate(collocation, step)

    @jax.custom_batching.custom_vmap
    def solve(step: SlabStep) -> tuple[SlabStages, Array]:
        # The `jit` of `one_kernel` keeps the constants inside this function. Otherwise a `cond`
        # under `vmap` would batch them, which JAX refuses for a custom rule.
        return one_kernel(functools.partial(_iterate, collocation))(step)

    @solve.def_vmap
    def along_lanes(count: int, batched: list[SlabStep], step: SlabStep) -> tuple[Any, Any]:
        # Move the batch to the last axis. With it first, as `vmap` has it, vector instructions
        # would run along the modes, which are too few to fill them.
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
        # Factorise again when convergence slows down, but at ever longer intervals.
        lambda now, first: (now.rate < 0.15) | (now.sweeps < 2 * first.sweeps + 2),
        collocation.tolerance,
        MAX_SWEEPS,
    )
    # A diverging iteration can reach a huge `size`, beside which every correction looks small. Do
    # not take that for convergence.
    expected = jnp.max(jnp.abs(guess.size), axis=0) + jnp.abs(step.start.size)
    return stages, converged & (jnp.max(jnp.abs(stages.size), axis=0) <= 1e6 * expected)


def _relative_size(change: SlabStages, stages: SlabStages) -> Array:
    def ratio(part: Array, whole: Array, axes: tuple[int, ...]) -> Array:
        tiny = np.finfo(whole.dtype).tiny
        return jnp.max(jnp.abs(part), axes) / (jnp.max(jnp.abs(whole), axes) + tiny)

    profile = ratio(change.amplitudes, stages.amplitudes, (0, 1))
    return 0.1 * profile + ratio(change.size, stages.size, (0,))


def differentiable(collocation: Collocation, stages: SlabStages, step: SlabStep) -> SlabStages:
    """Return `stages`, which solve `step`, with their implicit derivative.

    A derivative cannot report a status, so it is NaN if its iteration does not converge.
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
