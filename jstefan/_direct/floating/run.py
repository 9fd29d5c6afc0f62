"""The time stepping of `FloatingIce`: its initial state, and the loop over all the steps."""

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
"""The heat transfer coefficient from water that starts warm to the ice above it, in W/m²/K."""
ICE_CONDUCTIVITY, ICE_DIFFUSIVITY = 2.14, 1.11e-6


class Course(NamedTuple):
    """The result of the time stepping."""

    model: Model
    columns: Column
    """The state at the start, and at the end of each step."""
    reports: Report

    @property
    def level(self) -> Array:
        """The ice's thickness, or in open water minus the thickness that its heat would melt."""
        ice = self.columns.ice
        return jnp.where(ice > 0, ice, -self.columns.warmth)


def march_column(problem: Problem, sampled: list[Sampled], layers: int) -> Course:
    """Take all steps, with `layers` in the ice. `sampled` has the problem's inputs."""
    assert problem.body is not None
    steps, surface = len(sampled[0].means), TopSurface.of(problem)
    # With no `Water`, losing all the ice is a failure. A stand-in for the water keeps the results
    # finite even then, so that a fit can turn back.
    water = problem.water or MixedLayer(1.0, 0.0)
    exchange = STIRRING / ICE_CONDUCTIVITY / metre(problem)
    model = Model(surface, problem.body.layer, water.capacity, exchange)
    # Constant inputs are left out of the rows that the loop reads.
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
    # Each step outputs the state before it. One extra step gives the last state too, which saves
    # copying all the others to append it.
    columns, reports = in_blocks(jax.checkpoint(step, prevent_cse=False), first, rows, steps + 1)
    return Course(model, columns, jax.tree.map(lambda each: each[:-1], reports))


def metre(problem: Problem) -> Array:
    """About 1 m as a dimensionless length in ice. A problem with no units lasts 100 days here."""
    seconds = jnp.where(jnp.isfinite(problem.season), problem.duration, 100 * DAY)
    return 1 / jnp.sqrt(ICE_DIFFUSIVITY * seconds)


def _start(problem: Problem, model: Model, water: MixedLayer, sky: Sky, layers: int) -> Column:
    """The initial state. Unless a temperature is given, the ice has the steady, linear profile."""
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
