"""A time step in which the wall may melt away (ablation).

The wall recedes to the depth δ (`lost`). The nodes that it passes stay on it, with no volume.
Enthalpy is counted from Hₛ (`solid_heat`), that of the solid at its melting point, because the wall
only ever moves through solid in that state. So no heat has to be carried from cell to cell as their
faces move, and the balance stays exact. The equation of `step` becomes

    (Vᵢ(δ)·(Hᵢ − Hₛ) − Êᵢ)/τ = (the heat that flows into cell i) + [i = 0]·σ·L·(W(δ) − Ŵ)/τ

Vᵢ(δ) is the cell's volume, W(δ) the volume removed, L the latent heat, and σ (`side`) the sign of u
in the solid. Êᵢ (`known`) and Ŵ (`known_volume`) are the BDF2 terms from earlier steps.

The solid next to the wall (`dry`) has no latent heat of its own, since the last term takes that
heat at the wall. The wall recedes only as far as keeps it at the melting point. With its Kirchhoff
potential φ₀, and its depth δⁿ before the step, that is the complementarity condition

    σ·φ₀ ≥ 0,    δ ≥ δⁿ,    σ·φ₀·(δ − δⁿ) = 0

where σ·φ₀ is the `margin`.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._problem.geometry import Geometry
from ..._problem.pytree import pytree, static
from .curves import HeatCurves
from .grid import CONTACT, NodeGrid
from .step import HeatStep, differentiable, inflows, solve_step, values_of

MOST_TRIALS = 60
MARGIN = 3
"""This many nodes before any liquid keep their latent heat, since a front is spread over them."""


class Loss(NamedTuple):
    """The wall's state between two steps."""

    depth: Float[Array, ""]
    removed: Float[Array, ""]
    """The volume lost in the last step."""


class Trial(NamedTuple):
    """A trial depth for the wall, and how far the wall then stays below the melting point."""

    depth: Float[Array, ""]
    margin: Float[Array, ""]


class Search(NamedTuple):
    """The state of the search for the wall's new depth."""

    depth: Float[Array, ""]
    """The next depth to try."""
    last: Trial
    bounds: Float[Array, " 2"]
    heat: Float[Array, " node"]
    converged: Bool[Array, ""]
    done: Bool[Array, ""]
    trials: Int[Array, ""]


@pytree
class Ablation:
    """The grid of a body whose wall recedes."""

    grid: NodeGrid
    curves: HeatCurves
    geometry: Geometry
    side: int = static()
    """The sign of u in the solid."""

    @property
    def solid_heat(self) -> Float[Array, " node"]:
        """The enthalpy of the solid at its melting point. It is 0 beyond the first layer, where no
        volume changes."""
        return self.side * self.curves.latent / 2 * (self.grid.layers == 0)

    def grid_at(self, lost: Array) -> NodeGrid:
        """The grid when the wall is at the depth `lost`."""
        grid = self.grid
        swept = (grid.depths <= lost) & (grid.layers == 0)
        x = jnp.where(swept, lost, grid.depths)
        faces = jnp.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
        gaps = jnp.maximum(jnp.diff(x), CONTACT * jnp.diff(grid.depths))
        moved = self.geometry.area(faces[1:-1]) / jnp.where(swept[:-1], gaps, 1)
        conductances = jnp.where(swept[:-1], moved, grid.conductances)
        volumes = self.geometry.volume(faces[1:], faces[:-1])
        return NodeGrid(x, faces, volumes, conductances, grid.counts)

    def held(self, heat: Array, lost: Array) -> Float[Array, " node"]:
        """The heat in each whole cell, counted from `solid_heat`."""
        return self.grid_at(lost).volumes * (heat - self.solid_heat)

    def dry(self, heat: Array, warmth: Array, lost: Array) -> Bool[Array, " node"]:
        """The nodes that are solid, and joined to the wall by solid."""
        first = self.grid.layers == 0
        # If a fast front reaches a dry node, the node's latent heat shows as `warmth` for one step.
        lacking = self.side * (heat - warmth - self.solid_heat) + jnp.minimum(self.side * warmth, 0)
        liquid = first & (lacking < -1e-2 * self.curves.latent)
        reached = lax.cummax(liquid.astype(jnp.int32)) > 0
        clear = ~jnp.append(reached[MARGIN:], jnp.full(MARGIN, reached[-1]))
        at_wall = jnp.append(True, self.grid.depths[:-1] <= lost) & ~reached
        return first & (clear | at_wall)


