"""A whole inversion as one compiled program: from the samples to the fields of an `Estimate`.

It scales the problem, estimates the noise, fits the flux, runs the checks and restores the units.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._compile.compiled import Compiled
from .._fitting.loop import Method
from .._problem.problem import (
    Setup,
    has_wrong_sign,
    input_status,
    value_status,
)
from .._problem.properties import property_status
from .._problem.scales import Scales
from .._problem.status import Finding, Status, first_failure
from .body_model import BodyModel, course_of, far_drain
from .checks.diagnostics import diagnose, misfit_limit
from .checks.plausibility import plausible_until
from .curves import FluxCurves, curves
from .field import Interior
from .grid import grid as mesh_of
from .paper.tikhonov import Tikhonov
from .record.samples import Samples, without_copies
from .record.smoothing import smooth_samples
from .search import search
from .solver_model import FrontModel, SolverModel
from .task import Task


def _curves(method: Method, task: Task, times: Array, scales: Scales) -> FluxCurves:
    """Choose the model from flux to front, and estimate the flux with it."""
    if isinstance(method, Tikhonov) and method.classical:
        return method.solve_classically(task, times, scales)
    model: FrontModel = SolverModel() if task.body is None else BodyModel()
    model = method.model(task) if isinstance(method, Tikhonov) else model
    return curves(task, model, method, search(task, model, method), times)


def _body_status(task: Task, result: FluxCurves) -> Array:
    """Check the far phase's initial temperature, and the properties at the temperatures reached."""
    body, cold = task.body, jnp.zeros(1)
    assert body is not None
    if body.far is not None:
        first = jnp.max(task.smooth[:1] + 3 * task.front_sd) if task.front is None else task.front
        last = first + 3 if body.extent is None else body.extent
        cold = body.far.temperature(jnp.linspace(first, last, 64))
    warmest = jnp.nanmax(jnp.append(result.fitted.values[1, : int(0.8 * len(task.smooth))], 0))
    faulty = property_status(body, jnp.stack([jnp.min(cold), warmest]), jnp.bool(False), 1e-3)
    return first_failure(
        (has_wrong_sign(-cold), Status.WRONG_FAR), (faulty == Status.BAD_PROPERTY, faulty)
    )


@Compiled
def inverted(
    elapsed: Array,
    front: Array,
    noise: Array | None,
    present: Array,
    start: Array,
    setup: Setup,
    method: Method,
) -> tuple[dict[str, Array], dict[str, Any], Array]:
    """Return an `Estimate`'s fields with a value for each sample, its other fields, and a `Status`.

    `elapsed` is the time since `start`, and `present` is false in the padding of the record.
    """
    with jax.default_matmul_precision("highest"):
        setup, material = dataclasses.replace(setup, times=elapsed), setup.material
        problem, scales = setup.scaled(start)
        times = elapsed / scales.duration
        samples = Samples(
            jnp.where(times > 1, 1, times),
            front / scales.length,
            present,
            None if noise is None else noise / scales.length,
        )
        samples, places = without_copies(samples)
        smoothed = smooth_samples(samples, method.resolution)
        known_front, body = None if setup.initial.front is None else problem.front, problem.body
        drawn: Any = 0.0
        if body is not None and body.far is not None:
            drawn = far_drain(body, mesh_of(method.resolution), smoothed.front)
        task = Task.of(
            samples,
            smoothed,
            known_front,
            problem.temperature,
            problem.front_flux,
            method.resolution,
            body,
            drawn,
        )
        result = _curves(method, task, samples.times, scales)
        plausible = plausible_until(task, result, samples.times, scales, material)
        findings = diagnose(samples, smoothed, task, result, plausible, material is not None)

    # If the initial thickness is only estimated, a given initial temperature need cover only 80 %
    # of it.
    checked = dataclasses.replace(
        problem, front=task.first_front * (0.8 if known_front is None else 1)
    )
    grid = task.grid.samples
    invalid = input_status(setup, checked, start)
    bad_values = value_status(
        checked, jnp.asarray(grid), checked.initial_profile(jnp.asarray(grid))
    )
    if body is not None:
        bad_values = first_failure(
            (bad_values != Status.OK, bad_values), (True, _body_status(task, result))
        )
    valid = jnp.all(jnp.isfinite(front)) & (elapsed[-1] > 0)
    valid &= noise is None or jnp.all((noise >= 0) & jnp.isfinite(noise))
    status = first_failure((valid & (invalid != Status.OK), invalid), (valid, bad_values))
    findings = jnp.where(valid & (status == Status.OK), findings, int(Finding.BAD_INPUT))

    front = result.fitted.values[0]
    degrees = [scales.degrees(part) for part in result.bands.wall_temperature]
    flux = [part * scales.flux for part in result.bands.flux]
    energy = [part * scales.flux * scales.duration for part in result.bands.energy]
    if noise is None:
        noise = (
            smoothed.sd
            * jnp.sqrt(jnp.minimum(result.fitted.noise**2, misfit_limit(task)))
            * scales.length
        )
    along = {
        **dict(zip(("flux", "lower", "upper"), flux, strict=True)),
        **dict(zip(("energy", "energy_lower", "energy_upper"), energy, strict=True)),
        "front": task.grid.node_rows(samples.times)(front) * scales.length,
        "wall_temperature": degrees[0],
        "wall_temperature_lower": jnp.minimum(*degrees[1:]),
        "wall_temperature_upper": jnp.maximum(*degrees[1:]),
        "sample_noise": noise,
        "outliers": ~smoothed.kept,
    }
    along = {name: values[places] for name, values in along.items()}
    overall = {
        "resolved_until": start + result.bands.resolved_until * scales.duration,
        "plausible_until": start + plausible * elapsed[-1],
        "noise_assumed": smoothed.assumed,
        "noise": jnp.sqrt(jnp.sum(jnp.where(samples.present, noise**2, 0)) / samples.length),
        "correlation_time": smoothed.memory * scales.duration,
        "misfit": task.misfit(front),
        "jump_probability": result.jump_probability,
        "jump_times": jnp.where(
            result.jump_times < 1,
            start + jnp.minimum(result.jump_times, 1) * scales.duration,
            jnp.inf,
        ),
        "losses": result.history.padded(),
        "iterations": result.history.length,
        "findings": findings,
        "ok": findings == 0,
        "_field": Interior(
            result.fitted.drivers,
            task.front_flux,
            scales,
            course_of(task) if body else None,
            method.resolution,
        ),
    }
    return along, overall, status
