"""One implicit step: V·(H − H₀) = Δt·(what flows in), by a nested Newton method.

The temperature is concave in the heat below the middle of melting, and convex above. Newton's
method converges on either part alone, since the rest of the system is an M-matrix. So the concave
part is linearised at an anchor that moves only when the convex part has converged (Casulli and
Zanolli 2010, here in the heat and not the temperature, which allows a sharp melting point). The
first sweeps move the anchor each time, which is plain Newton and nearly always enough.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._algebra.small import select
from .curves import HeatCurves, Values
from .forcing import Forcing
from .grid import NodeGrid

PLAIN_SWEEPS = 12


class HeatStep(NamedTuple):
    known: Float[Array, " node"]
    """The heat that the nodes would have if none flowed."""
    width: Float[Array, ""]
    drops: Float[Array, "2 node"]
    conductance: Float[Array, " 2"]
    supply: Float[Array, " 2"]
    """At the wall and the far end, supply − conductance·u flows in."""


class HeatIterate(NamedTuple):
    heat: Array
    values: Values
    anchor: Array
    at_anchor: Values
    defect: Array
    sweeps: Int[Array, ""]


def _by_link(grid: NodeGrid, potential: Array, u: Array, part: slice) -> Array:
    """The potential is each material's own, so two layers meet by their temperatures."""
    return (
        jnp.where(grid.contacts, u[part], potential[part])
        if grid.contacts.any()
        else potential[part]
    )


def flows(
    grid: NodeGrid, curves: HeatCurves, step: HeatStep, values: Values
) -> Float[Array, " face"]:
    """Away from the wall."""
    u = values.u + curves.isotherm
    near, far = (_by_link(grid, values.potential, u, part) for part in (np.s_[:-1], np.s_[1:]))
    first = step.supply[:1] - step.conductance[:1] * u[:1]
    last = step.supply[1:] - step.conductance[1:] * u[-1:]
    return jnp.concatenate([first, grid.conductances * (near - far), -last])


def inflows(
    grid: NodeGrid, curves: HeatCurves, step: HeatStep, heat: Array, values: Values
) -> Array:
    """At the wall and the far end. Where a temperature is given, the end's own cell tells it:
    the condition would magnify what Newton's method left."""
    faces, ends = flows(grid, curves, step, values), np.array([0, -1])
    kept = grid.volumes[ends] * (heat - step.known)[ends] / step.width
    return jnp.where(step.conductance > 0, kept + jnp.stack([faces[1], -faces[-2]]), step.supply)


def _residual(
    grid: NodeGrid, curves: HeatCurves, step: HeatStep, heat: Array, values: Values
) -> Array:
    return grid.volumes * (heat - step.known) / step.width + jnp.diff(
        flows(grid, curves, step, values)
    )


def _solve(grid: NodeGrid, step: HeatStep, values: Values, side: Array) -> Array:
    """The Jacobian's inverse applied to `side`."""
    near, far = (
        grid.conductances * _by_link(grid, values.potential_slope, values.u_slope, part)
        for part in (np.s_[:-1], np.s_[1:])
    )
    first, last = (
        step.conductance[:1] * values.u_slope[:1],
        step.conductance[1:] * values.u_slope[-1:],
    )
    diagonal = grid.volumes / step.width + jnp.append(near, last) + jnp.append(first, far)
    lower, upper = jnp.pad(-near, (1, 0)), jnp.pad(-far, (0, 1))
    return lax.linalg.tridiagonal_solve(lower, diagonal, upper, side[:, None])[:, 0]


def _tangent(values: Values, shift: Any, used: Array) -> Values:
    moved = Values(
        values.potential + values.potential_slope * shift,
        values.u + values.u_slope * shift,
        *values[2:],
    )
    return jax.tree.map(lambda part: jnp.where(used, part, 0), moved)


def solve_step(
    grid: NodeGrid, curves: HeatCurves, step: HeatStep, heat: Array
) -> tuple[Array, Bool[Array, ""]]:
    """The heat after the step, from the guess `heat`, and whether it converged."""
    eps = float(np.finfo(heat.dtype).eps)

    def settled(defect: Array, values: Values) -> Array:
        return defect <= max(1e-9, 30 * eps) * jnp.max(jnp.abs(values.u)) + 10 * eps

    def sweep(now: HeatIterate) -> HeatIterate:
        below = _tangent(now.at_anchor, now.heat - now.anchor, now.anchor < 0)
        above = _tangent(now.values, 0.0, now.heat >= 0)
        linear = jax.tree.map(jnp.add, below, above)
        change = -_solve(grid, step, linear, _residual(grid, curves, step, now.heat, linear))
        heat = now.heat + change
        values = curves.values(heat, step.drops)
        defect = jnp.max(jnp.abs(values.u - linear.u - linear.u_slope * change))
        convex = jnp.where(heat >= 0, values.u, 0) - above.u - above.u_slope * change
        moves = (now.sweeps < PLAIN_SWEEPS) | settled(jnp.max(jnp.abs(convex)), values)
        anchor, at_anchor = select(moves, (heat, values), (now.anchor, now.at_anchor))
        return HeatIterate(heat, values, anchor, at_anchor, defect, now.sweeps + 1)

    def ongoing(now: HeatIterate) -> Array:
        # A front crosses one cell for each round of sweeps.
        unsettled = ~settled(now.defect, now.values) & ~jnp.isnan(now.defect)
        return unsettled & (now.sweeps < 50 + 20 * heat.size)

    values = curves.values(heat, step.drops)
    first = HeatIterate(heat, values, heat, values, jnp.full((), jnp.inf, heat.dtype), jnp.int32(0))
    last = lax.while_loop(ongoing, sweep, first)
    return last.heat, settled(last.defect, last.values)


def solve_steady(
    grid: NodeGrid, curves: HeatCurves, forcing: Forcing, period: Array, gain: Array, warmth: Array
) -> Array:
    """The sensible heat that the nodes have still to take up, if a period brought them `gain`."""
    piece = curves.piece("warmth", warmth)
    slopes = Values(gain, gain, piece.conductivity / piece.capacity, 1 / piece.capacity)
    # A long step stands for the steady state, which a body with no outlet does not have.
    outlets = jnp.mean(forcing.conductance, axis=0)
    step = HeatStep(gain, 1e3 * period, jnp.zeros((2, gain.size)), outlets, jnp.zeros(2))
    return _solve(grid, step, slopes, grid.volumes * gain / period)


@jax.custom_jvp
def differentiable(heat: Array, grid: NodeGrid, curves: HeatCurves, step: HeatStep) -> Array:
    """`heat`, which solves `step`, with the derivative of the implicit function theorem."""
    return heat


@differentiable.defjvp
def _implicit_derivative(primals: Any, tangents: Any) -> tuple[Array, Array]:
    heat, (grid, _, step) = differentiable(*primals), primals[1:]

    def residual(grid: NodeGrid, curves: HeatCurves, step: HeatStep) -> tuple[Array, Values]:
        values = curves.values(heat, step.drops)
        return _residual(grid, curves, step, heat, values), values

    _, forcing, values = jax.jvp(residual, primals[1:], tangents[1:], has_aux=True)
    return heat, -_solve(grid, step, values, forcing)
