"""Averages the fits of search.py into one estimate, with its bands, at the sample times."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import log_ndtr, ndtr
from jaxtyping import Array, Bool, Float

from .._fitting.loop import History, Method, View
from .band import Bands, Fitted, bands
from .flux.unknowns import Layout, Unknowns
from .search import Fits
from .solver_model import FrontModel
from .task import Task

SIGNED_ODDS = 0.1
"""The prior odds on a flux that changes sign."""


class FluxCurves(NamedTuple):
    """The dimensionless result of any method of inversion."""

    fitted: Fitted
    bands: Bands
    converged: Bool[Array, ""]
    jump_times: Float[Array, " jump"]
    jump_probability: Float[Array, ""]
    history: History


def curves(task: Task, model: FrontModel, method: Method, fits: Fits, times: Array) -> FluxCurves:
    """Average the fits, weighted by their marginal likelihood, and compute the bands."""
    weights = _weights(task, fits, method.jumps)
    # From zero thickness the flux may be unbounded at t = 0. So it is read at a quarter of the
    # second time, where a flux ∝ 1/√t equals its mean over the first interval.
    read_at = jnp.maximum(times, jnp.min(jnp.where(times > 0, times, 1)) / 4 - task.age)

    def member(layout: Layout, view: View, converged: Array) -> tuple[Array, Fitted]:
        point = view.system.point
        # The last Gauss–Newton step is already known, so it is taken. `GradientFit` reports the
        # point that its optimiser reached.
        point = jnp.where(converged & method.forms_jacobian, view.goal, point)
        flux = _flux_at(task, layout, point, view.sd, read_at)
        return flux, Fitted.near(task, view, task.drivers(point))

    flux, fitted = jax.tree.map(
        lambda leaf: jnp.tensordot(weights, leaf, 1),
        jax.vmap(member)(fits.layout, fits.view, fits.converged),
    )
    if method.band and not method.forms_jacobian:
        fitted = fitted._replace(jacobian=model.respond(task, fitted.drivers).jacobian)
    best = jax.tree.map(lambda leaf: leaf[jnp.argmax(weights)], fits)
    jump_times = Unknowns.split(best.view.goal).jump_times
    signed = weights @ (fits.layout.offset[:, 0] > 0) > 0.05
    return FluxCurves(
        fitted,
        bands(task, fitted, best.view.details.by_drivers, flux, read_at, times, signed),
        best.converged,
        jnp.where(best.layout.active, jump_times, jnp.inf),
        weights @ jnp.any(fits.layout.active, axis=1),
        best.history,
    )


def _flux_at(task: Task, layout: Layout, point: Array, sd: Array, times: Array) -> Array:
    """The flux at `times`, with each jump averaged over the Gaussian posterior of its time."""
    unknowns = Unknowns.split(point)

    def add(level: Array, jump: tuple[Array, ...]) -> tuple[Array, None]:
        time, doubt, size = jump
        return level + size * ndtr(jnp.clip((times - time) / doubt, -8, 8)), None

    sizes = jnp.where(layout.active, unknowns.jumps, 0)
    jumps = unknowns.jump_times, Unknowns.split(sd).jump_times, sizes
    level = lax.scan(add, jnp.full_like(times, unknowns.first_level), jumps)[0]
    # The flux of a heater that is off may come out slightly below zero.
    level = jnp.maximum(level, 1e-6)
    return jnp.exp(task.grid.spline_rows(times)(unknowns.spline)) * level - unknowns.offset


def _weights(task: Task, fits: Fits, jumps: bool | None) -> Array:
    """The posterior probability of each fit, which is 0 for one that is unused or unphysical."""
    positive = jax.vmap(_log_positive)(fits.view)
    fluxes = fits.view.details.by_drivers.point[:, : len(task.grid.samples)]
    net, gross = fluxes @ task.grid.weights, jnp.abs(fluxes) @ task.grid.weights
    # A jump to just below zero, times a large smooth factor, could otherwise fit a retreat.
    possible = fits.used & (positive > -20) & (net > 0.7 * gross)
    signed = fits.layout.offset[:, 0] > 0
    possible = jnp.where(
        signed, fits.used & jax.vmap(_gives_back, (None, 0))(task, fits.view), possible
    )
    positive = jnp.where(signed, np.log(SIGNED_ODDS), positive)
    allowed = possible & (fits.converged | ~jnp.any(possible & fits.converged))
    if jumps:
        allowed = jnp.where(fits.used[1], np.array([False, True]), allowed)
    # If no fit is usable, the smooth fit is reported, and `converged` is false.
    allowed = allowed.at[0].set(allowed[0] | ~jnp.any(allowed))
    return jax.nn.softmax(jnp.where(allowed, fits.view.details.log_evidence + positive, -jnp.inf))


def _gives_back(task: Task, view: View) -> Array:
    """Whether the flux is clearly negative somewhere, with the wall not past the melting point."""
    mesh, unknowns = task.grid, Unknowns.split(view.system.point)
    spread = mesh.spline_at_samples @ Unknowns.split(view.details.spread).spline
    sd = jnp.sqrt(jnp.sum(spread**2, axis=1) + 1e-30)
    upper = jnp.exp(mesh.spline_at_samples @ unknowns.spline + 2 * sd)
    wall = view.details.values[1]
    past = (wall < -0.05 * jnp.max(wall)) & (view.details.values[0] > 0)
    return jnp.any(upper < unknowns.offset) & ~jnp.any(past[1:] & (upper < unknowns.offset))


def _log_positive(view: View) -> Array:
    """The log probability that no jump takes the flux below zero, which the prior forbids."""
    unknowns, spread = Unknowns.split(view.goal), Unknowns.split(view.details.spread).jumps
    passed = jnp.tri(unknowns.jumps.size + 1, unknowns.jumps.size, -1)
    sd = jnp.sqrt(jnp.sum((unknowns.by_jumps(passed) @ spread) ** 2, axis=1) + 1e-30)
    return jnp.min(log_ndtr(unknowns.level(passed) / (sd + 0.01)))
