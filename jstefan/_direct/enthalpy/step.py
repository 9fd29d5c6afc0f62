"""One implicit finite-volume step of the enthalpy method, and its derivative.

The new enthalpy H (`heat`) makes the residual of every node i zero:

    Rᵢ = Vᵢ·(Hᵢ − Ĥᵢ)/τ + Fᵢ − Fᵢ₋₁ − bᵢ,    Fᵢ = Gᵢ·(φ(Hᵢ) − φ(Hᵢ₊₁))

    V  `grid.volumes`
    Ĥ  `step.known`, which is Hⁿ + memory·(Hⁿ − Hⁿ⁻¹) by BDF2 (see `Forcing`)
    τ  `step.width`, the effective length of the BDF2 step
    G  `grid.conductances`, of the link from node i to node i + 1
    φ  `potential`, the Kirchhoff transform ∫k du, which `curves` gives as a function of H
    b  supply − conductance·u at the wall and the far end, and 0 at the other nodes

Each material has its own φ, so a link between two layers uses the temperature u in its place.

Newton's method solves J·ΔH = −R with the tridiagonal Jacobian J = ∂R/∂H. Plain iterations (sweeps)
are nearly always enough. After `PLAIN_SWEEPS` of them, a nested Newton method takes over. It splits
φ = φ₋ + φ₊, where φ₋ = φ(min(H, 0)) is concave and φ₊ = φ(max(H, 0)) is convex. Newton's method
converges on either part alone, since the rest of the system is an M-matrix. So φ₋ is linearised at
an `anchor`, which moves only when the iterations on φ₊ have converged. This follows Casulli and
Zanolli (2010), but with the enthalpy as the unknown in place of the temperature, which allows a
sharp melting point.

No iteration is differentiated. By the implicit function theorem, a change dθ in any input changes
the solution by dH, with

    J·dH = −(∂R/∂θ)·dθ

That is one tridiagonal solve, and in reverse mode (the adjoint) one solve with Jᵀ.

The first axis of an array is for the nodes. Any further axes are for the members of a batch.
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
    """The terms of one step's equations that are known before it is solved."""

    known: Float[Array, " node *#lane"]
    """The enthalpy that the nodes would have if no heat flowed."""
    width: Float[Array, " *#lane"]
    drops: Drops
    conductance: Float[Array, " 2 *#lane"]
    supply: Float[Array, " 2 *#lane"]
    """At the wall and the far end, supply − conductance·u flows in."""
    laws: tuple[Law | None, Law | None] = None, None
    """Nonlinear conditions at the two ends, such as radiation, which add to that inflow."""
    areas: Float[Array, " 2"] | None = None
    """The areas of the two ends, which multiply the fluxes of `laws`."""
    stirred: Float[Array, "2 node"] | None = None
    """Factors on the conductivity for convection in the melt, below and above the isotherm."""
    source: Float[Array, " node"] | None = None
    """Any further heat that each node gains in unit time."""

    @property
    def nonlinear(self) -> bool:
        return any(law is not None for law in self.laws)


class SweepState(NamedTuple):
    """The state of Newton's method between two iterations."""

    heat: Array
    values: Values
    ends: HeatStep | None
    """With a nonlinear wall, the linearised conditions that the next iteration is to use."""
    settled: Bool[Array, " *lane"]
    sweeps: Int[Array, ""]


def values_of(grid: NodeGrid, curves: HeatCurves, step: HeatStep, heat: Array) -> Values:
    """The potential and u at the enthalpy `heat`, with their slopes. In a body of one layer, u is
    kept only at the two ends, since nothing else needs it."""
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
    """`step`, with its nonlinear boundary conditions replaced by their tangents at `values`."""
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
    """What drives the flux at one end of each link: u between layers, and else the potential."""
    if not grid.contacts.any():
        return potential[part]
    return jnp.where(by_node(grid.contacts, u), u[part], potential[part])


def _conducted(grid: NodeGrid, curves: HeatCurves, values: Values) -> Float[Array, " link *lane"]:
    """The heat flow along each link, positive away from the wall."""
    u = values.u + curves.isotherm if grid.contacts.any() else values.u
    near, far = (_by_link(grid, values.potential, u, part) for part in (np.s_[:-1], np.s_[1:]))
    return grid.conductances * (near - far)


def _on_nodes(at_ends: Array, count: int) -> Array:
    """An array over all nodes, with `at_ends` at the two ends and 0 between them."""
    return padded(at_ends[:1], 0, count - 1) + padded(at_ends[1:], count - 1, 0)


