"""The band: what the data leave open about the flux, however simple the best fit is.

The estimate comes from priors that favour simple fluxes. The band does not use them. It is the
linear posterior of a departure from the estimate, under one rough prior that nothing can switch
off. The departure is in units of the flux, and is the sum of

- an unknown level,
- a random walk, which is faster wherever a change would not show in the front, and
- fine detail, the more the rougher the fitted flux is.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

from .._algebra.linalg import cholesky, qr_factor, solve_lower
from .._fitting.gaussian import System
from .._fitting.loop import View
from .._fitting.walk import DETAIL, LEAST_DETAIL, VISIBLE, unseen, walk
from .._problem.arrays import table
from .flux.priors import start_root
from .grid import grid
from .task import Task

# Set on `FAMILIES` and `FAST_FAMILIES` of the experiments.
WALK, UNSEEN_WALK = 0.45, 1.5
"""The sd that the walk gains over the record, where the front shows it and where not."""
BELOW_MESH = 0.4
"""Detail finer than the mesh, relative to that on it."""


class Band(NamedTuple):
    value: Array
    lower: Array
    upper: Array


class Fitted(NamedTuple):
    """An estimate, as far as its band depends on it."""

    drivers: Float[Array, " driver"]
    values: Float[Array, "2 node"]
    """The front and the wall temperature."""
    jacobian: Float[Array, "2 node driver"] | None
    by_start: Float[Array, "state 3"]
    """How the initial state changes with one prior sd of each of its unknowns."""
    noise: Float[Array, ""]
    """The noise, relative to that of the task."""

    @classmethod
    def near(cls, task: Task, view: View, drivers: Array) -> "Fitted":
        """The estimate with `drivers`, which lie within reach of the view's linearisation."""
        details = view.details
        values, jacobian = details.values, details.jacobian
        if jacobian is not None:
            values += jacobian @ (drivers - details.by_drivers.point)
        by_start = task.start_changes(view.system.point, start_root(task))
        noise = jnp.sqrt(details.noise_scale) * details.inflation
        return cls(drivers, values, jacobian, by_start, noise)


class Bands(NamedTuple):
    flux: Band
    wall_temperature: Band
    energy: Band
    resolved_until: Float[Array, ""]


def bands(
    task: Task,
    fitted: Fitted,
    front: System,
    flux: Array,
    flux_times: Array,
    times: Array,
    signed: Any = False,
) -> Bands:
    """`flux` is the estimate at `flux_times`. The other curves are read at `times`.

    Without a Jacobian the bands are infinite, and the `front`'s system tells what is resolved.
    They end at 0, unless the flux is `signed` or a far phase lets the wall be cold.
    """
    mesh, samples = task.grid, len(task.grid.samples)
    values, jacobian, at_samples = fitted.values, fitted.jacobian, fitted.drivers[:samples]
    design = front.design if jacobian is None else task.whitener @ jacobian[0] / fitted.noise
    by_mean = at_samples @ mesh.weights * design[:, :samples]
    resolved_until = _resolved_until(task, by_mean, values[0, -1])
    cold = task.body is not None and task.body.far is not None
    if jacobian is None:
        curves = (
            flux,
            *mesh.node_rows(times)(jnp.stack([values[1], mesh.integrate(at_samples)])),
        )
        first, second, third = (
            Band(curve, jnp.where(each, -jnp.inf, 0 * curve), curve + jnp.inf)
            for curve, each in zip(curves, (signed, cold, False), strict=True)
        )
        return Bands(first, second, third, resolved_until)
    # What is extrapolated must not set the scale.
    counted = mesh.weights * (mesh.samples < jnp.maximum(resolved_until, 0.5))
    mean = at_samples @ counted / jnp.sum(counted)

    def unit(flux: Array) -> Array:
        """Between the local flux and the mean, so that a flux near zero is no surer for that."""
        return jnp.sqrt((flux**2 + mean**2) / 2 + 1e-30)

    by_shape = design[:, :samples] * unit(at_samples)
    hidden = unseen(by_shape @ (mesh.samples[:, None] >= mesh.anchors))
    detail = jnp.sqrt(
        LEAST_DETAIL**2 + (DETAIL * _roughness(task.resolution, at_samples, unit)) ** 2
    )
    shapes = _rough_prior(task.resolution, hidden, detail)
    by_flux = unit(at_samples)[:, None] * (mesh.spline_at_samples @ shapes)
    root = block_diag(by_flux, fitted.by_start)
    factor = qr_factor(design @ root)
    shift = solve_lower(factor, task.residual(values[0]) / fitted.noise @ design @ root)
    root, shapes = (
        solve_lower(factor, part.T).T for part in (root, jnp.pad(shapes, ((0, 0), (0, 3))))
    )

    def band(value: Array, shift: Array, variance: Array, signed: Any) -> Band:
        width = task.quantile * jnp.sqrt(jnp.maximum(variance, 0) + 1e-30)
        lower, upper = value + shift - width, value + shift + width
        lower = jnp.where(signed, lower, jnp.maximum(lower, 0))
        return Band(value, jnp.minimum(lower, value), jnp.maximum(upper, value))

    def from_nodes(value: Array, root: Array, signed: bool) -> Band:
        rows = mesh.node_rows(times)
        return band(rows(value), rows(root @ shift), rows(jnp.sum(root**2, axis=1)), signed)

    rows = mesh.spline_rows(flux_times)
    variance = rows.variance(shapes @ shapes.T) + (BELOW_MESH * detail) ** 2
    return Bands(
        band(flux, unit(flux) * rows(shapes @ shift), unit(flux) ** 2 * variance, signed),
        from_nodes(values[1], jacobian[1] @ root, cold),
        from_nodes(mesh.integrate(at_samples), mesh.integrate(root[:samples]), False),
        resolved_until,
    )


