"""One implicit finite-volume step in two dimensions, and its derivative.

With BDF2, the enthalpy H and the Kirchhoff potential φ of each cell satisfy

    H = Ĥ + r·(supply − outlet·φ + Σ G·(φ of the neighbour − φ))

Ĥ is `known`, r (`rate`) is the step's BDF2 width over the cell's volume, and G (`links`) is the
conductance to each of four neighbours. Let N·φ (`from_neighbours`) be Σ G·(φ of the neighbour).
Moving the cell's own terms to the left gives

    H + s·φ = b,    s = r·(outlet + Σ G),    b = Ĥ + r·(supply + N·φ)

For a given `load` b and `stiffness` s, `CellCurves.values` solves this exactly for φ, and gives the
`slope` φ′ = dφ/db. Newton's method works on the loads. A cell that leaves its melting point then
never overshoots, and one that stays there has φ′ = 0 and drops out of the linear system.

An iteration (a sweep) takes the loads from a trial potential a (`aim`), and φ from those loads.
With D = √(φ′·r) (`scales`), the next trial is φ + D·y, where `linear` solves

    (I − D·N·D)·y = D·N·(φ − a)

The iterations end when the `defect`, max|φ − a| / max|φ|, is below the tolerance.

No iteration is differentiated. If a change in the inputs changes the right-hand side of the
equation for b by g (`change`) at fixed loads, the implicit function theorem gives

    db = g + r·N·D·y,    (I − D·N·D)·y = D·g/r

The matrix is symmetric, so reverse mode (the adjoint) uses the same solver.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._algebra.small import any_in_batch, safe_sqrt, total
from ..._compile.rules import keeping_rule
from .grid import CellGrid, along, padded, part
from .linear import Links, from_neighbours, iterate, solve_linear
from .table import CellCurves, CellValues

PLAIN_SWEEPS = 6
"""After this many iterations, each has a line search, so that the iterations cannot cycle."""


class CellStep(NamedTuple):
    """The terms of one step's equations that are known before it is solved."""

    known: Float[Array, "x y"]
    """The enthalpy that the cells would have if no heat flowed."""
    rate: Float[Array, "x y"]
    """The step's width over each cell's volume."""
    links: Links
    outlet: Float[Array, "x y"]
    supply: Float[Array, "x y"]
    """From the sides and the pipes, supply − outlet·potential flows in."""
    drops: Float[Array, "2 x y"]
    curves: CellCurves

    @property
    def stiffness(self) -> Array:
        return self.rate * (self.outlet + from_neighbours(self.links, jnp.ones_like(self.known)))

    def load(self, potential: Array) -> Array:
        return self.known + self.rate * (self.supply + from_neighbours(self.links, potential))

    def values(self, load: Array) -> CellValues:
        return self.curves.values(load, self.stiffness, self.drops)

    def heat(self, potential: Array) -> Array:
        """The enthalpy after the step, from the fluxes at `potential`. What leaves one cell enters
        the next, so heat is conserved however roughly the step was solved."""
        flows = (
            jnp.diff(padded(link * jnp.diff(potential, axis=axis), axis, 1, 1), axis=axis)
            for axis, link in enumerate(self.links)
        )
        return self.known + self.rate * (self.supply - self.outlet * potential + total(flows))


class Sweep(NamedTuple):
    """The state of Newton's method between two iterations."""

    aim: Array
    """The potential that the linear system gave."""
    load: Array
    potential: Array
    slope: Array
    defect: Array
    number: Int[Array, ""]


