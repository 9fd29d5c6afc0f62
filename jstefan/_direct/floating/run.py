"""The march from the first state through all the steps."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..._problem.problem import Problem
from ..._problem.water import MixedLayer
from ..._problem.weather import DAY
from .marching import in_blocks
from .sampling import Sampled
from .step import THINNEST, Column, Model, Report, advance
from .surface import Sky, TopSurface, balance

STIRRING = 20.0
"""In W/m²/K: how fast water that starts warm under ice gives up its heat to it."""
ICE_CONDUCTIVITY, ICE_DIFFUSIVITY = 2.14, 1.11e-6


class Course(NamedTuple):
    model: Model
    columns: Column
    """At the start, and at the end of each step."""
    reports: Report

    @property
    def level(self) -> Array:
        """The ice's thickness, or less than nothing by the ice that the open water would melt."""
        ice = self.columns.ice
        return jnp.where(ice > 0, ice, -self.columns.warmth)


def march_column(problem: Problem, sampled: list[Sampled], layers: int) -> Course:
    """`sampled` has each of the problem's signals on the steps."""
    assert problem.body is not None
    steps, surface = len(sampled[0].means), TopSurface.of(problem)
    # With no water the ice must not go. If it does, the march stays finite for a fit to turn back.
    water = problem.water or MixedLayer(1.0, 0.0)
    exchange = STIRRING / ICE_CONDUCTIVITY / metre(problem)
    model = Model(surface, problem.body.layer, water.capacity, exchange)
    # What never varies is no part of the rows that the loop reads.
    skies = surface.in_steps([each.means for each in sampled], [each.starts for each in sampled])
    parts, structure = jax.tree.flatten(skies)
    rows = {index: each for index, each in enumerate(parts) if jnp.ndim(each)}

    def sky_of(row: dict[int, Array]) -> Sky:
        return jax.tree.unflatten(
            structure, [row.get(index, each) for index, each in enumerate(parts)]
        )

    def step(now: Column, row: dict[int, Array]) -> tuple[Column, tuple[Column, Report]]:
        after, report = advance(model, 1 / steps, now, sky_of(row))
        return after, (now, report)

    first = _start(problem, model, water, sky_of({i: each[0] for i, each in rows.items()}), layers)
    # One step more reports the last state, and spares a copy of all the others.
    columns, reports = in_blocks(jax.checkpoint(step, prevent_cse=False), first, rows, steps + 1)
    return Course(model, columns, jax.tree.map(lambda each: each[:-1], reports))


def metre(problem: Problem) -> Array:
    """About 1 m of ice. A dimensionless problem is taken to last for 100 days."""
    seconds = jnp.where(jnp.isfinite(problem.season), problem.duration, 100 * DAY)
    return 1 / jnp.sqrt(ICE_DIFFUSIVITY * seconds)


def _start(problem: Problem, model: Model, water: MixedLayer, sky: Sky, layers: int) -> Column:
    surface, ice = model.surface, jnp.asarray(problem.front, float)
    none, middles = jnp.zeros_like(ice), (jnp.arange(layers, dtype=ice.dtype) + 0.5) / layers
    snow, blanket = none + surface.initial_snow, surface.initial_snow * sky.snow_resistivity

    def steady(u: Array, _: None) -> tuple[Array, None]:
        tangent = surface.condition(sky, u, ice, snow)[0]
        return balance(tangent, none, ice + blanket + THINNEST, surface.melts_at).temperature, None

    top = jax.lax.scan(steady, none, length=4)[0]
    u = jnp.maximum(top, 0) * ice / (ice + blanket + THINNEST) * (1 - middles)
    if problem.temperature is not None:
        u = problem.initial_profile(middles)
    below = jnp.where(water.temperature > 0, 0, none + water.temperature)
    cold = ice / layers * model.ice.heat(u)
    top = jnp.where(ice > 0, top, below)
    return Column(-water.capacity * below, ice, none, snow, cold, u, top, *[none] * 7)
