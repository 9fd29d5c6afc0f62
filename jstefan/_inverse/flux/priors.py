"""The priors on the flux, which are the regularisation of `invert`.

    h(t) = exp(level + slope·(t − ½) + decay·log(1/√(t + age)) + variation(t))·jumps(t) − offset

The variation is a Gaussian process, and `jumps` is the piecewise constant `Unknowns.level`. The
offset is 0 except in the fit of a signed flux. No single prior is chosen. Every combination of the
variations, amplitudes, trends and starts below is a member of a mixture, and _fitting/mixture.py
weights the members by their marginal likelihood.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from ..._fitting.gaussian import Dense, Gaussian
from ..._fitting.mixture import Effects, Mixture, Variations
from ..._problem.arrays import table
from ..grid import grid
from ..task import Task
from .kernels import cyclic, matern32, shape, smooth
from .unknowns import MOST_JUMPS, Layout, Unknowns, not_spline

LEVEL_SD = 1.5
JUMP_SD = 0.6
JUMP_TIME_SD = 0.03
JUMP_ODDS = 0.4
"""The prior odds on each further jump."""
JUMP_ODDS_CORRELATED = 0.002
"""The odds under correlated noise, which mimics jumps and never follows its model exactly."""
PROFILE_SD = (0.4, 0.08)
"""How far an unknown initial temperature may depart from a linear one, in its first two modes."""


# The last entry in each row of these tables is its prior weight.
# Variations with fine detail: the kernel, and its length as a share of the record.
DETAILED = ((smooth, 0.035, 0.4), (smooth, 0.065, 0.6), (matern32, 0.25, 0.5))
# Slow, smooth variations: the length of the kernel.
SLOW = ((0.115, 1.0), (0.2, 1.0), (0.35, 1.0))
# Periodic variations, as from the sun or a thermostat. Their weights add up to CYCLIC, and the
# fastest has STEPS_PER_CYCLE steps of the mesh in each cycle.
CYCLIC = 4.0
STEPS_PER_CYCLE = 5.6
# The standard deviation of the variation of log h.
AMPLITUDES = ((0.003, 0.1), (0.025, 0.15), (0.09, 0.4), (0.3, 0.6), (1.0, 2.0), (2.5, 0.3))
TREND_ONLY = 30.0
"""The prior weight of a flux with no variation."""
# Trends: the standard deviation of the slope of log h, and then the mean and the standard deviation
# of `decay`. A wall at constant temperature gives a decay of 1.
TRENDS = (
    (0.01, 0.0, 0.003, 1.0),
    (1.0, 0.0, 0.003, 1.0),
    (0.01, 1.0, 0.03, 0.4),
    (1.0, 0.5, 0.7, 0.2),
)
# Starts: the standard deviations by which log h(0) and its rate may depart from the compatibility
# conditions, beyond the uncertainty of those conditions.
STARTS = ((1e-4, 1e-3, 0.4), (1e-4, 3.0, 0.45), (0.7, 3.0, 0.15))


class Catalogue(NamedTuple):
    """The parts of the mixture that depend only on the mesh."""

    groups: tuple[Variations, ...]
    effect_means: np.ndarray
    """A row for each trend and start: the slope, the decay, and the two of `Unknowns.switch`."""
    effect_sds: np.ndarray
    log_weights: np.ndarray
    """Rows are variations and amplitudes, with none last. Columns are trends and starts."""


@table
def catalogue(resolution: int) -> Catalogue:
    anchors = grid(resolution).anchors
    gaps = anchors[:, None] - anchors
    # A finer mesh is asked for to see finer detail, so the short lengths shrink with it.
    finer = min(56 / resolution, 1)
    detailed = [(kernel(gaps / (length * finer)), weight) for kernel, length, weight in DETAILED]
    most = max(resolution / STEPS_PER_CYCLE, 4)
    fast = np.geomspace(3, most, 1 + round(8.3 * np.log(most / 3)))
    counts = np.append(np.arange(0.75, 3, 0.25), fast)
    shares = np.gradient(np.log(counts))
    slow = [(smooth(gaps / length), weight) for length, weight in SLOW] + [
        (cyclic(gaps, cycles), CYCLIC * share / shares.sum())
        for cycles, share in zip(counts, shares, strict=True)
    ]
    amplitudes, amplitude_weights = np.array(AMPLITUDES).T
    groups: list[Variations] = []
    weights: list[float] = []
    for variations, rank in (detailed, resolution * 7 // 8), (slow, max(12, resolution // 5)):
        shapes = np.array([shape(resolution, covariance, rank) for covariance, _ in variations])
        shapes = np.pad(shapes, ((0, 0), (0, not_spline(0).size - 1), (0, 0)))
        groups.append(Variations(Dense(shapes), amplitudes))  # type: ignore[arg-type]
        weights.extend(np.outer([weight for _, weight in variations], amplitude_weights).ravel())
    effects = [(trend, start) for trend in TRENDS for start in STARTS]
    joint = np.outer([*weights, TREND_ONLY], [trend[-1] * start[-1] for trend, start in effects])
    return Catalogue(
        tuple(groups),
        np.array([(0, trend[1], 0, 0) for trend, _ in effects]),
        np.array([(trend[0], trend[2], *start[:2]) for trend, start in effects]),
        np.log(joint / joint.sum()),
    )


def centre(task: Task, layout: Layout) -> Unknowns:
    """The centre of the prior: a steady flux of the rough mean, with jumps of size 0."""
    return Unknowns(
        jnp.full(len(task.grid.anchors), jnp.log(task.mean_flux + layout.offset[0])),
        jnp.zeros(MOST_JUMPS),
        layout.times,
        layout.unit_time,
        task.first_front[None],
        jnp.zeros(2),
        jnp.zeros(2),
        layout.offset,
    )


def first_point(task: Task) -> Array:
    return centre(task, Layout.smooth())._replace(spline=task.guess()).join()


def start_root(task: Task) -> Float[Array, "unknown 3"]:
    """Columns of one prior standard deviation in the initial thickness and the profile's two modes.

    A column is zero if that part of the initial state was given.
    """
    return Unknowns.columns(
        len(task.grid.anchors),
        front=(3 * task.front_sd + 0.03 * task.smooth[-1:, None]) * (task.front is None),
        profile=np.diag(PROFILE_SD) * (task.temperature is None),
    )


def mixture(task: Task, layout: Layout) -> Mixture:
    """The mixture of priors for this task, with the jumps and the offset of `layout`."""
    mesh, known, splines = task.grid, catalogue(task.resolution), len(task.grid.anchors)
    shared = Unknowns.columns(
        splines,
        spline=np.full((splines, 1), LEVEL_SD),
        jumps=jnp.diag(JUMP_SD * layout.active),
        jump_times=jnp.diag(JUMP_TIME_SD * layout.active),
    )
    decay = -0.5 * jnp.log((mesh.anchors + task.age) / (0.4 + task.age))
    trends = mesh.from_anchors @ jnp.stack([mesh.anchors - 0.5, decay], axis=1)
    effects = Unknowns.columns(splines, spline=trends, switch=np.eye(2))
    return Mixture(
        Gaussian(centre(task, layout).join(), Dense(jnp.hstack([shared, start_root(task)]))),
        known.groups,
        Effects(effects, jnp.asarray(known.effect_means), jnp.asarray(known.effect_sds)),
        jnp.asarray(known.log_weights),
    )


def jump_prior(task: Task, count: Array) -> Array:
    """The log prior of `count` jumps.

    A fit holds each jump's time within about `JUMP_TIME_SD` of its proposal. This term corrects the
    marginal likelihood to a prior under which each jump may be anywhere in the record.
    """
    odds = jnp.where(task.correlated, JUMP_ODDS_CORRELATED, JUMP_ODDS)
    return count * jnp.log(odds * np.sqrt(2 * np.pi) * JUMP_TIME_SD) + gammaln(count + 1.0)
