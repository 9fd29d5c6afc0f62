"""A body on its grid (`GridColumn`), and how one time step advances its state.

This module sets up each step for `step` or `ablation` to solve, and records the results. `run`
loops over the steps.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ..._problem.buoyancy import Stirring
from ..._problem.geometry import Geometry
from ..._problem.heating import ScaledBalance, law_of
from ..._problem.melting import Dry
from ..._problem.problem import Problem
from ..._problem.pytree import pytree, static
from .ablation import AblatingStep, Ablation, Loss
from .curves import Drops, HeatCurves, rows_of
from .forcing import Forcing
from .grid import NodeGrid, by_node, cell_resistances
from .guess import FEWEST_NODES, Decay, first_guess
from .step import HeatStep, differentiable, inflows, solve_step


class Melt(NamedTuple):
    """The state of the melt between two steps, which the correlation for convection needs."""

    volume: Float[Array, ""]
    gain: Float[Array, ""]
    warming: Float[Array, ""]
    """How far the melt's warmest node is from the melting point."""


class GridState(NamedTuple):
    """What one time step passes on to the next."""

    heat: Float[Array, " node *lane"]
    gain: Float[Array, " node *lane"]
    """The change of `heat` in the last step. With ablation, that of the whole cell's heat."""
    warmth: Float[Array, " node *lane"]
    inflow: Float[Array, " *lane"]
    """The heat that entered at both ends in the last step."""
    loss: Loss | None = None
    melt: Melt | None = None


STALLED, GONE = 1.0, 2.0
"""The values of `GridRecord.fault` if Newton's method failed, and if the solid has all ablated. A
sound step has 0."""


class GridRecord(NamedTuple):
    """What is recorded at the start and after each step."""

    grown: Float[Array, " *edge"]
    """The volume of the growing phase."""
    changed: Float[Array, " *edge"] | None
    """With several layers: `grown`, with each layer weighted by its latent heat."""
    wall_flux: Float[Array, " *edge"]
    stored: Float[Array, " *edge"]
    supplied: Float[Array, " *edge"]
    u: Float[Array, "..."]
    """The temperature at the nodes `GridColumn.kept`. The axes are time, node and any batch."""
    profile: Float[Array, " *nodes"] | None
    shares: Float[Array, " *nodes"] | None
    """`profile` and `shares` are the temperature and the growing phase's share at every node. They
    are kept apart from `u`, so that XLA drops them if they are not read."""
    lost: Float[Array, " *edge"] | None
    """With ablation, the depth of the wall."""
    fault: Float[Array, " *edge"]


@pytree
class Convecting:
    """Natural convection in the melt, as a factor on the melt's conductivity."""

    stirring: Stirring
    geometry: Geometry
    ends: bool = static()
    """Whether the body is finite, so that it has a melt fraction."""
    layers: tuple[bool, ...] = static()
    """Whether each layer can melt."""

    def melt(self, grid: NodeGrid, shares: Array, u: Array, before: Melt | None) -> Melt:
        """The state of the melt. `u` is counted from each node's own isotherm."""
        side, melts = self.stirring.side, np.array(self.layers)[grid.layers]
        volume = jnp.sum((shares if side > 0 else 1 - shares) * grid.volumes * melts)
        gain = 0 * volume if before is None else volume - before.volume
        return Melt(volume, gain, jnp.max(jnp.where(melts, side * u, 0), initial=0))

    def factors(self, grid: NodeGrid, melt: Melt, ahead: Array) -> Float[Array, "2 node"]:
        """The factors on each node's conductivity, below and above the isotherm.

        The melt's volume is extrapolated by `ahead` steps. Its temperature is not: that would be
        unstable under a given flux, where the temperature falls as the factor rises.
        """
        melts, geometry = np.array(self.layers)[grid.layers], self.geometry
        start, whole = grid.depths[np.argmax(melts)], jnp.sum(grid.volumes * melts)
        volume = jnp.clip(melt.volume + ahead * melt.gain, 0, whole * (1 - 1e-6))
        front = geometry.depth(geometry.volume(start) + volume)
        factor = self.stirring.factor(
            geometry, start, front, self.ends * volume / whole, melt.warming
        )
        in_melt = melts & (np.array([[-1], [1]]) == self.stirring.side)
        return jnp.where(in_melt, factor, 1)


