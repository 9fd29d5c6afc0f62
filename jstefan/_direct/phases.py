"""What a solution of `Enthalpy` says of its phases: every front, and the liquid fraction."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._compile.compiled import Compiled
from .._problem.problem import Problem, Setup
from .._problem.scales import Scales
from .enthalpy.curves import share_above
from .enthalpy.fronts import between_nodes, locate_fronts
from .enthalpy.grid import NodeGrid
from .enthalpy.scheme import Enthalpy

MOST_FRONTS = 6
State = tuple[Enthalpy, Setup]


def _profiles(state: State, t: Array) -> tuple[Problem, Scales, NodeGrid, Array, Array]:
    """With u and the share of the growing phase, at each time and node."""
    scheme, setup = state
    problem, scales = setup.scaled()
    profiles = scheme.integrate(problem, jnp.clip(scales.elapsed(t.ravel()), 0, 1), profiles=True)
    assert profiles.profiles is not None
    u, shares = jnp.split(profiles.profiles, 2, axis=1)
    return problem, scales, scheme.grid(problem), u, shares


def _located(problem: Problem, grid: NodeGrid, shares: Array) -> tuple[Array, Array]:
    assert problem.body is not None
    locate = functools.partial(locate_fronts, grid, problem.body.geometry, most=MOST_FRONTS)
    return jax.vmap(locate)(shares)


@Compiled
def fronts(state: State, t: Array, degrees: Array | None) -> Float[Array, "*shape front"]:
    problem, scales, grid, u, shares = _profiles(state, t)
    if degrees is not None:
        level = (degrees - scales.melting_temperature) / scales.temperature
        shares = jax.vmap(functools.partial(share_above, grid))(u - level)
    return scales.length * _located(problem, grid, shares)[0].reshape(*t.shape, -1)


@Compiled
def deepest(state: State, t: Float[Array, "year sample"]) -> Float[Array, " year"]:
    problem, scales, grid, _, shares = _profiles(state, t)
    places, grown_before = _located(problem, grid, shares)
    bottoms = jnp.where(grown_before & ~jnp.isnan(places), places, jnp.inf).min(axis=1)
    # With no such front, the growing phase is absent, lies deep down, or fills the body.
    bottoms = jnp.where(
        bottoms < jnp.inf, bottoms, jnp.where(shares[:, 0] > 0.5, grid.depths[-1], 0)
    )
    return scales.length * bottoms.reshape(t.shape).max(axis=1)


@Compiled
def liquid_fraction(state: State, x: Array, t: Array) -> Array:
    problem, scales, grid, u, shares = _profiles(state, t)
    assert problem.body is not None
    liquid = jnp.where(scales.temperature > 0, shares, 1 - shares)
    for index, layer in enumerate(problem.body.layers):
        if layer.melting is not None:
            own = layer.melting.liquid(scales.degrees(u), layer.melting_temperature)
            liquid = jnp.where(grid.layers == index, own, liquid)
    liquid = between_nodes(grid, liquid.reshape(*t.shape, -1), x / scales.length)
    return jnp.clip(liquid, 0, 1)
