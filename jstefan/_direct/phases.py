"""The fronts, the yearly greatest depth and the liquid fraction in a solution of `Enthalpy`.

These are the compiled functions behind `Solution.fronts`, `deepest` and `liquid_fraction`.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._compile.compiled import Compiled
from .._problem.melting import Dry
from .._problem.problem import Problem, Setup
from .._problem.scales import Scales
from .enthalpy.curves import share_above
from .enthalpy.fronts import between_nodes, bottom_of_first_zone, gathered, locate_fronts
from .enthalpy.grid import NodeGrid
from .enthalpy.mushy import placed_by_heat
from .enthalpy.scheme import Enthalpy

MOST_FRONTS, STAGGERED_GRIDS = 6, 6
State = tuple[Enthalpy, Setup]


def _profiles(
    state: State, t: Array, shift: Any = None
) -> tuple[Problem, Scales, NodeGrid, Array, Array, Array | None]:
    """Run the scheme to the times `t`, on a grid that is moved by `shift` of a cell.

    Returns the dimensionless problem, its scales, the grid, the temperature u and the share of the
    growing phase at each time and node, and the depth ablated, if any.
    """
    scheme, setup = state
    problem, scales = setup.scaled()
    profiles = scheme.integrate(
        problem, jnp.clip(scales.elapsed(t.ravel()), 0, 1), profiles=True, shift=shift
    )
    assert profiles.profiles is not None
    grid = scheme.grid(problem, shift=0.0 if shift is None else shift)
    u, shares = jnp.split(profiles.profiles[:, : 2 * grid.depths.size], 2, axis=1)
    return problem, scales, grid, u, shares, profiles.ablated


@Compiled
def fronts(state: State, t: Array, degrees: Array | None) -> Float[Array, "*shape front"]:
    """The depths of the fronts at the times `t`, or those of the isotherm at `degrees`."""
    problem, scales, grid, u, shares, _ = _profiles(state, t)
    body = problem.body
    assert body is not None

    def located(u: Array, shares: Array) -> Array:
        if degrees is not None:
            level = (degrees - scales.melting_temperature) / scales.temperature
            shares = share_above(grid, u - level)
        volumes, found, grown_before = locate_fronts(grid, body.geometry, shares, MOST_FRONTS)
        if degrees is None:
            place = functools.partial(placed_by_heat, body, grid, u)
            volumes = jax.vmap(place)(volumes, grown_before)
        return jnp.where(found, body.geometry.depth(volumes), jnp.nan)

    return scales.length * jax.vmap(located)(u, shares).reshape(*t.shape, -1)


@Compiled
def deepest(state: State, t: Float[Array, "year sample"]) -> Float[Array, " year"]:
    """The greatest depth of the uppermost zone of the growing phase, over each row of times `t`."""
    if all(isinstance(layer.melting, Dry | None) for layer in state[1].layers or ()):
        return _deepest_on(state, t, None)
    # A node stays for long on the steep part of a melting curve, so the depth ripples as the front
    # passes each cell. The ripples cancel in the mean over grids that are staggered by equal
    # fractions of a cell.
    shifts = (jnp.arange(STAGGERED_GRIDS, dtype=t.dtype) + 0.5) / STAGGERED_GRIDS - 0.5
    return jnp.mean(jax.lax.map(functools.partial(_deepest_on, state, t), shifts), axis=0)


def _deepest_on(state: State, t: Array, shift: Any) -> Array:
    problem, scales, grid, u, shares, _ = _profiles(state, t, shift)
    assert problem.body is not None
    place = functools.partial(placed_by_heat, problem.body, grid, grown_before=jnp.bool(True))
    bottoms = bottom_of_first_zone(grid, shares, functools.partial(jax.vmap(place), u))
    volume = bottoms.reshape(t.shape).max(axis=1)
    return scales.length * gathered(grid, problem.body.geometry, volume)


def liquid_at_nodes(state: State, t: Array) -> tuple[Scales, NodeGrid, Float[Array, "time node"]]:
    """The liquid fraction at each time and node, with the scales and the grid.

    What has ablated counts as liquid.
    """
    problem, scales, grid, u, shares, lost = _profiles(state, t)
    assert problem.body is not None
    liquid = jnp.where(scales.temperature > 0, shares, 1 - shares)
    for index, layer in enumerate(problem.body.layers):
        if layer.melting is not None:
            own = layer.melting.liquid(scales.degrees(u), layer.melting_temperature)
            liquid = jnp.where(grid.layers == index, own * (not layer.inert), liquid)
    if lost is not None:
        gone = (lost[:, None] - grid.faces[:-1]) / jnp.diff(grid.faces)
        liquid = jnp.maximum(liquid, jnp.clip(gone, 0, 1))
    return scales, grid, liquid


@Compiled
def liquid_fraction(state: State, x: Array, t: Array) -> Array:
    scales, grid, liquid = liquid_at_nodes(state, t)
    liquid = between_nodes(grid, liquid.reshape(*t.shape, -1), x / scales.length)
    return jnp.clip(liquid, 0, 1)
