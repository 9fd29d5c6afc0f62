"""One implicit step: V·(H − H₀) = Δt·(what flows in), by Newton's method.

Plain Newton sweeps are nearly always enough. If they are not, a nested method takes over. The
temperature is concave in the heat below the middle of melting, and convex above. Newton's method
converges on either part alone, since the rest of the system is an M-matrix. So the concave part is
linearised at an anchor that moves only when the convex part has converged (Casulli and Zanolli
2010, here in the heat and not the temperature, which allows a sharp melting point).

Arrays hold their nodes first. Any further axes are lanes: the members of a batch.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._algebra.lanes import padded
from ..._algebra.small import any_in_batch, select
from ..._algebra.tridiagonal import Diagonals, by_library, solve_bands, solve_linearly
from ..._problem.heating import Law
from .curves import Drops, HeatCurves, Values
from .grid import NodeGrid, by_node

PLAIN_SWEEPS = 16
ENDS = np.s_[:1], np.s_[-1:]


class HeatStep(NamedTuple):
    known: Float[Array, " node *#lane"]
    """The heat that the nodes would have if none flowed."""
    width: Float[Array, " *#lane"]
    drops: Drops
    conductance: Float[Array, " 2 *#lane"]
    supply: Float[Array, " 2 *#lane"]
    """At the wall and the far end, supply − conductance·u flows in."""
    laws: tuple[Law | None, Law | None] = None, None
    """What flows in beside that, at a nonlinear wall."""
    areas: Float[Array, " 2"] | None = None
    """Of the two ends, for the laws."""
    stirred: Float[Array, "2 node"] | None = None
    """Factors on the conductivity, below and above the isotherm."""
    source: Float[Array, " node"] | None = None
    """Heat that the nodes gain beside what flows, for each unit of time."""

    @property
    def nonlinear(self) -> bool:
        return any(law is not None for law in self.laws)


class SweepState(NamedTuple):
    heat: Array
    values: Values
    ends: HeatStep | None
    """With a nonlinear wall, the step with the tangents that the next sweep is to use."""
    settled: Bool[Array, " *lane"]
    sweeps: Int[Array, ""]


def values_of(grid: NodeGrid, curves: HeatCurves, step: HeatStep, heat: Array) -> Values:
    """In one layer, the temperature is needed only at the two ends, and only those are kept."""
    values = curves.values(heat, step.drops)
    if step.stirred is not None:
        factor = jnp.where(heat >= 0, step.stirred[1], step.stirred[0])
        values = values._replace(
            potential=factor * values.potential, potential_slope=factor * values.potential_slope
        )
    return values._replace(u=_needed(grid, values.u), u_slope=_needed(grid, values.u_slope))


def _needed(grid: NodeGrid, by_nodes: Array) -> Array:
    return by_nodes if grid.contacts.any() else _at_ends(by_nodes)


def _at_ends(by_nodes: Array) -> Array:
    return jnp.concatenate([by_nodes[end] for end in ENDS])


def _end_temperatures(curves: HeatCurves, values: Values) -> Array:
    return _at_ends(values.u) + _at_ends(curves.isotherm)


def linearised(curves: HeatCurves, step: HeatStep, values: Values) -> HeatStep:
    """The step with its laws replaced by their tangents at `values`."""
    if not step.nonlinear:
        return step
    assert step.areas is not None
    u, zero = _end_temperatures(curves, values), jnp.zeros((), values.u.dtype)
    tangents = [
        (zero, zero) if law is None else law.wall.tangent(u[end], *law.values)[::2]
        for end, law in enumerate(step.laws)
    ]
    conductance, supply = (step.areas * jnp.stack(each) for each in zip(*tangents, strict=True))
    return step._replace(
        conductance=step.conductance + conductance, supply=step.supply + supply, laws=(None, None)
    )


def _entering(curves: HeatCurves, step: HeatStep, values: Values) -> Float[Array, " 2 *lane"]:
    return step.supply - step.conductance * _end_temperatures(curves, values)


def _by_link(grid: NodeGrid, potential: Array, u: Array, part: slice) -> Array:
    """The potential is each material's own, so two layers meet by their temperatures."""
    if not grid.contacts.any():
        return potential[part]
    return jnp.where(by_node(grid.contacts, u), u[part], potential[part])


def _conducted(grid: NodeGrid, curves: HeatCurves, values: Values) -> Float[Array, " link *lane"]:
    """Away from the wall."""
    u = values.u + curves.isotherm if grid.contacts.any() else values.u
    near, far = (_by_link(grid, values.potential, u, part) for part in (np.s_[:-1], np.s_[1:]))
    return grid.conductances * (near - far)


def _on_nodes(at_ends: Array, count: int) -> Array:
    """Values of the two ends, with 0 between them."""
    return padded(at_ends[:1], 0, count - 1) + padded(at_ends[1:], count - 1, 0)


