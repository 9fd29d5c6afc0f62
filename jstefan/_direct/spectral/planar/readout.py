"""The dense output of the planar path: what each step records, and the values at output times."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ...._algebra.small import contract, mix, select
from ...._problem.problem import Problem
from ...radau import interpolation
from .collocation import Collocation, SlabLayer, SlabStages, SlabStep


class SlabReadout(NamedTuple):
    """The dimensionless solution at the output times, and how well the modes resolve it."""

    front: Float[Array, " time"]
    speed: Float[Array, " time"]
    wall_flux: Float[Array, " time"]
    wall_temperature: Float[Array, " time"]
    amplitudes: Float[Array, "time mode"]
    mode_error: Float[Array, ""]
    """The estimated relative error of the front that is due to too few modes."""
    held: Bool[Array, " time"]
    resolved: Bool[Array, ""]
    """Whether the temperature profile is resolved as well."""


def first_layer(collocation: Collocation, start: SlabLayer, stages: SlabStages) -> SlabLayer:
    """The layer just after the start of a step, from which the dense output interpolates.

    A given wall temperature takes effect at once. So if it jumps, or if the layer starts from
    nothing, the layer just after the start is extrapolated back from the stages.
    """
    if not collocation.squared:
        return start
    rule, at_wall = collocation.tableau, collocation.basis.at_wall
    amplitudes = mix(rule.to_start[None], stages.amplitudes)[0]
    jump = jnp.abs(contract(amplitudes - start.amplitudes, at_wall))
    jumps = jump > 1e-4 * jnp.max(jnp.abs(stages.amplitudes))
    # Extrapolate without the last stage. With all stages, the last Legendre coefficient in time
    # would be zero, and so would the error estimate.
    cautious = interpolation(rule.nodes[:-1], np.zeros(1))
    after_jump = SlabLayer(
        mix(cautious, stages.amplitudes[:-1])[0], mix(cautious, stages.size[:-1])[0]
    )
    return select(
        start.size > 0, select(jumps, after_jump, start), SlabLayer(amplitudes, start.size)
    )


def record_step(
    collocation: Collocation, step: SlabStep, stages: SlabStages, profiles: bool
) -> Float[Array, "quantity node"]:
    """The quantities that the output needs, at a step's start and stages.

    The rows are `size`, `inflow`, the wall's temperature, the slope at the front, the profile's
    last two Legendre coefficients, and with `profiles` the amplitudes.
    """
    modes = collocation.basis
    first = first_layer(collocation, step.start, stages)
    amplitudes = jnp.concatenate([first.amplitudes[None], stages.amplitudes])
    inflow = collocation.inflow(step, stages)
    functionals = [modes.at_wall, modes.slope_at_front, *modes.to_legendre.T[-2:]]
    rows = [
        jnp.append(first.size, stages.size)[None],
        jnp.append(contract(inflow, collocation.tableau.to_start), inflow)[None],
        contract(amplitudes, np.array(functionals)[:, None]),
    ]
    return jnp.concatenate([*rows, amplitudes.T] if profiles else rows)


def wall_values(
    collocation: Collocation,
    problem: Problem,
    start: SlabLayer,
    times: Float[Array, " time"],
    output: Float[Array, "quantity time"],
) -> SlabReadout:
    """The solution at `times`, from `output`: the rows of `record_step`, interpolated to them."""
    size, inflow, temperature, slope = output[:4]
    begins = times == 0
    front = jnp.where(begins, problem.front, collocation.thickness(size))
    slope = jnp.where(begins, contract(start.amplitudes, collocation.basis.slope_at_front), slope)
    thick = front > 0
    per_length = jnp.where(thick | jnp.isnan(size), 1 / jnp.where(thick, front, 1), 0)
    # A drive that is infinite at t = 0 has no derivative there, and 0·∞ would make the whole
    # gradient NaN.
    first_drive = lax.stop_gradient(problem).wall.at(jnp.zeros((), times.dtype)).drive
    unbounded = begins & jnp.isinf(first_drive)
    on_temperature, on_flux, drive = problem.wall.at(jnp.where(unbounded, 0.5, times))
    drive = jnp.where(unbounded, first_drive, drive)
    at_start = problem.initial_profile(jnp.zeros(1))
    if collocation.squared:
        front = jnp.where(jnp.isnan(size), jnp.nan, front)
        inflow = jnp.where(
            begins, -contract(start.amplitudes, collocation.basis.slope_at_wall), inflow
        )
        flux = jnp.where(thick | (drive <= 0), inflow * per_length, jnp.inf)
        scale = jnp.nanmax(jnp.abs(temperature))
        held = drive < 0
        temperature = jnp.where(held, 0, drive)
    else:
        temperature = jnp.where(begins, at_start, temperature)
        scale = jnp.nanmax(jnp.abs(temperature))
        # Take the flux from the wall's condition only at a Biot number below 1. Above that, the
        # condition would magnify the error of the temperature.
        exact = begins | (on_temperature * front < 1)
        flux = (drive - on_temperature * temperature) / on_flux
        held = jnp.zeros_like(begins)
        if not collocation.fixes_flux:
            at_melting = jnp.where(begins, temperature <= 0, inflow - flux > 1e-3 * -drive)
            held = (drive < 0) & at_melting
            temperature = jnp.where(held, 0, temperature)
        flux = jnp.where(held & begins, 0, jnp.where(exact & ~held, flux, inflow))
    speed = jnp.where(thick, -slope * per_length, flux) - problem.front_flux(times)
    speed = jnp.where(jnp.isnan(size), jnp.nan, speed)

    tail = lax.stop_gradient(jnp.max(jnp.where(begins, 0, jnp.abs(output[4]) + jnp.abs(output[5]))))
    mode_error = tail / collocation.modes**2
    resolved = tail <= 1e-2 * lax.stop_gradient(scale)
    return SlabReadout(front, speed, flux, temperature, output[6:].T, mode_error, held, resolved)
