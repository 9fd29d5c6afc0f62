"""The conditions on the sides and the pipes in each time step, and the BDF2 coefficients."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ..._algebra.small import total
from ..._problem.field import fields_in
from ..._problem.section import Section
from ..._problem.status import Status, first_failure
from ..._problem.walls import Condition, Wall
from ..enthalpy.forcing import step_means
from .grid import PLACES, CellGrid
from .table import HeatTable

SAMPLES, TABLE_SAMPLES = 8, 2
"""How many samples of a `Field` are averaged on each face, if it is a function and if a table."""


class Clock(NamedTuple):
    """The BDF2 coefficients of each step, as `enthalpy.forcing.Forcing` defines them."""

    memory: Float[Array, " step"]
    width: Float[Array, " step"]
    ahead: Float[Array, " step"]
    """The multiple of the last step's change that is added to guess the next state."""

    @classmethod
    def of(cls, edges: np.ndarray) -> "Clock":
        spans = np.diff(edges)
        ratios = spans / np.append(np.inf, spans[:-1])
        memory, width = ratios**2 / (1 + 2 * ratios), spans * (1 + ratios) / (1 + 2 * ratios)
        return cls(*map(jnp.asarray, (memory, width, ratios * (np.arange(spans.size) > 1))))


def on_faces(
    section: Section, wall: Wall, faces: Array | None, function: Callable[[Wall], Any]
) -> Any:
    """Apply `function` to the dimensionless `wall`, and average the result over each cell's face on
    that side. The faces are a new last axis, of length 1 if the condition is the same on all."""
    if faces is None or not (fields := fields_in(wall)):
        return jax.tree.map(lambda each: each[..., None], function(section.wall_at(wall)))
    count = SAMPLES if any(each.opaque for each in fields) else TABLE_SAMPLES
    # A mean temperature would melt all of a cell as soon as a front reached one end of its face.
    count = 1 if wall.fixes_temperature else count
    positions = faces[:-1, None] + jnp.diff(faces)[:, None] * (np.arange(count) + 0.5) / count
    found = jax.vmap(lambda at: function(section.wall_at(wall, at)), out_axes=-1)(positions.ravel())
    return jax.tree.map(lambda each: each.reshape(*each.shape[:-1], -1, count).mean(-1), found)


def walls_with_faces(section: Section, grid: CellGrid) -> list[tuple[Wall, Array | None]]:
    """Each condition with the cell boundaries along its side: first the sides, in the order of the
    setup, and then the pipes, with None."""
    sides = [(wall, grid.faces[1 - PLACES[name][0]]) for name, wall in section.setup.sides.items()]
    return [*sides, *((pipe.material, None) for pipe in section.setup.pipes)]


def _means_and_ends(wall: Wall, edges: Array) -> tuple[list[Array], list[Array]]:
    """The means of the wall's inputs over each step, and their values at the steps' edges."""
    ends = jnp.maximum(edges, 1e-3 * edges[1])
    return [step_means(s, edges) for s in wall.signals], [s(ends) for s in wall.signals]


def step_values(wall: Wall, edges: Array, clock: Clock) -> list[Array]:
    """The values of a dimensionless wall's inputs for each step, as in `enthalpy.forcing`."""
    means, ends = _means_and_ends(wall, edges)
    if wall.fixes_flux:
        heat = jnp.diff(edges) * wall.condition(*means).drive
        return [(heat - clock.memory * jnp.roll(heat, 1)) / clock.width]
    return [mean + jnp.diff(end) / 2 for mean, end in zip(means, ends, strict=True)]


def exchange(
    walls: list[tuple[Wall, list[Array], Any]], table: HeatTable, inside: Array, resistance: Array
) -> tuple[Array, Array]:
    """Linearise the flux into cells at a surface as supply − outlet·φ, and return (outlet, supply).

    φ is a cell's Kirchhoff potential, which is near `inside`. The flux q for a unit of area, and
    the temperature uₛ of the surface, satisfy the wall's `Condition` and conduction over the
    `resistance` R from the surface to the cell's centre:

        on_temperature·uₛ + on_flux·q = drive,    q = (φ(uₛ) − φ)/R

    Each of `walls` comes with its `step_values`, and with its share of each cell's surface.
    """

    def condition(u: Any) -> Condition:
        parts = [
            Condition(0.0, 1.0, values[0]) if wall.fixes_flux else wall.tangent(u, *values)
            for wall, values, _ in walls
        ]
        shared = [
            [share * term for term in part] for part, (*_, share) in zip(parts, walls, strict=True)
        ]
        return Condition(*map(total, zip(*shared, strict=True)))

    if all(wall.fixes_flux for wall, *_ in walls):
        return jnp.zeros_like(inside), condition(0.0).drive + jnp.zeros_like(inside)
    if all(wall.fixes_temperature for wall, *_ in walls):
        return 1 / resistance, table.potential_at(condition(0.0).drive) / resistance
    margin = 1e-3 * lax.stop_gradient(jnp.max(jnp.abs(inside))) + 1e-4

    def improve(u: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        """A Newton step for the temperature of the surface."""
        on_temperature, on_flux, drive = condition(u)
        # A flux that rises with the temperature is treated explicitly, or the step would be
        # unstable.
        drive, on_temperature = (
            drive - jnp.minimum(on_temperature, 0) * u,
            jnp.maximum(on_temperature, 0),
        )
        low, potential, high = table.potential_at(jnp.stack([u - margin, u, u + margin]))
        slope = 2 * margin / (high - low)
        whole = on_flux + on_temperature * slope * resistance
        outlet = on_temperature * slope / whole
        supply = (drive - on_temperature * (u - slope * potential)) / whole
        surface = inside + resistance * (supply - outlet * inside)
        return u + slope * (surface - potential), (outlet, supply)

    outlets, supplies = lax.scan(improve, table.u_at(inside), length=3)[1]
    return outlets[-1], supplies[-1]


def check_walls(
    section: Section, grid: CellGrid, edges: Array, level: Array
) -> tuple[Int[Array, ""], Float[Array, ""]]:
    """The status of the boundary conditions, and how much of their variation the steps miss.

    The second result is the mean distance of the conditions from a straight line through each step,
    as a share of their size. Temperatures are counted from `level`.
    """

    def examine(wall: Wall) -> tuple[Array, ...]:
        conditions = [wall.condition(*values) for values in _means_and_ends(wall, edges)]
        mean, end = ((drive - a * level) / (a + b) for a, b, drive in conditions)
        stray = jnp.sum(jnp.abs(mean - (end[1:] + end[:-1]) / 2) * jnp.diff(edges))
        negative = jnp.any(jnp.asarray(conditions[1].on_temperature) < 0)
        impossible = negative | wall.impossible(edges[1:])
        return stray, jnp.max(jnp.abs(mean)), jnp.asarray(impossible, stray.dtype)

    strays, sizes, checks = (
        [0 * level],
        [1e3 * np.finfo(level.dtype).eps * jnp.abs(level) + 1e-30],
        [],
    )
    for wall, faces in walls_with_faces(section, grid):
        stray, size, impossible = on_faces(section, wall, faces, examine)
        strays, sizes = [*strays, jnp.mean(stray)], [*sizes, jnp.max(size)]
        code = Status.BAD_SURFACE if wall.nonlinear else Status.BAD_SIDE
        checks += [(jnp.any(impossible > 0), code)]
        checks += [(~jnp.isfinite(jnp.sum(size)), Status.NOT_FINITE)]
    return first_failure(*checks), jnp.max(jnp.array(strays)) / jnp.max(jnp.array(sizes))
