"""The error estimate and the status of a solve by `FloatingIce`."""

import jax.numpy as jnp
from jaxtyping import Array

from ..._problem.problem import Problem, has_wrong_sign
from ..._problem.status import Status, first_failure
from .run import Course
from .sampling import between


def estimate_error(course: Course, other: Course) -> Array:
    """The relative difference between two solves.

    It is the largest of those in the thickness, the ablated depth and the water's heat, each as a
    root mean square over the run.
    """
    coarse, fine = sorted((course.columns, other.columns), key=lambda each: each.solid.size)
    places = jnp.linspace(0, fine.solid.size - 1, coarse.solid.size)

    def size(values: Array) -> Array:
        return jnp.sqrt(jnp.mean(values**2))

    # The scales are mixed, so that a skim of ice on a warm lake is compared with the lake's heat,
    # and a trace of melt with the thickness of the ice.
    ice, warmth = size(fine.ice), size(fine.warmth)
    scales = {
        "ice": ice + warmth / 20,
        "warmth": warmth + ice,
        "ablated": size(fine.ablated) + jnp.max(fine.ice) + warmth / 20,
    }
    errors = [
        size(between(getattr(fine, name), places) - getattr(coarse, name)) / (scale + 1e-30)
        for name, scale in scales.items()
    ]
    return jnp.max(jnp.stack(errors))


def status_of(
    problem: Problem, course: Course, means: list[Array], error: Array, tolerance: float
) -> Array:
    """The code of the first check that fails. `means` are the inputs' means over the steps."""
    wall, model, columns, reports = problem.wall, course.model, course.columns, course.reports
    steps = reports.level.size
    middles = (jnp.arange(steps, dtype=error.dtype) + 0.5) / steps
    impossible = jnp.asarray(wall.impossible(middles))
    if not wall.nonlinear:
        impossible |= jnp.any(wall.condition(*means[:-1]).on_temperature < 0)
    sound = (model.capacity > 0) & jnp.isfinite(model.capacity + columns.warmth[0])
    properties = model.ice.conducts(columns.u), model.ice.capacity(model.ice.own(columns.u))
    # Convergence is checked only where the surface takes several Newton iterations: at a nonlinear
    # wall other than `Weather`, or under `Weather` with a `correction`.
    unsettled = jnp.sum(reports.unsettled) / steps * (model.surface.rounds > 1)
    moved = jnp.sum(jnp.abs(jnp.diff(columns.supplied)))
    finite = jnp.isfinite(columns.supplied[-1] + columns.solid[-1])
    # In summer, sea ice may be warmer than its base, up to the melting point of its surface.
    start = jnp.append(columns.u[0] - model.surface.melts_at, 1e-3)
    return first_failure(
        (~jnp.isfinite(sum(map(jnp.sum, means)) + jnp.sum(columns.u[0])), Status.NOT_FINITE),
        (impossible, Status.BAD_SURFACE if wall.nonlinear else Status.WRONG_SIGN),
        (~sound, Status.BAD_WATER),
        (has_wrong_sign(start), Status.WRONG_START),
        ((columns.snow[0] > 0) & (columns.solid[0] <= 0), Status.SNOW_ON_WATER),
        (jnp.any(jnp.minimum(*properties) <= 0), Status.BAD_PROPERTY),
        (~finite | (unsettled > tolerance * moved), Status.NO_BALANCE),
        (jnp.any(reports.overheated > 0), Status.WARM_WALL),
        ((problem.water is None) & jnp.any(columns.solid[1:] <= 0), Status.NO_WATER),
        (~(error <= tolerance), Status.COARSE_ICE),
    )
