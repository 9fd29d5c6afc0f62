"""Proposes the number, the times and the sizes of jumps in the flux, for a full fit to refine.

The front is nearly linear in the flux itself, though not in its logarithm. So the search uses the
smooth fit's Jacobian and no further solves, with the linear model

    h(t)/mean = 1 + background(t) + Σⱼ aⱼ·(H(t − τⱼ) − (1 − τⱼ)),    aⱼ ~ N(0, 1).

H is the unit step, the aⱼ are `sizes` and the τⱼ are `times`. The background is a level, a slope
and a smooth variation, with one of the priors in `BACKGROUNDS`. It is marginalised out together
with the initial state, and placement.py then finds the best τⱼ for each number of jumps. The
proposal is the background and the jumps of the highest marginal likelihood, times their priors.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._compile.kernel import one_kernel
from ..._fitting.gaussian import System, absorb
from ..._problem.arrays import table
from ..grid import grid
from ..task import Task
from . import kernels, priors
from .placement import pursue, refine
from .unknowns import Layout, Unknowns

# The priors of the background: the standard deviation of its slope, and the standard deviation and
# the length of its variation, as shares of the mean flux and of the record.
BACKGROUNDS = ((0.01, 0.001, 0.2), (0.5, 0.03, 0.2), (0.5, 0.5, 0.2), (0.5, 0.5, 0.08))
BACKGROUND_WEIGHTS = (1, 1, 0.3, 0.1)
"""The prior weight of each background: about what the full fit's priors give to such a flux."""
MARGIN = 4
"""Jumps are not fitted if their log marginal likelihood is this far below the smooth flux's."""
LARGEST_MISFIT = {4: 3e4, 8: 1e7}
"""For floats of 4 and 8 bytes. To limit rounding, the noise is raised to keep χ² below this."""


class Proposal(NamedTuple):
    """The layout and the first guess of a fit with jumps, and whether that fit is worth running."""

    layout: Layout
    point: Float[Array, " unknown"]
    promising: Bool[Array, ""]


class Found(NamedTuple):
    """The best jumps over one background."""

    evidence: Float[Array, ""]
    times: Float[Array, " jump"]
    """The time of each jump. An unused jump has the time 2, which is beyond the record."""
    sizes: Float[Array, " jump"]
    base: Float[Array, " sample"]
    """The flux without its jumps, divided by the mean flux."""


@table
def _backgrounds(resolution: int) -> np.ndarray:
    mesh = grid(resolution)
    gaps = mesh.anchors[:, None] - mesh.anchors

    def shapes(slope: float, sd: float, length: float) -> np.ndarray:
        variation = kernels.shape(resolution, kernels.smooth(gaps / length), 18)
        ones = np.ones(len(mesh.samples))
        return np.column_stack(
            [ones, slope * (mesh.samples - 0.5), sd * mesh.spline_at_samples @ variation]
        )

    return np.array([shapes(*background) for background in BACKGROUNDS])


def propose_jumps(task: Task, point: Float[Array, " unknown"], front: System) -> Proposal:
    """Find the likeliest jumps. `front` is the linear system in the drivers at the fit `point`."""
    mesh, unknowns, (_, residual, by_drivers) = task.grid, Unknowns.split(point), front
    flux = task.flux(unknowns)
    mean = flux @ mesh.weights
    by_flux = mean * by_drivers[:, : flux.size]
    data = residual + by_flux @ (flux / mean - 1)
    moments = np.linspace(0, 1, 4 * task.resolution + 1)[3:-3]
    # Steps of zero mean overlap less with the level, which keeps the inner products small.
    steps, spacing = mesh.switch(moments), 1 / (4 * task.resolution)
    sides = jnp.column_stack([by_flux @ (steps - (1 - moments)), data])
    start = task.start_changes(point, priors.start_root(task))
    by_start, backgrounds = by_drivers[:, flux.size :] @ start, _backgrounds(task.resolution)

    constant = jnp.sum(by_flux, axis=1)
    unexplained = data - constant * (constant @ data) / (constant @ constant)
    weight = jnp.minimum(jnp.sqrt(LARGEST_MISFIT[data.itemsize] / (unexplained @ unexplained)), 1)

    def search(shapes: Array) -> tuple[Array, Found]:
        columns = weight * jnp.concatenate([by_flux @ shapes, by_start], axis=1)
        left, taken, volume = (
            part[0, 0].T for part in absorb(columns[None], weight * sides, np.ones(1))
        )
        gram = left.T @ left + taken.T @ taken
        trials = refine(gram, one_kernel(pursue)(gram), priors.JUMP_TIME_SD / spacing)
        evidence = task.log_likelihood(trials.misfit) - trials.volume
        evidence = jnp.nan_to_num(evidence + priors.jump_prior(task, trials.jumps), nan=-jnp.inf)
        best = jax.tree.map(lambda leaf: leaf[jnp.argmax(evidence)], trials)
        times = moments[0] + spacing * best.positions
        hats = jnp.maximum(1 - jnp.abs(np.arange(len(moments))[:, None] - best.positions), 0)
        fitted = taken[:-3, -1] - taken[:-3, :-1] @ (hats @ best.sizes)
        found = Found(
            jnp.max(evidence) - volume,
            jnp.where(np.arange(times.size) < best.jumps, times, 2),
            best.sizes,
            1 + shapes @ fitted - (1 - times) @ best.sizes,
        )
        return task.log_likelihood(gram[-1, -1]) - volume, found

    without, found = lax.map(search, backgrounds)
    without, evidence = (part + np.log(BACKGROUND_WEIGHTS) for part in (without, found.evidence))
    index = jnp.argmax(jnp.nan_to_num(evidence, nan=-jnp.inf))
    best = jax.tree.map(lambda leaf: leaf[index], found)
    order = jnp.argsort(best.times)
    times, sizes = best.times[order], best.sizes[order]
    active = times < 2

    later = mesh.samples[:, None] >= times
    stretches = (jnp.sum(later, axis=1)[:, None] == np.arange(times.size + 1)) * mesh.weights[
        :, None
    ]
    energies = jnp.maximum((best.base + later @ sizes) @ stretches, 0)
    levels = energies / (jnp.sum(stretches, axis=0) + 1e-30)
    main = jnp.argmax(levels * energies)
    bounds = jnp.concatenate([jnp.zeros(1), jnp.minimum(times, 1), jnp.ones(1)])
    layout = Layout(active, times, (bounds[main] + bounds[main + 1])[None] / 2, unknowns.offset)
    top = levels[main] + 1e-3
    guess = unknowns._replace(
        spline=jnp.full_like(unknowns.spline, jnp.log(mean * top)),
        jumps=jnp.where(active, jnp.diff(levels) / top, 0),
        jump_times=times,
        unit_time=layout.unit_time,
    )
    return Proposal(layout, guess.join(), evidence[index] > jnp.max(without) - MARGIN)