def _needs(
    grid: NodeGrid, curves: HeatCurves, step: HeatStep, heat: Array, values: Values
) -> Array:
    """The heat that each node needs from outside, for each unit of time."""
    flows = padded(_conducted(grid, curves, values), 1, 1)
    needs = grid.volumes * (heat - step.known) * (1 / step.width) + (flows[1:] - flows[:-1])
    return needs if step.source is None else needs - step.source


def inflows(grid: NodeGrid, curves: HeatCurves, step: HeatStep, heat: Array) -> Array:
    """At the wall and the far end. Unless a flux is given, the end's own cell tells it: the
    condition would magnify what Newton's method left."""
    needs = _at_ends(_needs(grid, curves, step, heat, values_of(grid, curves, step, heat)))
    governed = by_node(np.array([law is not None for law in step.laws]), needs)
    return jnp.where((step.conductance > 0) | governed, needs, step.supply)


def _residual(
    grid: NodeGrid, curves: HeatCurves, step: HeatStep, heat: Array, values: Values
) -> Array:
    entering = _on_nodes(_entering(curves, step, values), len(heat))
    return _needs(grid, curves, step, heat, values) - entering


def _jacobian(grid: NodeGrid, step: HeatStep, values: Values) -> Diagonals:
    near, far = (
        grid.conductances * _by_link(grid, values.potential_slope, values.u_slope, part)
        for part in (np.s_[:-1], np.s_[1:])
    )
    outlets = _on_nodes(step.conductance * _at_ends(values.u_slope), len(grid.volumes))
    diagonal = grid.volumes * (1 / step.width) + padded(near, 0, 1) + padded(far, 1, 0) + outlets
    return Diagonals(padded(-near, 1, 0), diagonal, padded(-far, 0, 1))


def _tangent(grid: NodeGrid, values: Values, shift: Array, used: Array | None = None) -> Values:
    """`values`, carried on by `shift` in the heat, and 0 where they are not `used`."""
    moved = values._replace(
        potential=values.potential + values.potential_slope * shift,
        u=values.u + values.u_slope * _needed(grid, shift),
    )
    if used is None:
        return moved
    masks = Values(*(used, _needed(grid, used)) * 2)
    return jax.tree.map(lambda mask, part: jnp.where(mask, part, 0), masks, moved)


def _watched(grid: NodeGrid, values: Values) -> Array:
    """Layers differ too much in conductivity for one tolerance on their potentials."""
    return values.u if grid.contacts.any() else values.potential


def _agree(grid: NodeGrid, first: Values, second: Values, size: Array) -> Bool[Array, " *lane"]:
    """Whether two profiles of about this `size` are the same. NaN is, so that sweeps end."""
    one, other = _watched(grid, first), _watched(grid, second)
    size = jnp.maximum(size, jnp.maximum(jnp.abs(one[0]), jnp.abs(one[-1])))
    return ~jnp.any(jnp.abs(one - other) > _tolerance(size), axis=0)


def _tolerance(size: Array) -> Array:
    eps = float(np.finfo(size.dtype).eps)
    return max(1e-9, 30 * eps) * size + 10 * eps


def _next_ends(
    curves: HeatCurves, step: HeatStep, now: SweepState, values: Values
) -> tuple[HeatStep, Array]:
    """The lines that stand for the laws at `values`, and whether the last lines were as good.

    On a controller that saturates, tangents would swing from one limit to the other. So a line is
    never flatter than the chord from the last sweep, and it never rises.
    """
    assert now.ends is not None
    tangent, u = linearised(curves, step, values), _end_temperatures(curves, values)
    flux, moved = _entering(curves, tangent, values), u - _end_temperatures(curves, now.values)
    tolerance = _tolerance(jnp.abs(u) + jnp.max(jnp.abs(values.u)))
    moved = jnp.where(jnp.abs(moved) > tolerance, moved, jnp.inf)
    chord = (_entering(curves, now.ends, now.values) - flux) / moved
    slope = jnp.maximum(jnp.maximum(tangent.conductance, chord), 0)
    # In one step, heat gets about √width into the body.
    stiffness = jnp.maximum(tangent.conductance, 0) + step.width**-0.5
    close = ~jnp.any(jnp.abs(flux - _entering(curves, now.ends, values)) > stiffness * tolerance)
    return _lines(step, slope, flux + slope * u), close


def _lines(step: HeatStep, conductance: Array, supply: Array) -> HeatStep:
    return HeatStep(jnp.zeros(0), step.width, None, conductance, supply)


