"""The march on one grid, from a profile or from a periodic state."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._problem.melting import Dry
from ..._problem.problem import Problem
from .curves import tabulate
from .forcing import Forcing, forcing_of
from .grid import NodeGrid
from .start import first_heat
from .step import HeatStep, differentiable, inflows, solve_steady, solve_step


class GridState(NamedTuple):
    heat: Float[Array, " node"]
    gain: Float[Array, " node"]
    """In the last step."""
    warmth: Float[Array, " node"]
    warming: Float[Array, " node"]
    inflow: Float[Array, ""]
    """The heat that entered at both ends in the last step."""
    converged: Bool[Array, ""]


class GridRecord(NamedTuple):
    """At the start and after each step."""

    grown: Float[Array, " *edge"]
    """The volume of the growing phase."""
    changed: Float[Array, " *edge"] | None
    """In a body of several layers: that volume, with each layer's weighted by its latent heat."""
    wall_flux: Float[Array, " *edge"]
    stored: Float[Array, " *edge"]
    supplied: Float[Array, " *edge"]
    u: Float[Array, "*edge node"]
    """At the nodes that were asked for."""
    shares: Float[Array, "*edge node"] | None


class GridCourse(NamedTuple):
    record: GridRecord
    converged: Bool[Array, ""]
    drift: Float[Array, ""]
    """How much the last cycle of a spin-up still changed the temperature."""


def march_grid(
    problem: Problem,
    grid: NodeGrid,
    edges: Array,
    kept: np.ndarray | None,
    spin_up: tuple[Array, int] | None,
) -> GridCourse:
    """`kept` are the nodes whose temperature is recorded. None keeps all, and their shares.

    `spin_up` has the edges of one period, and the number of cycles.
    """
    assert problem.body is not None
    layers = problem.body.layers
    curves = tabulate(layers, grid)
    latent = jnp.stack([each.latent * (not isinstance(each.melting, Dry)) for each in layers])
    weights = grid.volumes * (latent / (jnp.max(latent) + 1e-30))[grid.layers]

    def observe(
        heat: Array, drops: Array, step: HeatStep | None
    ) -> tuple[GridRecord, Array, Array]:
        warmth, values = curves.warmth(heat, drops)[0], curves.values(heat, drops)
        shares, u = curves.grown(grid, heat, warmth, values.potential), values.u + curves.isotherm
        entering = jnp.zeros(2) if step is None else inflows(grid, curves, step, heat, values)
        record = GridRecord(
            jnp.sum(shares * grid.volumes),
            jnp.sum(shares * weights) if len(layers) > 1 else None,
            entering[0],
            jnp.sum(heat * grid.volumes),
            jnp.zeros(()),
            u if kept is None else u[kept],
            shares if kept is None else None,
        )
        return record, warmth, jnp.sum(entering)

    @jax.checkpoint
    def advance(state: GridState, given: Forcing) -> tuple[GridState, GridRecord]:
        drops = curves.drops(grid, state.warmth)
        step = HeatStep(state.heat + given.memory * state.gain, given.width, drops, *given[2:])
        # Carrying the temperatures on moves a front by many cells, where a sweep moves it by one.
        ahead = state.warmth + state.warming
        guess = jnp.where(jnp.abs(ahead) > 1e-6, curves.heat(ahead, drops), state.heat)
        heat, converged = solve_step(*lax.stop_gradient((grid, curves, step, guess)))
        heat = differentiable(heat, grid, curves, step)
        record, warmth, net = observe(heat, drops, step)
        inflow = given.memory * state.inflow + given.width * net
        warming = lax.stop_gradient(warmth - state.warmth)
        following = GridState(
            heat, heat - state.heat, warmth, warming, inflow, state.converged & converged
        )
        return following, record._replace(supplied=inflow)

    (heat, warmth), drift = first_heat(problem, grid, curves), jnp.zeros(())
    none = jnp.zeros_like(heat)
    first = GridState(heat, none, warmth, none, jnp.zeros(()), jnp.bool(True))
    drops = jnp.zeros((2, first.heat.size))
    if spin_up is not None:
        period, cycles = spin_up
        forcing = forcing_of(problem, grid, period, periodic=True)

        def cycle(state: GridState, last: Array) -> tuple[GridState, Array]:
            after = lax.scan(lambda state, given: (advance(state, given)[0], None), state, forcing)[
                0
            ]
            # Deep down a cycle changes little, so leap to where that change would have ended.
            values = curves.values(after.heat, 0 * drops)
            leap = solve_steady(
                grid, curves, forcing, period[-1], after.heat - state.heat, after.warmth
            )
            change = values.u - curves.values(state.heat, 0 * drops).u
            pending = jnp.abs(change) + jnp.abs(leap * values.u_slope)
            leapt = after._replace(heat=after.heat + leap, warmth=after.warmth + leap)
            return jax.tree.map(lambda a, b: jnp.where(last, a, b), after, leapt), jnp.mean(pending)

        first, drifts = lax.scan(cycle, first, jnp.arange(cycles) >= cycles - 2)
        drift, drops = drifts[-1], curves.drops(grid, first.warmth)
    last, records = lax.scan(advance, first, forcing_of(problem, grid, edges))
    start = observe(first.heat, drops, None)[0]._replace(wall_flux=records.wall_flux[0])
    record = jax.tree.map(lambda one, rest: jnp.concatenate([one[None], rest]), start, records)
    return GridCourse(
        record._replace(stored=record.stored - start.stored, supplied=jnp.cumsum(record.supplied)),
        last.converged,
        drift,
    )
