"""The error estimate of `Enthalpy`, from a second solve with half the cells and steps.

Let s and s̃ be the fronts of the fine and the rough solve, with t from 0 to 1, and let M
(`movement`) be the range of s plus a small floor. `front_differences` gives

    mean  = √(∫(s − s̃)² dt) / M
    worst = max |s − s̃| / M
    delay = ∫ |log₁₀ r − log₁₀ r̃| dt / (t + t₀)

where r(t) is the furthest that s has moved from its start by the time t, as a share of M and at
least 0.1, and t₀ is `FIRST_STEPS` first steps. The error is half the largest of `mean`, `delay`/3
and the relative RMS difference of the temperatures. If a front can start at an interface, `worst`/2
and the whole of `delay` count too.

Each difference is relative to what changes in the run. The thickness of a mould and the melting
point of a steel shell are large, but they say nothing about how well the front is known.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._problem.body import Body
from .column import GridRecord
from .fronts import gathered
from .grid import NodeGrid, diffusion_length

LEAST_MOVEMENT = 1e-3
"""A front counts as at rest if it moves less than this share of the run's diffusion length."""
FIRST_STEPS = 30
"""A delay at the time t is relative to t plus this many times the length of the first step."""


def temperature_scale(extremes: Float[Array, " 2"]) -> tuple[Array, Array]:
    """The level that temperatures are counted from, and their greatest distance from that level.

    The level is the first layer's melting point, or the body's nearest temperature to it. The
    distance has a floor above rounding error.
    """
    level = jnp.clip(0, extremes[0], extremes[1])
    rounding = max(1e3 * float(np.finfo(level.dtype).eps), 1e-9) * (1 + jnp.abs(level))
    return level, jnp.max(jnp.abs(extremes - level)) + rounding


def estimate_error(
    body: Body,
    grid: NodeGrid,
    times: Float[Array, " time"],
    marches: tuple[GridRecord, GridRecord],
    scale: Array,
    restarts: bool,
) -> Float[Array, ""]:
    """The relative error, from the records of the fine and the rough solve at their shared `times`.

    `scale` is the size of the temperatures. `restarts` says that a front can start at an interface.
    """
    (fine, rough), least = marches, _least_movement(body, grid)
    squares = jnp.mean((fine.u - rough.u) ** 2, axis=1)
    differences = [jnp.sqrt(jnp.sum(jnp.asarray(jnp.gradient(times)) * squares)) / scale]
    pairs = [[gathered(grid, body.geometry, each.grown) for each in marches]]
    if fine.changed is not None and rough.changed is not None:
        # In `grown`, an isotherm that races through a layer with no latent heat would hide the
        # error of the real front.
        pairs.append([fine.changed, rough.changed])
    if fine.lost is not None and rough.lost is not None:
        pairs.append([fine.lost, rough.lost])
    for first, second in pairs:
        mean, worst, delay = front_differences(first, second, times, least)
        # The error of a front from the wall is spread over the run. A front from an interface can
        # start suddenly, so its worst moment counts too, and its delay counts for more.
        differences += [mean, worst / 2, delay] if restarts else [mean, delay / 3]
    # The difference is three times the error at second order, and equal to it at first.
    return jnp.max(jnp.stack(differences)) / 2


def _least_movement(body: Body, grid: NodeGrid) -> Array:
    """The floor on a front's movement. It includes a few cells, because a node at a layer's face
    takes up latent heat before a front is there."""
    reach = jnp.min(
        jnp.stack([grid.depths[-1], *(diffusion_length(n, jnp.min) for n in body.layers)])
    )
    finest = jnp.min(jnp.where(grid.contacts, jnp.inf, jnp.diff(grid.depths)))
    return LEAST_MOVEMENT * reach + 4 * finest


def front_differences(
    fine: Float[Array, " time"], rough: Float[Array, " time"], times: Array, least: Array
) -> tuple[Array, Array, Array]:
    """`mean`, `worst` and `delay`, as the module's docstring defines them."""
    movement, spans = jnp.ptp(fine) + least, jnp.asarray(jnp.gradient(times))
    in_place = jnp.sqrt(jnp.sum(spans * (fine - rough) ** 2))
    # The area between two curves over log t is their mean relative delay, times their height. It
    # shows a front that is done early in a long run, which a mean over time would dilute. The
    # height is logarithmic too, from a tenth of the way to all of it.
    reached = [
        jnp.log10(jnp.maximum(lax.cummax(jnp.abs(each - each[0])) / movement, 0.1))
        for each in (fine, rough)
    ]
    clock = times + FIRST_STEPS * times[1] / 2
    delay = jnp.sum(jnp.abs(reached[0] - reached[1]) * spans / clock)
    return in_place / movement, jnp.max(jnp.abs(fine - rough)) / movement, delay
