"""Runs up to three fits: of a smooth flux, of a flux with jumps, and of a flux that changes sign.

The smooth fit comes first, and shows whether the other two are worth running. All three run in one
scan, so that the loop is compiled once. curves.py averages them.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from .._algebra.linalg import one_by_one_on_cpu
from .._fitting.derivative import converged
from .._fitting.loop import History, Method, Round, View, settle
from .flux.jumps import propose_jumps
from .flux.priors import first_point
from .flux.unknowns import Layout, Unknowns
from .objective import FluxObjective
from .solver_model import FrontModel
from .task import Task

DIP = 0.2
"""If the smooth fit dips to this share of its mean, a signed flux is tried too."""
DEEPEST = 3.0
"""How far a signed flux may go below zero, in units of the smooth fit's mean."""


class Fits(NamedTuple):
    """The fits, stacked in the order in which they ran. `used` is false for a skipped fit."""

    layout: Layout
    view: View
    used: Bool[Array, " *fit"]
    converged: Bool[Array, " *fit"]
    history: History


def search(task: Task, model: FrontModel, method: Method) -> Fits:
    """Fit a smooth flux, and then the others if the method or the data ask for it."""
    # A batch runs member by member on a CPU, so each stops when it has converged, and memory does
    # not grow with the batch.
    fits = one_by_one_on_cpu(functools.partial(_stages, method))(*lax.stop_gradient((task, model)))
    # The smooth fit stands in for an unused fit, so that every derivative is finite.
    source = jnp.where(fits.used, np.arange(fits.used.size), 0)
    views = lax.map(
        lambda fit: converged(method, FluxObjective(task, model, fit[0]), fit[1]),
        jax.tree.map(lambda leaf: leaf[source], (fits.layout, fits.view)),
    )
    layout = fits.layout._replace(active=fits.layout.active & fits.used[:, None])
    return fits._replace(layout=layout, view=views)


class Plan(NamedTuple):
    """A fit that may be run: its layout, its first guess, and whether to run it."""

    layout: Layout
    point: Array
    wanted: Bool[Array, ""]


def _stages(method: Method, task: Task, model: FrontModel) -> Fits:
    """Run the fits in turn. `rival` is the best log marginal likelihood so far."""
    jumps, infinite = method.jumps, jnp.full((), jnp.inf, float)

    def stage(carry: tuple[Plan, Plan, Array], first: Array) -> tuple[Any, Fits]:
        plan, later, rival = carry

        def abandon(state: Round) -> Array:
            # A fit is given up if it is near its optimum and still far less likely than an earlier
            # fit.
            behind = rival - state.view.details.log_evidence
            return ~plan.wanted | ((state.number > 1) & (state.distance < 3) & (behind > 25))

        result = settle(FluxObjective(task, model, plan.layout), method, plan.point, abandon)
        view, settled = result.view, result.distance <= method.tolerance_at(plan.point)
        fits = Fits(plan.layout, view, jnp.isfinite(result.distance), settled, result.history)
        signed = _signed(task, view, fits.used)
        evidence = jnp.where(settled & (not jumps), view.details.log_evidence, -infinite)
        if jumps is False:
            return (signed, later, evidence), fits

        def with_jumps() -> Plan:
            found = propose_jumps(task, view.system.point, view.details.by_drivers)
            return Plan(found.layout, found.point, found.promising | bool(jumps))

        worthwhile = first & fits.used & ((view.details.calm < 0.2) | bool(jumps))
        return (
            lax.cond(worthwhile, with_jumps, lambda: later),
            signed,
            jnp.maximum(rival, evidence),
        ), fits

    start = Plan(Layout.smooth(), first_point(task), jnp.bool(True))
    firsts = np.arange(3 if jumps is None else 2) == 0
    return lax.scan(stage, (start, start._replace(wanted=jnp.bool(False)), -infinite), firsts)[1]


def _signed(task: Task, view: View, used: Array) -> Plan:
    """Plan a fit that starts from the flux of `view`, with an offset that lets it go below zero."""
    mesh, unknowns = task.grid, Unknowns.split(view.system.point)
    flux = task.flux(unknowns)
    mean = flux @ mesh.weights
    offset = DEEPEST * mean[None]
    point = unknowns._replace(spline=jnp.logaddexp(unknowns.spline, jnp.log(offset)), offset=offset)
    # A flux that only dies away, or only sets in, has no dip.
    peaks = jnp.minimum(lax.cummax(flux), lax.cummax(flux, reverse=True))
    dips = jnp.any((flux < DIP * mean) & (peaks > mean / 2))
    return Plan(Layout.smooth()._replace(offset=offset), point.join(), used & dips)
