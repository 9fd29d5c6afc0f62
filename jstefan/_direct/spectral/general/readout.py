"""The dense output of the general path: what each step records, and the values at output times."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from numpy.polynomial import hermite_e

from ...._algebra.small import matmul, mix
from ...._problem.body import Phase, core
from ...._problem.problem import Problem
from ...basis import legendre_series
from ...radau import Tableau, interpolation
from .equations import Solved, Step, stirred
from .mesh import PROFILE_REACH, Elements, degree_of, diffusion_length, shapes, widths


def before(rule: Tableau, values: Float[Array, "stage *rest"]) -> Array:
    """Extrapolate `values` back to the start of their step, from all stages but the last.

    With all stages, the last Legendre coefficient in time would be zero, and so would the error
    estimate.
    """
    return mix(interpolation(rule.nodes[:-1], np.zeros(1)), values[:-1])[0]


def profile_of(result: Solved, ages: Array) -> Float[Array, "stage coefficient"]:
    """The temperature profile at each stage, as the coefficients that `field` evaluates.

    They are smooth in time, and so can be interpolated within a step.
    """
    detail = result.amplitudes.reshape(len(ages), -1)
    parts = [result.front[:, None], ages[:, None], result.nodes, detail]
    return jnp.concatenate(parts + ([] if result.lost is None else [result.lost[:, None]]), axis=1)


def record_step(
    rule: Tableau, step: Step, result: Solved, first: Array, width: Array, profiles: bool
) -> Float[Array, "quantity node"]:
    """The quantities that the output needs, at a step's start and stages.

    The rows are the front, whether the wall is held at the melting point, the rate of the layer's
    thickness, the heat flow through the wall, and the wall's temperature. The profile follows if it
    is asked for, and last the depth ablated, if any. Rates are per unit of √t. `first` is the front
    at the start of the step.
    """
    moved = result.front - first
    moved = moved if result.lost is None else moved - (result.lost - step.start.lost)
    rate = mix(rule.derivative, moved) / width
    rows = jnp.stack([rate, result.inflow / width, result.nodes[:, 0]], axis=1)
    if profiles:
        rows = jnp.concatenate([rows, profile_of(result, step.ages)], axis=1)
    rows = jnp.concatenate([mix(rule.to_start[None], rows), rows]).T
    front, held = jnp.append(first, result.front), jnp.append(result.held[0], result.held)
    lost = [] if result.lost is None else [jnp.append(step.start.lost, result.lost)[None]]
    return jnp.concatenate([front[None], held[None].astype(front.dtype), rows, *lost])


def _first_rates(problem: Problem) -> Float[Array, " 2"]:
    """The speed and the wall's flux at t = 0, from the initial profile and the wall's condition.

    They can be infinite, where the initial temperatures do not match the wall or the front.
    """
    body, front, zero = problem.body, problem.front, jnp.zeros(())
    assert body is not None
    thick, hair = front > 0, np.finfo(zero.dtype).eps ** 0.75

    def conducted(phase: Phase, profile: Any, x: Array) -> tuple[Array, Array]:
        u, slope = jax.jvp(profile, (x,), (jnp.ones_like(x),))
        return u, -phase.conducts(u) * slope

    def in_layer(x: Array) -> Array:
        return problem.initial_profile(x / jnp.where(thick, front, 1))

    warm, (entering, arriving) = conducted(body.layer, in_layer, front * np.array([0, 1 - hair]))
    if (factor := stirred(body, front, warm)) is not None:
        entering, arriving = entering * factor[0], arriving * factor[0]
    cold, leaving = zero, zero
    if body.far is not None:
        cold, leaving = conducted(body.far.phase, body.far.temperature, front * (1 + hair))
    on_temperature, on_flux, drive = problem.wall.near(cold, zero)
    if problem.wall.fixes_temperature:
        rise = jnp.where(body.far is None and drive < 0, 0, drive - cold)
        bare = jnp.where(rise > 0, jnp.inf, jnp.where(rise < 0, -jnp.inf, leaving))
        melts = drive > 0
    else:
        bare, melts = (drive - on_temperature * cold) / on_flux, (cold >= 0) & (drive > 0)
    drain = problem.front_flux(zero) / jnp.maximum(body.geometry.area(front), hair)
    speed = jnp.where(thick, arriving, bare) - leaving - drain
    speed = jnp.where(thick & (cold < -1e-4 * (warm[0] + 1e-3)), -jnp.inf, speed)
    moves = (thick | melts) & (True if body.reach is None else front < body.reach)
    return jnp.stack([jnp.where(moves, speed, 0), jnp.where(thick, entering, bare)])


class Readout(NamedTuple):
    front: Float[Array, " time"]
    speed: Float[Array, " time"]
    wall_flux: Float[Array, " time"]
    wall_temperature: Float[Array, " time"]
    held: Bool[Array, " time"]
    profiles: Float[Array, "time coefficient"]
    ablated: Float[Array, " time"] | None


def wall_values(problem: Problem, times: Array, ages: Array, output: Array) -> Readout:
    """The solution at `times`, from `output`: the rows of `record_step`, interpolated to them.

    `ages` are the square roots of `times`.
    """
    body, begins = problem.body, times == 0
    assert body is not None
    front, held, temperature = output[0], (output[1] > 0.5), output[4]
    first = _first_rates(jax.lax.stop_gradient(problem))[:, None]
    speed, flux = jnp.where(begins, first, output[2:4] / jnp.where(begins, 1, 2 * ages))
    front = jnp.where(begins, problem.front, jnp.where(front < 0, 0, front))
    lost = None
    if body.ablates:
        output, lost = output[:-1], jnp.where(output[-1] < 0, 0, output[-1])
        flux /= body.geometry.area(lost)
    if body.reach is not None:
        hair = core() / 2 if body.geometry.inward else 16 * np.finfo(front.dtype).eps
        front = jnp.where(front > body.reach * (1 - hair), body.extent, front)
    # A drive that is infinite at t = 0 has no derivative there, and 0·∞ would make the whole
    # gradient NaN.
    unbounded = begins & jnp.isinf(problem.wall.at(jnp.zeros(())).drive)
    times = jnp.where(unbounded, 0.5, times)
    on_temperature, on_flux, drive = problem.wall.at(times)
    held &= drive < 0
    if problem.wall.fixes_temperature:
        temperature = jnp.where(held, 0, drive)
    else:
        temperature = jnp.where(begins, problem.initial_field(jnp.zeros(())), temperature)
        temperature = jnp.where(held, 0, temperature)
        if problem.wall.nonlinear:
            on_temperature, on_flux, drive = problem.wall.near(temperature, times)
        # Take the flux from the wall's condition only at a Biot number below 1. Above that, the
        # condition would magnify the error of the temperature.
        exact = (begins | (on_temperature * jnp.maximum(front, ages) < 1)) & ~held
        given = jnp.where(unbounded, jnp.inf, (drive - on_temperature * temperature) / on_flux)
        flux = jnp.where(exact, given, flux)
    if lost is not None:
        front, speed = (0 * front, 0 * ages) if body.ablates == "far" else (front - lost, speed)
    return Readout(front, speed, flux, temperature, held, output[5:].T, lost)


def field(problem: Problem, modes: int, profiles: Array, x: Array) -> Array:
    """The temperature u at the depths `x`, from `profiles` as `profile_of` lays them out."""
    body, table = problem.body, shapes(degree_of(modes))
    assert body is not None
    spread = 1.0 if body.far is None else diffusion_length(body, problem.front)
    front, age = (jnp.where(each < 0, 0, each) for each in (profiles[..., 0], profiles[..., 1]))
    if body.reach is not None:
        front = jnp.where(front < body.reach, front, body.reach)
    lost = None
    if body.ablates:
        profiles, lost = profiles[..., :-1], profiles[..., -1]
        front, x = front if body.ablates == "layer" else lost, jnp.where(x > lost, x, lost)
    elements = Elements.of(body, widths(body, spread, front, age, lost), lost)
    count = elements.width.shape[-1]
    nodes, detail = profiles[..., 2 : 3 + count], profiles[..., 3 + count :]
    weights = jnp.concatenate(
        [nodes[..., :-1, None], nodes[..., 1:, None], detail.reshape(*front.shape, count, -1)], -1
    )
    inside, xi = elements.locate(x + 0 * front)
    values = legendre_series(matmul(weights, table.to_legendre), xi)
    u = jnp.sum(jnp.where(inside, values, 0), axis=-1)
    if body.far is None or body.far.uniform or body.reach is not None:
        return u
    # Far beyond the front, a profile with no far end diffuses freely. There it is the initial
    # profile convolved with the heat kernel, by Gauss–Hermite quadrature.
    points, shares = hermite_e.hermegauss(24)
    drift = body.geometry.curved_axes * (spread * age) ** 2 / (body.geometry.radius + x)
    near = (x + drift)[..., None] + 2**0.5 * spread * age[..., None] * points
    alone = body.far.temperature(jnp.maximum(near, problem.front))
    alone = jnp.sum(alone * shares / shares.sum(), axis=-1)
    return jnp.where(x > front + 0.55 * PROFILE_REACH * spread, alone, u)
