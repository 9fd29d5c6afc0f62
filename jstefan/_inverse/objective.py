"""The objective of `invert`, for the loop in _fitting/loop.py.

Its residuals are those of the front at the mesh's nodes (task.py), followed by the two
compatibility conditions (flux/ties.py). Its prior is the mixture of flux/priors.py.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._fitting import gaussian
from .._fitting.gaussian import System
from .._fitting.loop import Method, Objective, View
from .._fitting.mixture import weigh
from .._problem.pytree import pytree, static
from .flux import priors
from .flux.unknowns import Layout, Unknowns
from .solver_model import FrontModel
from .task import Task

LARGEST_MISFIT = 3e3
"""Above this χ² the noise is inflated (tempering), so that a poor guess is not fitted in detail."""
TRUST = 1.5
"""The trust region: the largest change of log h in one iteration."""


class FluxDetails(NamedTuple):
    """What a `View` of a `FluxObjective` carries for the search, the bands and the checks."""

    values: Float[Array, "2 node"]
    """The front and the wall temperature."""
    jacobian: Float[Array, "2 node driver"] | None
    by_drivers: System
    """The front's whitened system in the drivers, which no parametrisation of the flux affects."""
    spread: Float[Array, "unknown rank"]
    """A square root of the posterior covariance."""
    log_evidence: Float[Array, ""]
    noise_scale: Float[Array, ""]
    """The noise variance that the residuals imply, as a factor on that of the task."""
    inflation: Float[Array, ""]
    """The factor by which tempering has raised the noise's standard deviation."""
    calm: Float[Array, ""]
    """The posterior probability that log h is a pure trend, with no variation."""


@pytree
class FluxObjective(Objective):
    task: Task
    model: FrontModel
    layout: Layout
    tempered: bool = static(True)
    """Whether the noise is inflated above `LARGEST_MISFIT`."""

    def look(self, method: Method, point: Array, previous: View | None) -> View:
        return self._look(method, point)

    @jax.jit  # Traced once, with or without a previous view.
    def _look(self, method: Method, point: Array) -> View:
        task = self.task
        drivers, jacobian = task.drivers(point), None
        if method.forms_jacobian:
            values, jacobian = self.model.respond(task, drivers)
            front = System(drivers, task.residual(values[0]), task.whitener @ jacobian[0])
        else:
            front, values = method.linearise(self._by_drivers, drivers)
        excess = self.tempered * front.residual @ front.residual / LARGEST_MISFIT
        inflation = jnp.sqrt(jnp.maximum(excess, 1))
        front = System(drivers, front.residual / inflation, front.design / inflation)
        system = System(
            point,
            jnp.concatenate([front.residual, self._ties(point)]),
            jnp.vstack(
                [front.design @ task.driver_jacobian(point), -jax.jacrev(self._ties)(point)]
            ),
        )
        weighed = weigh(system, priors.mixture(task, self.layout), task.log_likelihood)
        noise_scale = task.noise_scale(weighed.misfit)
        spread = jnp.sqrt(noise_scale) * gaussian.spread(system.design, weighed.average.root)
        # The compatibility conditions are scored against a broad alternative, so that the marginal
        # likelihood compares with that of a fit which has none.
        evidence = weighed.log_evidence + jnp.sum(jnp.log1p(2 * task.ties.weights))
        evidence += priors.jump_prior(task, jnp.sum(self.layout.active))
        return View(
            system,
            weighed.average,
            weighed.mean,
            jnp.sqrt(jnp.sum(spread**2, axis=1) + np.finfo(point.dtype).eps ** 1.2),
            task.misfit(values[0]),
            jnp.isfinite(evidence),
            FluxDetails(
                values, jacobian, front, spread, evidence, noise_scale, inflation, weighed.calm
            ),
        )

    def residuals(self, view: View, point: Array) -> tuple[Array, Array]:
        residuals, values = self._by_drivers(self.task.drivers(point))
        residuals = jnp.concatenate([residuals / view.details.inflation, self._ties(point)])
        return residuals, self.task.misfit(values[0])

    def trusted(self, step: Array) -> Array:
        change = Unknowns.split(jnp.abs(step))
        reach = jnp.max(jnp.concatenate([change.spline, 3 * change.jumps, 50 * change.jump_times]))
        return TRUST / (reach + 1e-6)

    def fallback(self, point: Array) -> Array:
        """Try a flux that is smaller by a factor of e."""
        unknowns = Unknowns.split(point)
        return unknowns._replace(spline=unknowns.spline - 1).join()

    def _by_drivers(self, drivers: Array) -> tuple[Array, Array]:
        values = self.model.values(self.task, drivers)
        return self.task.residual(values[0]), values

    def _ties(self, point: Array) -> Array:
        """The residuals of the compatibility conditions, on log h and on its rate at t = 0."""
        mesh, unknowns = self.task.grid, Unknowns.split(point)
        node = np.searchsorted(mesh.nodes, 0.001)
        chord = (mesh.spline_at_nodes[node] - mesh.spline_at_nodes[0]) / mesh.nodes[node]
        share = jnp.maximum(1 - unknowns.offset[0] * jnp.exp(-unknowns.spline[0]), 0.01)
        level = jnp.log(jnp.maximum(unknowns.first_level, 0.02) * share)
        at_start = jnp.stack([unknowns.spline[0] + level, chord @ unknowns.spline / share])
        return self.task.ties.weights * (self.task.ties.values - at_start - unknowns.switch)
