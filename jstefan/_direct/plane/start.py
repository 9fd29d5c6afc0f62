"""The initial enthalpy of each cell, from the initial temperatures and front."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._algebra.small import total
from ..._problem.functions import Constant
from ..._problem.section import Section
from ..._problem.walls import Flux
from .grid import CellGrid
from .medium import Medium
from .table import HeatTable

FIBONACCI, MOST_SAMPLES = (8, 13, 21, 34, 55, 89, 144, 233), 10**6


def first_heat(
    section: Section, grid: CellGrid, medium: Medium, table: HeatTable
) -> Float[Array, "x y"]:
    """The mean enthalpy in each cell, since a value at its centre would misplace a jump."""
    setup, far = section.setup, section.setup.far
    assert far is not None
    if isinstance(far.temperature, Constant) and setup.initial.front is None:
        around = _heats(table, section.level(far.temperature.value))
    else:
        around = _sampled(section, grid, table)
    heats = [around[0]]
    for inlay in setup.inlays:
        given = inlay.temperature
        heats.append((around if given is None else _heats(table, section.level(given)))[inlay.kind])
    return total(share * heat for share, heat in zip(medium.shares, heats, strict=True))


def _heats(table: HeatTable, u: Array, spread: Any = 0.0, grown: Any = None) -> Array:
    """Each material's enthalpy at the sample `u`, which stands for the range u ± `spread`.

    `grown`, if given, is the growing phase's share, in place of the share that `u` implies.
    """
    heats = []
    for k, warmth in enumerate(table.warmths_at(table.potential_at(u))):
        # A material that starts at its own melting point must not be taken past it by rounding.
        point = table.melting_points[k]
        excess = u - point - 8 * np.finfo(point.dtype).eps * jnp.abs(point)
        crossed = jnp.abs(excess) < spread
        share = jnp.where(crossed, 0.5 + excess / jnp.where(crossed, 2 * spread, 1), excess > 0)
        share = share if grown is None else grown
        heats.append(warmth + table.sharp[k] * table.latents[k] * (share - 0.5))
    return jnp.stack(heats)


def _sampled(section: Section, grid: CellGrid, table: HeatTable) -> Float[Array, "material x y"]:
    """Each material's mean enthalpy in each cell, from samples on a Fibonacci lattice.

    The lattice's points all differ in x and in y, so a few of them locate a jump in either
    direction.
    """
    setup, far = section.setup, section.setup.far
    assert far is not None
    cells = grid.shape[0] * grid.shape[1]
    index = max(int(np.searchsorted(FIBONACCI, MOST_SAMPLES / cells)) - 1, 1)
    count, numbers = FIBONACCI[index], np.arange(FIBONACCI[index])
    lattice = (np.stack([numbers, numbers * FIBONACCI[index - 1] % count], axis=1) + 0.5) / count
    widths = grid.widths(0)[:, None], grid.widths(1)

    @jax.checkpoint
    def add(heats: Array, offset: Array) -> tuple[Array, None]:
        x, y = (grid.faces[0][:-1, None] + offset[0] * widths[0], grid.faces[1][:-1])
        y += offset[1] * widths[1]
        front = 0 * y if setup.initial.front is None else section.first_front(y)

        def beyond(x: Array, y: Array) -> Array:
            return section.first_level(far.temperature, jnp.maximum(x, front), y)

        u, across = jax.jvp(beyond, (x, y), (widths[0], 0 * y))
        slopes = jnp.abs(across) + jnp.abs(jax.jvp(beyond, (x, y), (0 * x, widths[1]))[1])
        spread = lax.stop_gradient(jnp.where(jnp.isfinite(slopes), slopes, 0)) / count
        own = _heats(table, u, spread)
        if setup.initial.front is not None:
            inside = jnp.clip(0.5 + (front - x) * count / widths[0], 0, 1)
            layer = _first_layer(section, jnp.minimum(x, front), y, front)
            own += inside * (_heats(table, layer, grown=1.0) - own)
        return heats + own / count, None

    return lax.scan(add, jnp.zeros((len(table.sharp), *grid.shape)), jnp.asarray(lattice))[0]


def _first_layer(section: Section, x: Array, y: Array, front: Array) -> Array:
    """The initial u in the layer. By default, the steady profile along x that suits the wall."""
    setup = section.setup
    if setup.initial.temperature is not None:
        return section.first_level(setup.initial.temperature, x, y)

    def condition(position: Array) -> Array:
        wall = section.wall_at(setup.sides.get("wall", Flux(0.0)), position)
        return jnp.array(wall.at(jnp.zeros(())))

    on_temperature, on_flux, drive = jax.vmap(condition, out_axes=1)(y)
    whole, reached = map(section.geometry.resistance, (front, x))
    resistance = on_temperature * whole + on_flux
    return jnp.maximum(drive, 0) * (whole - reached) / jnp.where(resistance > 0, resistance, 1)