def _rough_prior(resolution: int, hidden: Array, detail: Array) -> Float[Array, "spline spline"]:
    """A square root of the departure's covariance. `hidden` is from 0 to 1 at each anchor."""
    mesh = grid(resolution)
    gaps = mesh.anchors[:, None] - mesh.anchors
    drift = walk(mesh.anchors, WALK**2 + UNSEEN_WALK**2 * hidden)
    fine = np.exp(-np.abs(gaps) * resolution / 0.3)
    return jnp.asarray(mesh.from_anchors) @ cholesky(1 + drift @ drift.T + detail**2 * fine)


@table
def _windows(resolution: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Rows that give the second difference and the mean of the flux over three adjacent windows.

    A window is a twentieth of the record, and on a finer mesh also three of its steps.
    """
    mesh, found = grid(resolution), []
    for steps in sorted({max(round(resolution / 20), 1), min(3, resolution // 8)}):
        step = np.minimum(mesh.samples * resolution, resolution - 1).astype(int)
        later = step - np.arange(resolution - steps + 1)[:, None]
        means = ((later >= 0) & (later < steps)) * mesh.weights * resolution / steps
        first, second, third = means[: -2 * steps], means[steps:-steps], means[2 * steps :]
        found.append((first - 2 * second + third, (first + second + third) / 3))
    return found


def _roughness(resolution: int, flux: Array, unit: Callable[[Array], Array]) -> Array:
    """The mean size of the flux's second differences, relative to its `unit`.

    Sizes are averaged and not their squares, so that a lone jump does not count as roughness.
    """
    sizes = [
        jnp.mean(jnp.hypot(bends @ flux / unit(flux @ means.T), 1e-3))
        for bends, means in _windows(resolution)
    ]
    return jnp.minimum(jnp.max(jnp.stack(sizes)), 2)


def _resolved_until(task: Task, by_flux: Array, last_front: Array) -> Array:
    """The latest time from which a change of the flux by its mean would show in the front."""
    mesh = task.grid
    responses = lax.stop_gradient(by_flux) @ np.tri(len(mesh.samples))
    visible = jnp.linalg.norm(responses, axis=0) > VISIBLE
    # Heat needs time to cross the layer however exact the data are.
    crossed = 1 - mesh.samples > jnp.minimum(task.smooth[-1], last_front) ** 2 / 40
    starts = np.cumsum(mesh.weights) - mesh.weights
    return jnp.max(jnp.where(visible & crossed, starts, 0))
