"""The 95 % bands of `invert`, which allow for any flux that the data cannot rule out.

The estimate h comes from priors that favour simple fluxes, and their posterior would be too narrow.
So the band is the linearised posterior of a departure δh from the estimate, under one rough prior
that the data cannot switch off:

    δh(t) = unit(t)·d(t),    unit = √((h² + mean²)/2)
    cov d = 1 + drift·driftᵀ + detail²·exp(−|t − t′|·resolution/0.3)

The three terms are an unknown level, a random walk and fine detail. The walk (walk.py in _fitting)
gains variance at the rate WALK² + UNSEEN_WALK²·hidden, and so is faster wherever a change would not
show in the front. `detail` grows with the roughness of h.

Let R (`root`) be a square root of the prior covariance of δh and the initial state, B = design·R,
and r the whitened residuals of the estimate. The departure then has

    the mean  R·(I + BᵀB)⁻¹·Bᵀr    and the covariance  R·(I + BᵀB)⁻¹·Rᵀ.

A band is the estimate, plus that mean, ± `Task.quantile` standard deviations, and is extended if
need be to contain the estimate. The wall temperature and the energy follow linearly from δh.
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

# These constants were tuned on `FAMILIES` and `FAST_FAMILIES` in experiments/.
WALK, UNSEEN_WALK = 0.45, 1.5
"""The scale of the walk over the record, and its further scale where a change would not show."""
BELOW_MESH = 0.4
"""The size of detail that is finer than the mesh, relative to `detail`."""


class Band(NamedTuple):
    value: Array
    lower: Array
    upper: Array


class Fitted(NamedTuple):
    """The parts of an estimate that its band depends on."""

    drivers: Float[Array, " driver"]
    values: Float[Array, "2 node"]
    """The front and the wall temperature."""
    jacobian: Float[Array, "2 node driver"] | None
    by_start: Float[Array, "state 3"]
    """The change of the initial state for one prior standard deviation of each of its unknowns."""
    noise: Float[Array, ""]
    """The noise that the fit's residuals imply, as a factor on the noise of the task."""

    @classmethod
    def near(cls, task: Task, view: View, drivers: Array) -> "Fitted":
        """The estimate at `drivers`, which must be close enough for the view's linearisation."""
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
    """Compute the bands of the flux, the wall temperature and the energy, and `resolved_until`.

    `flux` is the estimate at `flux_times`, and the other curves are read at `times`. Without a
    Jacobian the bands are infinite, and `front`, the linear system of the fit, gives
    `resolved_until`. No band goes below 0, except that of the flux if it is `signed`, and that of
    the wall temperature if there is a far phase.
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
    # The extrapolated end of the flux is left out of the mean, which sets the scale of the prior.
    counted = mesh.weights * (mesh.samples < jnp.maximum(resolved_until, 0.5))
    mean = at_samples @ counted / jnp.sum(counted)

    def unit(flux: Array) -> Array:
        """Blend the local flux with the mean, so that a flux near zero still has a band."""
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
    """A square root of cov d, in spline coefficients. `hidden` runs from 0 to 1 at each anchor."""
    mesh = grid(resolution)
    gaps = mesh.anchors[:, None] - mesh.anchors
    drift = walk(mesh.anchors, WALK**2 + UNSEEN_WALK**2 * hidden)
    fine = np.exp(-np.abs(gaps) * resolution / 0.3)
    return jnp.asarray(mesh.from_anchors) @ cholesky(1 + drift @ drift.T + detail**2 * fine)


@table
def _windows(resolution: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Rows that give the second difference and the mean of the flux over three adjacent windows.

    There is a pair for windows of a twentieth of the record, and on a finer mesh another for
    windows of three steps.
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
    """The mean absolute second difference of the flux, relative to its `unit`.

    Absolute values are averaged, and not squares, so that a lone jump does not count as roughness.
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