@pytree
class GridColumn:
    """All that stays the same from one time step to the next."""

    grid: NodeGrid
    curves: HeatCurves
    resistances: Float[Array, " node *lane"]
    """The result of `cell_resistances`."""
    decay: Decay | None
    """For `first_guess`. It is None unless the wall's condition is linear and varies in time, the
    grid is fine, and the melting point is sharp."""
    weights: Float[Array, " node *lane"] | None
    """Each node's weight in `GridRecord.changed`."""
    kept: Int[Array, " kept *lane"]
    """The nodes whose temperature is recorded as `u`."""
    balances: tuple[ScaledBalance | None, ScaledBalance | None]
    """The nonlinear condition at the wall and at the far end, or None for a linear one."""
    areas: Float[Array, " 2"] | None
    ablation: Ablation | None
    convecting: Convecting | None
    inert: tuple[bool, ...] = static()
    """Whether each layer is inert."""
    whole: bool = static(False)
    """Whether the temperature and the share of every node are recorded too."""

    @classmethod
    def of(
        cls, problem: Problem, grid: NodeGrid, curves: HeatCurves, width: Array, kept: Any
    ) -> "GridColumn":
        """The column of a problem. `width` is `Forcing.width` for a step of the usual length."""
        body = problem.body
        assert body is not None
        melts = [not isinstance(n.melting, Dry) for n in body.layers]
        decay = weights = areas = ablation = convecting = None
        if len(melts) > 1:
            latent = jnp.stack([each.latent for each in body.layers]) * np.array(melts)
            weights = (latent / (jnp.max(latent) + 1e-30))[grid.layers]
        near, far = (
            w if isinstance(w, ScaledBalance) else None for w in (problem.wall, problem.end)
        )
        if near or far:
            areas = jnp.append(1, body.geometry.area(grid.depths[-1]))
        if body.ablates:
            ablation = Ablation(grid, curves, body.geometry, 1 if body.ablates == "layer" else -1)
        if body.stirring is not None:
            ends = body.extent is not None or not melts[-1]
            convecting = Convecting(body.stirring, body.geometry, ends, tuple(melts))
        kept, inert = (
            jnp.asarray(kept),
            tuple(n.inert for n in body.layers),
        )
        varies = any(each.opaque or each.breaks is not None for each in problem.wall.signals)
        fine = curves.sharp[0] and grid.depths.size >= FEWEST_NODES
        if varies and fine and not (near or ablation or convecting):
            decay = Decay.of(grid, curves, width)
        if len(melts) == 1 and ablation is None:
            # With one value for all nodes, each Newton iteration reads less memory.
            curves = dataclasses.replace(
                curves, latent=curves.latent[:1], isotherm=curves.isotherm[:1]
            )
        return cls(
            grid,
            curves,
            cell_resistances(grid),
            decay,
            weights,
            kept,
            (near, far),
            areas,
            ablation,
            convecting,
            inert,
        )

    @property
    def takes_lanes(self) -> bool:
        """Whether its arrays may have a last axis for a batch. The code for nonlinear walls,
        ablation and convection handles only one member at a time."""
        return self.areas is None and self.ablation is None and self.convecting is None

    def first_state(self, heat: Array, warmth: Array) -> GridState:
        zero, melt = jnp.zeros(()), None
        if self.convecting is not None:
            values = self.curves.values(heat, jnp.zeros((2, heat.size)))
            shares = self.curves.grown(self.grid, heat, warmth, values.potential)
            melt = self.convecting.melt(self.grid, shares, values.u, None)
        loss = None if self.ablation is None else Loss(zero, zero)
        return GridState(heat, jnp.zeros_like(heat), warmth, zero, loss, melt)

    def drops(self, state: GridState) -> Drops:
        return self.curves.drops(self.grid, self.resistances, state.warmth)

    def outlets(self, forcing: Forcing, u: Array) -> Float[Array, " 2"]:
        """The mean conductances at the two ends, near the temperatures `u` of the nodes."""
        outlets = jnp.mean(forcing.conductance, axis=0)
        for end, law in enumerate(map(law_of, self.balances, forcing.values)):
            if law is not None and self.areas is not None:
                slopes = law.wall.tangent(u[-end], *law.values).on_temperature
                outlets = outlets.at[end].add(self.areas[end] * jnp.maximum(jnp.mean(slopes), 0))
        return outlets

    def observe(
        self, state: GridState, drops: Drops, curves: HeatCurves | None = None, shift: Any = 0.0
    ) -> tuple[GridRecord, GridState]:
        """The record of a state, and that state with `warmth` and `melt` updated from its `heat`.

        In a step with ablation, the given `curves` apply to the enthalpy less `shift`.
        """
        grid, curves, heat, lost = self.grid, curves or self.curves, state.heat, None
        warmth, values = curves.warmth(heat - shift, drops)[0], curves.values(heat - shift, drops)
        shares = self.curves.grown(grid, heat, warmth, values.potential)
        volumes, stored = grid.volumes, heat * grid.volumes
        if self.ablation is not None and state.loss is not None:
            lost = state.loss.depth
            volumes, stored = self.ablation.grid_at(lost).volumes, self.ablation.held(heat, lost)
            # The melt that ran off took its latent heat along.
            taken = self.curves.latent[0] * self.ablation.geometry.volume(lost)
            stored = stored.at[0].add(-self.ablation.side * taken)
        if self.convecting is not None:
            state = state._replace(melt=self.convecting.melt(grid, shares, values.u, state.melt))
        inert = np.array(self.inert)[grid.layers]
        grown, u = shares * volumes, values.u + curves.isotherm
        if inert.any():
            grown, shares = grown * by_node(~inert, grown), _without_fronts_in(inert, shares)
        zero = jnp.zeros(heat.shape[1:])
        record = GridRecord(
            jnp.sum(grown, axis=0),
            None if self.weights is None else jnp.sum(grown * self.weights, axis=0),
            zero,
            jnp.sum(stored, axis=0),
            zero,
            rows_of(u, self.kept),
            u if self.whole else None,
            shares if self.whole else None,
            lost,
            zero,
        )
        return record, state._replace(warmth=warmth)

    def advance(
        self, state: GridState, given: Forcing, warming: Any, found: GridState | None = None
    ) -> tuple[GridState, GridRecord]:
        """Take one time step, and return the new state with its record.

        Without `found`, Newton's method starts from a guess that extrapolates the last step's
        `warming`. `found` is the state that such a call returned. With it, nothing is iterated, and
        the result has derivatives by the implicit function theorem.
        """
        grid, curves = self.grid, self.curves
        drops = self.drops(state)
        near, far = map(law_of, self.balances, given.values)
        known = state.heat + given.memory * state.gain
        step = HeatStep(
            known, given.width, drops, given.conductance, given.supply, (near, far), self.areas
        )
        if self.convecting is not None and state.melt is not None:
            step = step._replace(
                stirred=self.convecting.factors(grid, state.melt, 3 * given.memory)
            )
        if self.ablation is not None:
            return self._ablate(state, given, step, found)
        if found is None:
            guess = first_guess(grid, curves, step, self.decay, state.heat, state.warmth + warming)
            heat, converged = solve_step(grid, curves, step, guess)
            fault = jnp.where(converged, 0, STALLED)
        else:
            heat, fault = differentiable(found.heat, grid, curves, step), jnp.zeros(())
        record, after = self.observe(state._replace(heat=heat, gain=heat - state.heat), drops)
        return _closed(after, record, given, inflows(grid, curves, step, heat), fault)

    def _ablate(
        self, state: GridState, given: Forcing, step: HeatStep, found: GridState | None
    ) -> tuple[GridState, GridRecord]:
        ablation, before = self.ablation, state.loss
        assert ablation is not None and before is not None
        held, volume = ablation.held(state.heat, before.depth), ablation.geometry.volume
        dry = ablation.dry(*lax.stop_gradient((state.heat, state.warmth, before.depth)))
        known_volume = volume(before.depth) + given.memory * before.removed
        moving = AblatingStep(ablation, step, held + given.memory * state.gain, known_volume, dry)
        if found is None:
            heat, lost, converged, gone = moving.search(state.heat, before)
            fault = jnp.where(gone, GONE, jnp.where(converged, 0, STALLED))
        else:
            assert found.loss is not None
            heat, lost = moving.differentiable(found.heat, found.loss.depth, before)
            fault = jnp.zeros(())
        loss = Loss(lost, volume(lost, before.depth))
        state = state._replace(heat=heat, gain=ablation.held(heat, lost) - held, loss=loss)
        record, after = self.observe(state, step.drops, moving.curves, moving.shift)
        after, record = _closed(after, record, given, moving.inflows(heat, lost), fault)
        area = ablation.geometry.area(lost)
        return after, record._replace(wall_flux=record.wall_flux / area)

    def recording(self, whole: bool) -> "GridColumn":
        return dataclasses.replace(self, whole=whole)


def _closed(
    state: GridState, record: GridRecord, given: Forcing, entering: Array, fault: Array
) -> tuple[GridState, GridRecord]:
    """Add the heat `entering` at the two ends, and the `fault`, to the state and the record."""
    inflow = given.memory * state.inflow + given.width * (entering[0] + entering[1])
    record = record._replace(
        wall_flux=entering[0], supplied=inflow, fault=fault.astype(inflow.dtype)
    )
    return state._replace(inflow=inflow), record


def _without_fronts_in(inert: np.ndarray, shares: Array) -> Array:
    """`shares`, with each inert node in the phase of the last node before it that can melt, or else
    of the first such node. So no front is found in an inert layer."""
    nodes = np.arange(inert.size)
    nearest = np.maximum.accumulate(np.where(inert, np.argmin(inert), nodes))
    return jnp.where(by_node(inert, shares), shares[nearest] > 0.5, shares)