def solve_step(step: CellStep, guess: Array, tolerance: float) -> tuple[Array, Bool[Array, ""]]:
    """The loads after the step, from a guess of the potential, and whether they converged."""
    eps, stiffness = float(np.finfo(guess.dtype).eps), step.stiffness
    tolerance, steepest = max(tolerance, 8 * eps), step.curves.steepest

    def relax(aim: Array, number: Array) -> Sweep:
        load = step.load(aim)
        potential, slope, _ = step.curves.values(load, stiffness, step.drops)
        size = jnp.max(jnp.abs(potential)) + 10 * eps / tolerance * min(1, 1e4 * tolerance)
        return Sweep(aim, load, potential, slope, jnp.max(jnp.abs(potential - aim)) / size, number)

    def sweep(now: Sweep) -> Sweep:
        scales = jnp.sqrt(now.slope * step.rate)
        side = scales * from_neighbours(step.links, now.potential - now.aim)
        # The next defect is about the square of this one, so a closer linear solve would be wasted.
        reduction = jnp.minimum(jnp.maximum(30 * now.defect, 0.2 * tolerance / now.defect), 0.03)
        change = scales * iterate(step.links, scales, side, jnp.maximum(reduction, 100 * eps))[0]
        aim = now.potential + change
        # The linear system leaves out the latent heat ahead of a cell, so stop the cell at its
        # melting point.
        crosses = ((now.potential < steepest) & (aim > steepest)) | (
            (now.potential > steepest) & (aim < steepest)
        )
        aim = jnp.where(crosses, steepest, aim)
        wary = now.number >= PLAIN_SWEEPS
        aim = lax.cond(
            any_in_batch(wary), shortened, lambda *both: both[1], now.potential, aim, wary
        )
        return relax(aim, now.number + 1)

    def shortened(start: Array, aim: Array, wary: Array) -> Array:
        """A line search from `start` to `aim`, on the convex energy that the step minimises."""
        way = aim - start
        first, last = (step.heat(each) for each in (start, aim))

        def halve(_: Any, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
            share = (bounds[0] + bounds[1]) / 2
            held = step.curves.heat(start + share * way, step.drops)
            rises = jnp.sum(way * (held - first - share * (last - first)) / step.rate) > 0
            return jnp.where(rises, bounds[0], share), jnp.where(rises, share, bounds[1])

        bounds = jnp.zeros((), way.dtype), jnp.ones((), way.dtype)
        share = lax.fori_loop(0, 10, halve, bounds)[1]
        return jnp.where(wary & (share < 1), start + share * way, aim)

    def ongoing(now: Sweep) -> Array:
        # A front crosses only one cell in each iteration.
        most = 40 + 2 * sum(guess.shape)
        return ((now.defect > tolerance) | (now.number == 0)) & (now.number < most)

    last = lax.while_loop(ongoing, sweep, relax(guess, jnp.int32(0)))
    return last.load, last.defect <= tolerance


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def differentiable(tolerance: float, load: Array, step: CellStep) -> Array:
    """Return `load`, which solves `step`, with derivatives by the implicit function theorem."""
    return load


@differentiable.defjvp
def _implicit_derivative(tolerance: float, primals: Any, tangents: Any) -> tuple[Array, Array]:
    load, step = keeping_rule(functools.partial(differentiable, tolerance))(*primals), primals[1]

    def following(step: CellStep) -> tuple[Array, Array]:
        values = step.values(load)
        return step.load(values.potential), values.slope

    _, change, slope = jax.jvp(following, (step,), (tangents[1],), has_aux=True)
    scales = safe_sqrt(slope * step.rate)
    reduction = min(max(100 * tolerance, 30 * float(np.finfo(load.dtype).eps)), 1e-3)
    y = solve_linear(step.links, scales, scales * change / step.rate, reduction)
    return load, change + step.rate * from_neighbours(step.links, scales * y)


def drops_of(grid: CellGrid, curves: CellCurves, potential: Array, share: Array) -> Array:
    """The steepest slope of the potential near each cell, times the cell's width.

    There is one such drop for each side of the front: the d of `enthalpy.curves`. The drops spread
    a front's latent heat over the two cells that it lies between, so that results do not move in a
    staircase. They are 0 where no front is near.
    """
    excess, sharp, found = potential - curves.isotherm, curves.sharp, []
    for side, other in (jnp.minimum(excess, 0), share), (jnp.maximum(excess, 0), 1 - share):
        drops, nearby = [], sharp * other
        for axis in 0, 1:
            # The potential of a material that does not melt says nothing about a front.
            weights = part(sharp, axis, None, -1) * part(sharp, axis, 1, None)
            weights /= along(axis, jnp.diff(grid.centres(axis)))
            slopes = weights * jnp.abs(jnp.diff(side, axis=axis))
            drops.append(_greatest(slopes, axis, 4, 2) * along(axis, grid.widths(axis)))
            nearby = _greatest(nearby, axis, 5, 2)
        found.append(jnp.maximum(*drops) * jnp.minimum(4 * nearby, 1))
    return jnp.stack(found)


def _greatest(values: Array, axis: int, window: int, margin: int) -> Array:
    """The maximum over a sliding `window` along `axis`, after padding with `margin` zeros."""
    values = padded(values, axis, margin, margin)
    count = values.shape[axis] - window + 1
    return functools.reduce(jnp.maximum, (part(values, axis, k, k + count) for k in range(window)))