def _needs(
    grid: NodeGrid, curves: HeatCurves, step: HeatStep, heat: Array, values: Values
) -> Array:
    """The heat that each node needs from outside the body in unit time, to balance its equation."""
    flows = padded(_conducted(grid, curves, values), 1, 1)
    needs = grid.volumes * (heat - step.known) * (1 / step.width) + (flows[1:] - flows[:-1])
    return needs if step.source is None else needs - step.source


def inflows(grid: NodeGrid, curves: HeatCurves, step: HeatStep, heat: Array) -> Array:
    """The heat flow into the body at the wall and at the far end.

    Unless a flux is given, it comes from the heat balance of the end's own cell. Evaluating the
    boundary condition would magnify the error that Newton's method left.
    """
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
    """`values`, extrapolated linearly by `shift` in the enthalpy, and 0 where not `used`."""
    moved = values._replace(
        potential=values.potential + values.potential_slope * shift,
        u=values.u + values.u_slope * _needed(grid, shift),
    )
    if used is None:
        return moved
    masks = Values(*(used, _needed(grid, used)) * 2)
    return jax.tree.map(lambda mask, part: jnp.where(mask, part, 0), masks, moved)


def _watched(grid: NodeGrid, values: Values) -> Array:
    """The quantity that convergence is judged by: the potential, or u if there are several layers,
    whose conductivities may differ too much for one tolerance on their potentials."""
    return values.u if grid.contacts.any() else values.potential


def _agree(grid: NodeGrid, first: Values, second: Values, size: Array) -> Bool[Array, " *lane"]:
    """Whether two profiles of about this `size` agree. NaN agrees, to end the iterations."""
    one, other = _watched(grid, first), _watched(grid, second)
    size = jnp.maximum(size, jnp.maximum(jnp.abs(one[0]), jnp.abs(one[-1])))
    return ~jnp.any(jnp.abs(one - other) > _tolerance(size), axis=0)


def _tolerance(size: Array) -> Array:
    eps = float(np.finfo(size.dtype).eps)
    return max(1e-9, 30 * eps) * size + 10 * eps


def _next_ends(
    curves: HeatCurves, step: HeatStep, now: SweepState, values: Values
) -> tuple[HeatStep, Array]:
    """Linearise the nonlinear boundary conditions at `values`, and say whether they have converged.

    For a controller that saturates, tangents would swing from one limit to the other. So a line is
    never flatter than the chord from the last iteration, and its flux never rises with u.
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
    """A `HeatStep` that holds only linearised boundary conditions."""
    return HeatStep(jnp.zeros(0), step.width, None, conductance, supply)


def solve_step(
    grid: NodeGrid, curves: HeatCurves, step: HeatStep, heat: Array
) -> tuple[Array, Bool[Array, " *lane"]]:
    """The enthalpy after the step, from the guess `heat`, and whether Newton's method converged."""

    # A node at the very end of melting may count as melting or as conducting. Counted as melting,
    # it stops a front at once in a body at its melting point. But in a small cell it then magnifies
    # its neighbours' rounding errors, and the iterations can cycle. So the nested method counts it
    # as conducting.
    conducting = dataclasses.replace(curves, _edge=-16)

    def sweep(
        now: SweepState, linear: Values, curves: HeatCurves, solve: Any
    ) -> tuple[SweepState, Array]:
        given = step
        if now.ends is not None:
            given = step._replace(conductance=now.ends.conductance, supply=now.ends.supply)
        residual = _residual(grid, curves, given, now.heat, linear)
        # A member of a batch stops changing once it has converged, so its result is as if alone.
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
        # A front crosses only one cell in each outer iteration.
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
    """The sensible heat that the nodes still lack to be steady, if a `period` brought `gain`.

    `outlets` are the conductances at the two ends. `run._spun_up` has the equation.
    """
    piece = curves.piece("warmth", warmth)
    slopes = Values(gain, gain, piece.conductivity / piece.capacity, 1 / piece.capacity)
    # A very long step stands in for the steady state, whose matrix is singular with no outlet.
    step = HeatStep(gain, 1e3 * period, jnp.zeros((2, gain.size)), outlets, jnp.zeros(2))
    return solve_linearly(_jacobian(grid, step, slopes), grid.volumes * gain / period)


@jax.custom_jvp
def differentiable(heat: Array, grid: NodeGrid, curves: HeatCurves, step: HeatStep) -> Array:
    """Return `heat`, which solves `step`, with derivatives by the implicit function theorem."""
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