def solve_step(
    grid: NodeGrid, curves: HeatCurves, step: HeatStep, heat: Array
) -> tuple[Array, Bool[Array, " *lane"]]:
    """The heat after the step, from the guess `heat`, and whether it converged."""

    # A node at the very end of melting may count as either. As one that melts, it stops a front
    # at once in a body at its melting point. But in a small cell it then magnifies the rounding of
    # its neighbours, and the sweeps can cycle on that. So the nested method lets it conduct.
    conducting = dataclasses.replace(curves, _edge=-16)

    def sweep(
        now: SweepState, linear: Values, curves: HeatCurves, solve: Any
    ) -> tuple[SweepState, Array]:
        given = step
        if now.ends is not None:
            given = step._replace(conductance=now.ends.conductance, supply=now.ends.supply)
        residual = _residual(grid, curves, given, now.heat, linear)
        # A lane that has settled waits, so it gets what it would get alone.
        change = jnp.where(now.settled, 0, -solve(_jacobian(grid, given, linear), residual))
        values = values_of(grid, curves, step, now.heat + change)
        settled, ends = _agree(grid, values, _tangent(grid, linear, change), size), None
        if now.ends is not None:
            ends, close = _next_ends(curves, step, now, values)
            settled &= close
        after = SweepState(now.heat + change, values, ends, now.settled | settled, now.sweeps + 1)
        return after, change

    def nested_sweep(carry: tuple[SweepState, Array, Values]) -> tuple[SweepState, Array, Values]:
        now, anchor, at_anchor = carry
        below = _tangent(grid, at_anchor, now.heat - anchor, anchor < 0)
        above = _tangent(grid, now.values, 0 * anchor, now.heat >= 0)
        after, change = sweep(now, jax.tree.map(jnp.add, below, above), conducting, by_library)
        convex = _tangent(grid, after.values, 0 * anchor, after.heat >= 0)
        sides = convex, _tangent(grid, above, change)
        reached, expected = (jax.tree.map(jnp.add, below, each) for each in sides)
        moves = _agree(grid, reached, expected, size)
        anchor, at_anchor = select(moves, (after.heat, after.values), (anchor, at_anchor))
        return after, anchor, at_anchor

    def ongoing(now: SweepState, most: int) -> Array:
        return ~jnp.all(now.settled) & (now.sweeps < most)

    def nested(now: SweepState) -> tuple[Array, Array]:
        # A front crosses one cell for each round of sweeps.
        most = 50 + 20 * len(heat)
        start = now, now.heat, now.values
        last = lax.while_loop(lambda carry: ongoing(carry[0], most), nested_sweep, start)[0]
        return last.heat, last.settled

    values, ends = values_of(grid, curves, step, heat), None
    size = jnp.max(jnp.abs(_watched(grid, values)), axis=0)
    if step.nonlinear:
        tangent = linearised(curves, step, values)
        slope = jnp.maximum(tangent.conductance, 0)
        supply = _entering(curves, tangent, values) + slope * _end_temperatures(curves, values)
        ends = _lines(step, slope, supply)
    now = lax.while_loop(
        lambda now: ongoing(now, PLAIN_SWEEPS),
        lambda now: sweep(now, now.values, curves, solve_bands)[0],
        SweepState(heat, values, ends, jnp.zeros(heat.shape[1:], bool), jnp.int32(0)),
    )
    unsettled = any_in_batch(~jnp.all(now.settled))
    heat, settled = lax.cond(unsettled, nested, lambda now: (now.heat, now.settled), now)
    return heat, settled & jnp.isfinite(heat[0])


def solve_steady(
    grid: NodeGrid, curves: HeatCurves, outlets: Array, period: Array, gain: Array, warmth: Array
) -> Array:
    """The sensible heat that the nodes have still to take up, if a period brought them `gain`.

    `outlets` are the conductances at the two ends.
    """
    piece = curves.piece("warmth", warmth)
    slopes = Values(gain, gain, piece.conductivity / piece.capacity, 1 / piece.capacity)
    # A long step stands for the steady state, which a body with no outlet does not have.
    step = HeatStep(gain, 1e3 * period, jnp.zeros((2, gain.size)), outlets, jnp.zeros(2))
    return solve_linearly(_jacobian(grid, step, slopes), grid.volumes * gain / period)


@jax.custom_jvp
def differentiable(heat: Array, grid: NodeGrid, curves: HeatCurves, step: HeatStep) -> Array:
    """`heat`, which solves `step`, with the derivative of the implicit function theorem."""
    return heat


@differentiable.defjvp
def _implicit_derivative(primals: Any, tangents: Any) -> tuple[Array, Array]:
    heat, grid = differentiable(*primals), primals[1]

    def residual(grid: NodeGrid, curves: HeatCurves, step: HeatStep) -> tuple[Array, Any]:
        values = values_of(grid, curves, step, heat)
        step = linearised(curves, step, values)
        return _residual(grid, curves, step, heat, values), (step, values)

    _, forcing, (step, values) = jax.jvp(residual, primals[1:], tangents[1:], has_aux=True)
    return heat, -solve_linearly(_jacobian(grid, step, values), forcing)
