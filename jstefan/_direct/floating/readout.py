"""The results of `FloatingIce`, interpolated from its steps to the times that were asked for."""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from ..._problem.problem import Problem
from ..._problem.weather import DAY
from ..scheme import Trajectory
from .cover import Cover, IceDates
from .dates import Approach, Winters
from .run import Course, metre
from .sampling import between
from .step import THINNEST, Column
from .surface import balance

BLUR, PACE = 0.03, 0.01
"""For the dates in a fit: the thickness of ice that they are smoothed over, in m, and a typical
rate of change of the thickness, in m a day."""


def read_course(
    problem: Problem, course: Course, times: Array, values: list[Array], winters: int, year: float
) -> Trajectory:
    """The solution at `times`, with `error` and `status` left as 0.

    `values` are the problem's inputs at `times`. `winters` is the number of winters that there is
    room for. `year` is the length of a year in days, or 0 to take it from the wall.
    """
    model, columns, steps = course.model, course.columns, course.reports.level.size
    surface, places = model.surface, times * steps
    now: Column = between(columns, places)
    # In a step of freeze-up or break-up, interpolation gives ice and warm water at once. The one
    # comes after the other, so cancel them against each other.
    turns = between((columns.ice > 0) * 1.0, jnp.floor(places) + 0.5) < 0.75
    both = jnp.where(turns, jnp.minimum(now.ice, now.warmth), 0)
    ice, water = now.ice - both, (both - now.warmth) / model.capacity
    frozen = ice > 0

    # Balance the surface again, with the weather at each time in place of the step's mean.
    sky = surface.sky(*values)
    middles = jnp.clip(places - 0.5, 0, steps - 1)
    level, resistance = between((course.reports.level, course.reports.resistance), middles)
    dry = frozen & (now.slush <= THINNEST)
    level = jnp.where(dry, level, jnp.where(frozen, 0, water))
    resistance = jnp.where(dry, resistance, 0)
    whole = resistance + jnp.where(frozen, now.snow * sky.snow_resistivity, 0) + THINNEST
    melts_at = jnp.where(frozen, surface.melts_at, -jnp.inf)

    def improve(last: Any, _: None) -> tuple[Any, None]:
        tangent, passing = surface.condition(sky, last[0], ice, now.snow)
        found = balance(tangent, level, whole, melts_at)
        return (found.temperature, found.conducted, found.flux + passing), None

    top, conducted, flux = lax.scan(improve, (now.surface,) * 3, length=surface.rounds + 1)[0]
    wall, temperature = problem.wall, level + resistance * conducted
    if wall.fixes_temperature:
        top = temperature = wall.at(times).drive

    held = columns.solid + surface.snow_latent * columns.snow + jnp.sum(columns.cold, axis=1)
    held -= columns.warmth
    dates, blurred = _dates(problem, course, places, winters, year or surface.year)
    return Trajectory(
        ice,
        jnp.where(frozen, between(jnp.gradient(course.level), places) * steps, 0),
        wall.at(times).drive if wall.fixes_flux else flux,
        temperature,
        jnp.column_stack([now.top, top, temperature, now.u, water]),
        jnp.zeros(()),
        jnp.int32(steps),
        jnp.int32(0),
        energies=(between(held - held[0], places), now.supplied),
        ablated=now.ablated,
        cover=Cover(
            now.snow,
            jnp.minimum(now.snow_ice, ice),
            now.grown - both,
            now.flooded,
            now.snow_melted,
            top,
            water,
            *blurred,
        ),
        dates=dates,
    )


def _dates(
    problem: Problem, course: Course, places: Array, most: int, year: Any
) -> tuple[IceDates, IceDates]:
    """The dates of each winter, and the smoothed dates of the winter at each of `places`."""
    level, steps = course.level, course.reports.level.size
    day = steps * jnp.where(jnp.isfinite(problem.season), DAY / problem.duration, 0.01)
    winters = Winters.of(level, year * day, most)
    on, off = (Approach.of(level, winters, backward) for backward in (False, True))
    # Shallow water holds little heat, so limit the width to that of about 1 K of the water.
    width = lax.stop_gradient(jnp.minimum(BLUR * metre(problem), course.model.capacity / 150))
    pace = PACE * metre(problem) / day
    # Ice-on comes early in its winter and ice-off late, so look up the winter 45 days nearer to its
    # middle.
    first, last = (winters.at(jnp.clip(places + days * day, 0, steps - 1)) for days in (45, -45))
    return IceDates(on.crossing() / steps, 1 - off.crossing() / steps), IceDates(
        on.blurred(width, pace)[first] / steps, 1 - off.blurred(width, pace)[last] / steps
    )


def temperature_at(front: Array, profiles: Array, x: Array) -> Array:
    """u at the depths `x`, from where the top of this ice first was. A point that has melted out
    reads the surface's u, and one below the ice reads the water's."""
    top, surface, inside, water = (profiles[..., i] for i in (0, 1, slice(2, -1), -1))
    layers = inside.shape[-1] - 1
    depth = (x - top) / jnp.where(front > 0, front, 1)
    # The nodes are the top and the middle of each layer. At the base u is 0.
    nodes = jnp.concatenate([jnp.zeros(1), (jnp.arange(layers) + 0.5) / layers, jnp.ones(1)])
    passed = jnp.clip((depth[..., None] - nodes[:-1]) / jnp.diff(nodes), 0, 1)
    u = inside[..., 0] + jnp.sum(passed * jnp.diff(inside, append=0.0), axis=-1)
    return jnp.where((front <= 0) | (depth > 1), water, jnp.where(depth < 0, surface, u))
