"""Newton's method on the general path, and the derivative of a step.

`../newton.py` states the equations. Here they are only piecewise smooth: they change form where a
layer begins, where it fills the body, and where the wall reaches the melting point. So a correction
stops at such a change, and the Jacobian is then factorised again.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from ...._algebra.small import mix, select
from ..newton import Iterate, Linear, implicit_solution, iterate
from .equations import Equations, Stages, Step, film, interface
from .jacobian import correction, factorise
from .mesh import layer_shares

MOST_SWEEPS = 30
ROUNDING = 512
"""The size, in machine epsilons, that rounding alone can give a correction. The heat of a whole far
phase is differenced in each step, so in float32 this is above the tolerance."""


def nearness(step: Step, x: Array) -> Array:
    """The weight of an error at the depth `x`: r/R inside a cylinder or a sphere, and else 1.

    Near the centre the front's radius r changes ever faster, and errors are judged in r².
    """
    geometry = step.body.geometry
    return 1 + geometry.curvature * x if geometry.inward else jnp.ones_like(x)


def front_scale(step: Step, front: Array) -> Array:
    """The length against which an error of the front is judged.

    This is the layer's thickness. A layer that has just begun has almost none, so a length is
    added: the thickness whose latent heat is a small share of the far phase's sensible heat.
    """
    scale = jnp.max(jnp.abs(front)) + np.finfo(front.dtype).tiny ** 0.5
    if (far := step.body.far) is None:
        return scale
    depth = step.spread * step.ages[-1]
    depth = depth if step.body.reach is None else jnp.minimum(depth, step.body.reach)
    cold = far.phase.heat(jnp.min(step.start.nodes))
    return scale + 0.01 * depth * jnp.minimum(jnp.abs(cold), 1)


def guess(equations: Equations, step: Step) -> Stages:
    """A first guess: the last step extrapolated, or quasi-steady growth where a layer begins."""
    body, start, rule = step.body, step.start, equations.rule
    on_temperature, on_flux, drive = step.wall
    level = start.last.level + start.rate * mix(rule.integral, step.spans)
    detail = jnp.broadcast_to(start.last.detail, (equations.stages, *start.last.detail.shape))
    lost = None if start.lost is None else jnp.full(level.shape, start.lost)
    if body.ablates == "far":
        slopes = jnp.tile(start.last.outline[:-1], (equations.stages, 1))
        return Stages(jnp.concatenate([slopes, jnp.minimum(level, 0)[:, None]], 1), detail, lost)
    supplied = mix(rule.integral, step.spans * jnp.maximum(drive, 0))
    resistance = on_flux + on_temperature * start.front
    root = jnp.sqrt(resistance**2 + 2 * on_temperature * jnp.maximum(supplied, 0))
    growth = 2 * supplied / jnp.where(root > 0, resistance + root, 1)
    growth /= jnp.sqrt(1 + on_temperature * growth**2 / jnp.where(supplied > 0, 4, jnp.inf))
    if body.reach is not None:
        growth = jnp.minimum(growth, (body.reach - start.front) / 2)
    fresh = (start.front == 0) | ((start.rate == 0) & (growth[-1] > start.front))
    fresh &= (drive > 0) & (growth > 0) & ((start.last.level >= 0) | equations.fixes_temperature)
    level = jnp.where(
        fresh, start.front + growth, _restrained(equations, step, start.last.level, level)
    )
    slope = -drive / jnp.where(fresh, on_flux + on_temperature * level, 1)
    in_layer = np.arange(start.last.outline.size - 1) < len(layer_shares(body))
    slopes = jnp.where(fresh[:, None] & in_layer, slope[:, None], start.last.outline[:-1])
    return Stages(jnp.concatenate([slopes, level[:, None]], axis=1), detail, lost)


def _restrained(equations: Equations, step: Step, old: Array, new: Array) -> Array:
    """The level `new`, cut short where the equations would change form on the way from `old`."""
    body, eps = step.body, np.finfo(new.dtype).eps
    if body.ablates == "far":
        return new
    if equations.fixes_temperature:
        new = jnp.where((step.wall.drive > 0) & (old > film(step)), jnp.maximum(new, old / 10), new)
    if body.far is not None:
        hair = eps * jnp.abs(old) + np.finfo(new.dtype).tiny ** 0.5
        new = jnp.where((old > 0) == (new > 0), new, jnp.where(new > 0, hair, -hair))
    if body.reach is None:
        return new
    full = old >= body.reach
    if body.geometry.inward:
        left = body.geometry.radius - old
        new = jnp.where(full, new, jnp.clip(new, old - 3 * left, old + 0.75 * left))
    across = body.reach * jnp.where(full, 1 - 4 * eps, 1)
    return jnp.where(full == (new >= body.reach), new, across)


def solve_step(equations: Equations, step: Step) -> tuple[Stages, Bool[Array, ""]]:
    """Solve one step. Returns the stages, and whether they converged.

    The stages have no derivative of their own: `differentiable` adds it.
    """

    def sweep(factors: Any, now: Iterate, first: Iterate) -> Iterate:
        old = now.stages
        residual, held = equations.residual_and_held(old, step)
        change = correction(factors, residual)
        wanted = old.level - change.level
        level = _restrained(equations, step, old.level, wanted)
        stages = jax.tree.map(jnp.subtract, old, change)
        stages = stages._replace(outline=stages.outline.at[:, -1].set(level))
        size = _relative_size(equations, step, change, stages)
        # One correction gives no rate of convergence, so assume a good one.
        rate = jnp.where(now.sweeps > 0, size / now.change, 0.1)
        # If the level was cut short, force a new Jacobian and another sweep.
        rate = jnp.where(jnp.all(level == wanted), rate, 1)
        # Undo a sweep with an old Jacobian if it diverged, or if the held stages have changed.
        worse = (now.sweeps > first.sweeps) & ((size > now.change) | jnp.any(held != now.held))
        stages = select(worse, old, stages)
        size, rate = select(worse, (1.0, 1.0), (size, rate))
        return Iterate(stages, size, rate, now.sweeps + 1, held)

    one = jnp.ones_like(step.start.front)
    stages, converged = iterate(
        Iterate(guess(equations, step), one, one, jnp.int32(0), jnp.zeros(equations.stages, bool)),
        lambda stages: factorise(equations, stages, step),
        sweep,
        lambda now, first: (now.rate < 0.2) | (now.sweeps == first.sweeps),
        equations.tolerance,
        MOST_SWEEPS,
        ROUNDING * float(np.finfo(one.dtype).eps),
    )
    if step.body.far is None and equations.fixes_temperature:
        # Reject the root s = −√t, which solves the equations too.
        converged &= jnp.all((stages.level > 0) | (step.wall.drive <= 0))
    return stages, converged


def _relative_size(equations: Equations, step: Step, change: Stages, stages: Stages) -> Array:
    """The size of a Newton correction, relative to the front and to the temperatures."""
    front, temperature = interface(step.body, stages)
    width = jnp.abs(equations.elements(step, stages).width)
    warmth = jnp.max(jnp.abs(temperature[:, None]) + width * jnp.abs(stages.outline[:, :-1]))
    warmth += 1e-6 * jnp.max(jnp.abs(front)) + np.finfo(front.dtype).tiny ** 0.5
    slopes = jnp.maximum(jnp.abs(change.outline[:, :-1]), jnp.max(jnp.abs(change.detail), axis=-1))
    scale = jnp.where(temperature == 0, front_scale(step, front), warmth) / nearness(step, front)
    weights = width * nearness(step, jnp.cumsum(width, axis=1))
    size = 0.1 * jnp.max(weights * slopes) / warmth
    if change.lost is not None:
        size += jnp.max(jnp.abs(change.lost)) / front_scale(step, front)
        scale = warmth if step.body.ablates == "far" else scale
    return size + jnp.max(jnp.abs(change.level) / scale)


def differentiable(equations: Equations, stages: Stages, step: Step) -> Stages:
    """Return `stages`, which solve `step`, with their implicit derivative."""

    def inverse_at(stages: Stages, step: Step) -> Linear:
        return functools.partial(correction, factorise(equations, stages, step))

    # This Jacobian is exact, so one product with its inverse solves a linear system.
    return implicit_solution(
        equations.residual, inverse_at, lambda inverse, _, side: inverse(side), stages, step
    )
