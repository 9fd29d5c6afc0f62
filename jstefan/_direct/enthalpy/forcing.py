"""The time steps, with their BDF2 coefficients and the conditions at the wall and far end."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._problem.functions import Function
from ..._problem.problem import Problem
from ..._problem.walls import Wall
from ..radau import gauss
from .grid import CONTACT, NodeGrid

GRADED, RATIO = 7, 1.15
"""The first `GRADED` steps are split into shorter ones, which grow by the factor `RATIO`."""


def edges_of(steps: int, graded: bool, splits: int = 40) -> np.ndarray:
    """The times from 0 to 1 that bound the steps. If `graded`, about `splits` growing steps take
    the place of the first few."""
    even = np.arange(steps + 1) / steps
    if not graded:
        return even
    first = min(GRADED, steps)
    count = min(splits, 2 * steps) + (steps - first) % 2
    return np.concatenate([[0], even[first] * RATIO ** np.arange(1.0 - count, 0), even[first:]])


def unfolded(edges: Any) -> Array:
    """`edges`, hidden from constant folding. XLA would otherwise evaluate all that depends on them
    while it compiles, which takes seconds."""
    return jax.lax.optimization_barrier(jnp.asarray(edges))


class Forcing(NamedTuple):
    """The coefficients and the boundary terms of each step.

    BDF2 with variable steps, for a step Δt that is r times as long as the last, is

        Hⁿ⁺¹ − Hⁿ − memory·(Hⁿ − Hⁿ⁻¹) = width·(dH/dt)ⁿ⁺¹
        memory = r²/(1 + 2r),    width = Δt·(1 + r)/(1 + 2r)

    The first step has r = 0, which is backward Euler, unless the steps are periodic. The heat that
    flows in at the wall and at the far end is supply − conductance·u.
    """

    memory: Float[Array, " step"]
    width: Float[Array, " step"]
    conductance: Float[Array, "step 2"]
    supply: Float[Array, "step 2"]
    values: tuple[Any, Any]
    """The values of the inputs of a nonlinear wall or far end, whose conductance and supply are 0.
    For a linear condition it is None."""


def forcing_of(problem: Problem, grid: NodeGrid, edges: Array, periodic: bool = False) -> Forcing:
    """The terms of the steps between `edges`. If `periodic`, the last step precedes the first."""
    body = problem.body
    assert body is not None and body.far is not None
    spans = jnp.diff(edges)
    ratios = spans / jnp.append(spans[-1] if periodic else jnp.inf, spans[:-1])
    memory, width = ratios**2 / (1 + 2 * ratios), spans * (1 + ratios) / (1 + 2 * ratios)

    def side(wall: Wall, area: Array, conductance: Array) -> tuple[Array, Array, Any]:
        means = [step_means(signal, edges) for signal in wall.signals]
        if wall.fixes_flux:
            # With this supply, the BDF2 steps take in exactly the integral of the given flux.
            heat = spans * wall.condition(*means).drive
            return 0 * width, (heat - memory * jnp.roll(heat, 1)) / width, None
        # The value at the step's end, plus the error of the trapezoidal rule in the step's mean.
        ends = [signal(jnp.maximum(edges, 1e-3 * edges[1])) for signal in wall.signals]
        values = [mean + jnp.diff(end) / 2 for mean, end in zip(means, ends, strict=True)]
        if wall.nonlinear:
            return 0 * width, 0 * width, values
        on_temperature, on_flux, drive = wall.condition(*values)
        drive, on_temperature = (
            jnp.where(on_temperature < 0, 0, drive),
            jnp.maximum(on_temperature, 0),
        )
        resistance = on_flux / area + on_temperature * CONTACT / conductance
        return on_temperature / resistance + 0 * width, drive / resistance, None

    near = side(problem.wall, jnp.ones(()), grid.conductances[0])
    area, end = body.geometry.area(grid.depths[-1]), grid.depths[-1]
    if body.far.boundary is not None:
        far = side(body.far.boundary, jnp.maximum(area, 1e-12), grid.conductances[-1])
    else:
        # In a semi-infinite body, the flux at the last node stays that of the initial profile.
        u, slope = jax.jvp(body.far.temperature, (end,), (jnp.ones_like(end),))
        last = body.layers[-1]
        conducts = jnp.where(
            u > last.offset, *(p.conducts(u - last.offset) for p in (last.growing, last.other))
        )
        far = 0 * width, 0 * width + area * conducts * slope, None
    conductance, supply = (jnp.stack([near[part], far[part]], axis=1) for part in (0, 1))
    return Forcing(memory, width, conductance, supply, (near[2], far[2]))


def step_means(signal: Function, edges: Array) -> Float[Array, " step"]:
    """The mean of `signal` over each step: exact for a series, and else by Gauss quadrature."""
    spans = jnp.diff(edges)
    if signal.breaks is None:
        points, weights = gauss(5 if signal.opaque else 1)
        return jnp.sum(signal(edges[:-1, None] + spans[:, None] * points) * weights, axis=1)
    # A series is straight between these cuts, so the midpoint rule is exact.
    cuts = jnp.concatenate([edges, jnp.clip(signal.breaks, edges[0], edges[-1])])
    cuts = jnp.sort(unfolded(cuts))
    middles = (cuts[1:] + cuts[:-1]) / 2
    steps = jnp.searchsorted(edges[1:-1], middles, side="right")
    return jnp.zeros_like(spans).at[steps].add(jnp.diff(cuts) * signal(middles)) / spans


def missed_detail(problem: Problem, edges: Array, level: Array) -> Float[Array, ""]:
    """How much of the boundary conditions' variation the steps are too long to follow.

    It is the RMS distance of the conditions from a straight line through each step, as a share of
    their size. Temperatures are counted from `level`.
    """
    strays, spans = [], jnp.diff(edges)
    for wall in filter(None, (problem.wall, problem.end)):
        ends = jnp.maximum(edges, 1e-3 * edges[1])
        at_edges, within = (wall.at(times) for times in (ends, edges[:-1] + 0.38 * spans))
        first, second = (
            (drive - on_temperature * level) / (on_temperature + on_flux)
            for on_temperature, on_flux, drive in (at_edges, within)
        )
        misses = second - (0.62 * first[:-1] + 0.38 * first[1:])
        # Leave out the worst step: a single jump does no harm, as its step takes in the right heat.
        square = jnp.sum(misses**2 * spans) - jnp.max(misses**2 * spans)
        rounding = 1e3 * np.finfo(second.dtype).eps * jnp.abs(level) + 1e-30
        strays.append(jnp.sqrt(jnp.maximum(square, 0)) / (jnp.max(jnp.abs(second)) + rounding))
    return jnp.max(jnp.stack(strays))
