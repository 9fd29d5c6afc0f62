"""The findings of an inversion: the test for each, and its message."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from ..._fitting.noise import previous
from ..._problem.status import Finding
from ..curves import FluxCurves
from ..record.samples import Samples, rounding
from ..record.smoothing import Smoothed
from ..task import Task
from .cycles import misses_a_cycle

RETREAT = (
    "The front retreats, which no wall flux can cause, so the flux is not to be trusted. {} A "
    "`front_flux` allows a retreat, but give one only if that heat is known, since the flux rises "
    "by as much."
)
MESSAGES = {
    Finding.BAD_INPUT: (
        "The input is invalid. Give at least 2 distinct, sorted, finite times with finite "
        "thicknesses, a noise of 0 or more, and a valid material and initial state."
    ),
    Finding.NEGATIVE: (
        "The front has a negative thickness that noise around zero does not explain. Give "
        "distances from the wall as positive numbers, and remove codes for missing values."
    ),
    Finding.RETREAT: RETREAT.format("End the record (`until`) at its greatest thickness."),
    Finding.NOT_CONVERGED: (
        "The fit has not converged, so the flux and its band may be off. Raise "
        "`rounds`, and check the units and the material."
    ),
    Finding.POOR_FIT: (
        "The residuals are far above the noise: conduction from the wall does not explain this "
        "front. Check the units, the material, the initial state and any `noise` that you gave; "
        "for a flux that varies fast, raise `resolution`."
    ),
    Finding.UNINFORMATIVE: (
        "The data say almost nothing about the flux: the layer is too thick for so short a "
        "record, or it grows less than the noise. Check the units, measure for longer, or give "
        "`noise` if it is known to be smaller."
    ),
    Finding.MISSED_CYCLE: (
        "The residuals oscillate, as under a daily cycle or a thermostat. The flux is then only an "
        "average over that cycle, and its band may not cover the truth. Raise `resolution` to 8 "
        "for each cycle, or invert a shorter stretch."
    ),
    Finding.IMPLAUSIBLE: (
        "The flux is not physically plausible: it surges too late for the front to confirm it, or "
        "takes the wall below absolute zero. Something other than conduction may have moved the "
        "front, such as rafted ice or a shifted sensor. Check the units and the material, and end "
        "the record (`until`) before the surge."
    ),
    Finding.SMOOTHED: (
        "The record looks smoothed: it has almost no scatter from one sample to the next, so its "
        "errors cannot be estimated and the band is too narrow. Give the instrument's `noise`, or "
        "0 for a computed record."
    ),
}


def messages(findings: int) -> list[str]:
    return [MESSAGES[finding] for finding in Finding(findings)]


def misfit_limit(task: Task) -> Array:
    """The largest misfit that chance explains. It is higher if few samples estimate the noise."""
    estimated = task.noise_dof < 100
    doubt = jnp.where(estimated, 400 / jnp.maximum(task.count - 3, 1) ** 2, 0)
    return 2.25 + 10 / jnp.sqrt(task.count) + doubt


def diagnose(
    samples: Samples,
    smoothed: Smoothed,
    task: Task,
    result: FluxCurves,
    plausible_until: Array,
    physical: bool,
) -> Int[Array, ""]:
    """Run every check, and return the bits of a `Finding`. `physical` means there is a material."""
    rows = task.grid.node_rows(samples.times)
    smooth = lax.stop_gradient(rows(smoothed.front))
    area = jnp.maximum(task.geometry.area(task.smooth[1:]), 0.05)
    drained = lax.stop_gradient(rows(task.grid.integrate(jnp.maximum(task.drain, 0) / area)))
    retreats = _retreats(samples, smoothed, smooth, drained)
    residuals = lax.stop_gradient(
        jnp.where(smoothed.kept, samples.front - rows(result.fitted.values[0]), 0)
    )
    oscillates = misses_a_cycle(*lax.stop_gradient((samples, smoothed)), residuals)
    unfinished = ~result.converged | jnp.any(jnp.isnan(result.bands.flux.upper))
    # Two or three samples may still give the mean flux, though they say nothing of how it varies.
    mean_known = smoothed.assumed & (
        result.bands.energy.lower[-1] > 0.3 * result.bands.energy.value[-1]
    )
    looks_smoothed = _looks_smoothed(samples, smoothed, samples.front - smooth, residuals)
    findings = (
        (_negative(samples, smoothed, smooth), Finding.NEGATIVE),
        (retreats, Finding.RETREAT),
        # No number of iterations fits a retreat, so only the retreat is reported.
        (unfinished & ~retreats, Finding.NOT_CONVERGED),
        (_fits_poorly(samples, smoothed, smooth, task, result, residuals), Finding.POOR_FIT),
        ((result.bands.resolved_until < 0.05) & ~mean_known, Finding.UNINFORMATIVE),
        (oscillates & ~retreats, Finding.MISSED_CYCLE),
        (plausible_until < 1, Finding.IMPLAUSIBLE),
        (looks_smoothed & (physical and samples.noise is None), Finding.SMOOTHED),
    )
    return sum((jnp.int32(finding) * found for found, finding in findings), jnp.int32(0))


def _looks_smoothed(samples: Samples, smoothed: Smoothed, *residuals: Array) -> Array:
    """Whether the residuals are tiny and vary slowly all along the record, with no scatter on top.

    No instrument leaves such errors, so the record must have been smoothed. A computed record
    leaves them only if its flux varies too fast for the mesh. `diagnose` takes a dimensionless
    record to be computed, and skips this check.
    """
    size = smoothed.floor / 8
    count = jnp.sum(smoothed.kept)
    wanders = jnp.bool(True)
    for errors in residuals:
        wanders &= jnp.sum(smoothed.kept & (jnp.abs(errors) > size)) > count / 2
    scatter = jnp.abs(jnp.diff(residuals[0], 4)) / 70**0.5
    calm = jnp.sum(smoothed.kept[4:] & (scatter < 0.3 * smoothed.sd[4:])) > 0.75 * count
    tiny = jnp.max(smoothed.sd) < 1.5e-3 * jnp.max(smoothed.front)
    return wanders & calm & tiny & (count >= 30)


def _negative(samples: Samples, smoothed: Smoothed, smooth: Array) -> Array:
    """Whether any thickness is negative by more than noise around zero explains."""
    reach = jnp.minimum(5 * smoothed.sd, jnp.max(samples.front) / 3)
    # Where growth sets in after the start, the smooth curve rises too early.
    near_zero = (jnp.minimum(smooth, previous(samples.front)) < reach) & (samples.front > -reach)
    return jnp.any((samples.front < 0) & ~near_zero & samples.present)


def _retreats(samples: Samples, smoothed: Smoothed, smooth: Array, drained: Array) -> Array:
    """Whether the layer thins by more than its noise and the heat from beyond the front explain.

    `drained` is the thickness that this heat has removed since the start.
    """
    gained = jnp.maximum(smooth, 0) + drained
    loss = jnp.max(lax.cummax(gained) - gained)
    sure = jnp.where(smoothed.memory > 0, 4, 3 * jnp.maximum(samples.length / 20, 1) ** -0.2)
    clear = loss > jnp.maximum(sure * jnp.max(smoothed.sd), 0.01 * jnp.max(smooth))
    # A few samples can hide a retreat in a large estimate of their noise.
    measured = jnp.where(smoothed.kept, samples.front + drained, 0)
    last = measured[jnp.argmax(jnp.where(smoothed.kept, jnp.arange(measured.size), 0))]
    distinct = jnp.sum(samples.times[1:] > samples.times[:-1]) + 1
    few = (distinct == samples.length) & (distinct < 30)
    return clear | (few & (last < 0.6 * jnp.max(measured)))


def _fits_poorly(
    samples: Samples,
    smoothed: Smoothed,
    smooth: Array,
    task: Task,
    result: FluxCurves,
    residuals: Array,
) -> Array:
    """Whether the residuals are too large to be noise."""
    rms, limit = jnp.sqrt(jnp.sum(residuals**2) / task.count), misfit_limit(task)
    span = jnp.max(smooth) - jnp.min(smooth)
    poor = (task.misfit(result.fitted.values[0]) > limit) | (
        rms**2 > 4 * limit * jnp.max(smoothed.sd) ** 2
    )
    # Slow errors can pass for correlated noise, but not when they are this large.
    scatter = jnp.sum(jnp.abs(jnp.diff(residuals)) * samples.present[1:]) / task.count
    poor |= rms > jnp.maximum(4 * jnp.maximum(scatter, rounding(samples)[0]), 0.025 * span)
    # The mesh cannot follow exact data to the last digit, and that is no fault of the physics.
    return poor & (rms > 1e-3 * span)