@dataclasses.dataclass(frozen=True)
class AblatingStep:
    """One time step, as a function of the wall's new depth."""

    ablation: Ablation
    given: HeatStep
    """The step as it would be with the wall at its initial depth."""
    known: Float[Array, " node"]
    """The heat that the cells would hold if none flowed."""
    known_volume: Float[Array, ""]
    """The volume that would have been removed if no more heat came."""
    dry: Bool[Array, " node"]

    @property
    def shift(self) -> Array:
        """What to subtract from the enthalpy, so that dry nodes count theirs from the solid."""
        return self.ablation.solid_heat * self.dry

    @property
    def curves(self) -> HeatCurves:
        """The heat curves, with no latent heat at the dry nodes."""
        curves = self.ablation.curves
        return dataclasses.replace(curves, latent=curves.latent * ~self.dry)

    def carried_off(self, lost: Array) -> Array:
        """The heat that leaves with the melt in unit time, with the sign of a wall flux."""
        ablation = self.ablation
        removed = ablation.geometry.volume(lost) - self.known_volume
        return -ablation.side * ablation.curves.latent[0] * removed / self.given.width

    def at(self, lost: Array) -> tuple[NodeGrid, HeatCurves, HeatStep]:
        """The first three arguments of `solve_step`, for a wall at the depth `lost`."""
        given, first = self.given, np.arange(self.dry.size) == 0
        areas = jnp.append(self.ablation.geometry.area(lost), 1)
        step = given._replace(
            known=self.ablation.solid_heat - self.shift,
            conductance=given.conductance * areas,
            supply=given.supply * areas,
            areas=None if given.areas is None else given.areas * areas,
            source=self.known / given.width - first * self.carried_off(lost),
        )
        return self.ablation.grid_at(lost), self.curves, step

    def margin(self, heat: Array, lost: Array) -> Array:
        """How far the wall is on the solid's side of the melting point, in the potential."""
        return self.ablation.side * values_of(*self.at(lost), heat).potential[0]

    def inflows(self, heat: Array, lost: Array) -> Array:
        return inflows(*self.at(lost), heat - self.shift)

    def search(self, guess: Array, before: Loss) -> tuple[Array, Array, Array, Array]:
        """The new enthalpy and depth, whether they converged, and whether the solid is gone.

        The margin rises almost linearly with the wall's depth, so a bracketed secant method finds
        its root.
        """
        ablation, depths = self.ablation, self.ablation.grid.depths
        count = jnp.sum(self.dry)
        # The wall stops short of the first node that can hold liquid, and of the layer's end.
        stop = depths[jnp.minimum(count, ablation.grid.counts[0])]
        most = jnp.maximum(stop - 0.05 * (stop - depths[jnp.maximum(count - 2, 0)]), before.depth)
        eps = float(np.finfo(most.dtype).eps)
        pace = self.given.width**0.5 / ablation.curves.latent[0]

        def attempt(now: Search) -> Search:
            heat, converged = solve_step(*self.at(now.depth), now.heat)
            margin, first = self.margin(heat, now.depth), now.trials == 0
            bounds = jnp.where((margin < 0) == np.array([True, False]), now.depth, now.bounds)
            rise = margin - now.last.margin
            secant = -margin * (now.depth - now.last.depth) / jnp.where(rise != 0, rise, jnp.inf)
            move = jnp.where(first, -margin * pace, secant)
            inside = (now.depth + move >= bounds[0]) & (now.depth + move <= bounds[1])
            following = jnp.where(inside, now.depth + move, jnp.mean(bounds))
            slack = max(1e-9, 30 * eps) * (now.depth - before.depth) + 4 * eps * now.depth
            rests = first & ((margin >= 0) | (count == 0))
            done = rests | ~converged | (~first & ~(jnp.abs(following - now.depth) > slack))
            last = Trial(now.depth, margin)
            return Search(following, last, bounds, heat, converged, done, now.trials + 1)

        start, no = Trial(before.depth, 0 * most), jnp.bool(False)
        bounds = jnp.stack([before.depth, most])
        found = lax.while_loop(
            lambda now: ~now.done & (now.trials < MOST_TRIALS),
            attempt,
            Search(before.depth, start, bounds, guess - self.shift, no, no, jnp.int32(0)),
        )
        lost = found.last.depth
        gone = (found.trials > 1) & (lost >= most * (1 - 1e-5))
        gone |= (count == 0) & (before.depth > 0)
        return found.heat + self.shift, lost, found.converged & found.done, gone

    def differentiable(self, heat: Array, lost: Array, before: Loss) -> tuple[Array, Array]:
        """`heat` and `lost` from `search`, with derivatives by the implicit function theorem."""

        def heat_at(lost: Array) -> Array:
            return differentiable(heat - self.shift, *self.at(lost))

        def divided(linear: Callable[[Array], Array], value: Array) -> Array:
            slope = linear(jnp.ones_like(value))
            return value / jnp.where(slope != 0, slope, 1)

        def margin(lost: Array) -> Any:
            return self.margin(heat_at(lost), lost)

        root = lax.custom_root(margin, lax.stop_gradient(lost), lambda _, x: x, divided)
        lost = jnp.where(lost > before.depth, root, before.depth)
        return heat_at(lost) + self.shift, lost
