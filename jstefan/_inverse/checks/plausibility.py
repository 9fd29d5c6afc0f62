"""Finds `Estimate.plausible_until`, the time up to which an estimate is physically believable."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._problem.material import Material
from ..._problem.scales import Scales
from ..curves import FluxCurves
from ..grid import STAGES
from ..task import Task

ABSOLUTE_ZERO = -273.15
SURGE = 3.0
"""A flux this many times its recent peak is a surge."""


def plausible_until(
    task: Task, result: FluxCurves, times: Array, scales: Scales, material: Material | None
) -> Float[Array, ""]:
    """The start of a surge or of a wall below absolute zero, or 1 if there is neither."""
    until = _surge_start(task, result)
    if material is not None:
        impossible = scales.degrees(result.bands.wall_temperature.value) < ABSOLUTE_ZERO
        until = jnp.minimum(until, jnp.min(jnp.where(impossible, jnp.minimum(times, 0.999), 1)))
    return lax.stop_gradient(until)


def _surge_start(task: Task, result: FluxCurves) -> Array:
    """The start of a surge so late that most of its heat has yet to reach the front, or else 1.

    Conduction can explain any spurt in the last samples by a flux that is large enough, and there
    is no later sample to refute it.
    """
    mesh, blind = task.grid, result.bands.resolved_until
    starts = mesh.edges[:-1]

    def by_step(flux: Array) -> Array:
        return jnp.sum((flux * mesh.weights).reshape(-1, STAGES), axis=1)

    heat = by_step(result.fitted.drivers[: len(mesh.samples)])
    flux = heat / mesh.widths
    recent = (starts > blind - 0.4) & (starts < blind - 0.1)
    usual = jnp.max(jnp.where(recent, flux, 0))
    leap = jnp.min(jnp.where((flux > SURGE * usual) & (starts >= blind - 0.1), starts, 1))
    start = jnp.max(jnp.where((flux < 1.15 * usual) & (starts < leap), mesh.edges[1:], 0))
    arrived = jnp.diff(task.melted[::STAGES]) + by_step(task.drain)
    in_transit = jnp.sum(jnp.where(starts >= start, heat - 2 * arrived, 0)) > 0
    return jnp.where(jnp.any(recent) & (leap < 1) & (leap > blind - 0.04) & in_transit, start, 1)
