"""The enthalpy of every material against one scale of temperature, and of cells that mix materials.

That scale is the Kirchhoff potential ∫k du of the material that fills the box. Heat flows down its
gradient in either phase, so the linear systems of a step are symmetric.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._algebra.knots import count_up_to
from ..._algebra.small import total
from ..._problem.body import Stratum
from ..._problem.melting import Dry
from ..._problem.pytree import pytree, static
from ..enthalpy.curves import HeatCurves, curve_of


@pytree
class HeatTable:
    """Piecewise linear tables on shared knots. There is one more piece than there are knots."""

    u: Float[Array, " knot"]
    potentials: Float[Array, "material knot"]
    """Each material's own Kirchhoff potential. That of the first is the common scale."""
    warmths: Float[Array, "material knot"]
    """The enthalpy, less the latent heat of a sharp melting point."""
    conducts: Float[Array, "material piece"]
    capacities: Float[Array, "material piece"]
    """The slopes of `warmths` with respect to the common potential."""
    latents: Float[Array, " material"]
    melting_points: Float[Array, " material"]
    """The u of each material's front."""
    sharp: tuple[bool, ...] = static()

    def potential_at(self, u: Array) -> Array:
        piece = _piece(self.u, u)
        rise = u - _at_knot(self.u, piece)
        return _at_knot(self.potentials[0], piece) + _take(self.conducts[0], piece) * rise

    def u_at(self, potential: Array) -> Array:
        piece, rise = self._rise(potential)
        return _at_knot(self.u, piece) + rise / _take(self.conducts[0], piece)

    def warmths_at(self, potential: Array) -> list[Array]:
        piece, rise = self._rise(potential)
        pairs = zip(self.warmths, self.capacities, strict=True)
        return [_at_knot(warmth, piece) + _take(slope, piece) * rise for warmth, slope in pairs]

    def conductivities(self, middle: Array, reach: Array) -> list[Array]:
        """Each material's mean conductivity over the first's, at potentials `middle` ± `reach`."""
        piece, rise = self._rise(jnp.stack([middle - reach, middle + reach]))
        found = [jnp.ones_like(middle)]
        for potentials, conducts in zip(self.potentials[1:], self.conducts[1:], strict=True):
            slope = _take(conducts / self.conducts[0], piece)
            low, high = _at_knot(potentials, piece) + slope * rise
            found.append((high - low) / (2 * reach))
        return found

    def _rise(self, potential: Array) -> tuple[Array, Array]:
        piece = _piece(self.potentials[0], potential)
        return piece, potential - _at_knot(self.potentials[0], piece)


def _piece(knots: Array, values: Array) -> Array:
    return jnp.int32(values >= knots[0]) if knots.size == 1 else count_up_to(knots, values)


def _take(table: Array, index: Any) -> Array:
    """`table[index]`. For two entries it uses `where`, which XLA vectorises, unlike a gather."""
    if table.size <= 2:
        return table[0] if table.size == 1 else jnp.where(index > 0, table[1], table[0])
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _at_knot(table: Array, piece: Array) -> Array:
    """The value at the knot where `piece` begins, or for the first piece where it ends."""
    return _take(table, jnp.maximum(piece - 1, 0))


def tabulate(strata: tuple[Stratum, ...]) -> HeatTable:
    curves, knots = [], []
    for each in strata:
        straight = isinstance(each.melting, Dry | None) and not each.varies
        extra = 0 if each.melting is None else each.melting.knots(0.0).size
        curve, isotherm = curve_of(each, straight, extra)
        pieces = jax.tree.map(lambda part: part[None], curve)
        curves.append(HeatCurves(pieces, each.latent, isotherm, (each.melting is None,), (0,)))
        if not (straight and each.inert):
            knots.append(jnp.atleast_1d(isotherm + (0 if straight else curve.u)))
    u = jnp.concatenate(knots)
    u = jnp.sort(lax.optimization_barrier(u)) if u.size > 1 else u
    middles = jnp.hstack([u[0] - 1, (u[1:] + u[:-1]) / 2, u[-1] + 1])
    columns = []
    for single in curves:
        own, within = u - single.isotherm, single.piece("u", middles - single.isotherm, 0)
        piece = single.piece("u", own, 0)
        potential = piece.potential + piece.conductivity * (own - piece.u)
        warmth = piece.warmth + piece.capacity * (own - piece.u)
        columns.append((potential, warmth, within.conductivity, within.capacity))
    potentials, warmths, conducts, capacities = map(jnp.stack, zip(*columns, strict=True))
    return HeatTable(
        u,
        potentials,
        warmths,
        conducts,
        capacities / conducts[0],
        jnp.stack([each.latent * (not isinstance(each.melting, Dry)) for each in strata]),
        jnp.stack([each.isotherm for each in curves]),
        tuple(each.melting is None for each in strata),
    )


class CellValues(NamedTuple):
    potential: Float[Array, "x y"]
    slope: Float[Array, "x y"]
    """The derivative of the potential with respect to the load. It is 0 in a cell that stays at its
    melting point."""
    share: Float[Array, "x y"]
    """The share of its sharp latent heat that the cell has taken up."""


@pytree
class CellCurves:
    """The relation between enthalpy and potential in each cell, for its mixture of materials.

    A cell that mixes two sharp melting points melts at their mean, weighted by latent heat.
    """

    table: HeatTable
    fractions: tuple[Float[Array, "x y"], ...]
    sharp: Float[Array, "x y"]
    """The share of the cell that melts sharply."""
    latent: Float[Array, "x y"]
    isotherm: Float[Array, "x y"]
    steepest: Float[Array, "x y"]
    """The potential at which the enthalpy rises fastest, or infinity if there is no latent heat."""

    @classmethod
    def of(cls, table: HeatTable, fractions: tuple[Array, ...]) -> "CellCurves":
        stacked, sharp = jnp.stack(fractions), np.array(table.sharp)[:, None, None]
        heats = stacked * table.latents[:, None, None]
        points = table.potential_at(table.melting_points)[:, None, None]

        def mean(weights: Array, otherwise: Any) -> Array:
            whole = jnp.sum(weights, axis=0)
            found = jnp.sum(weights * points, axis=0) / jnp.where(whole > 1e-9, whole, 1)
            return jnp.where(whole > 1e-9, found, otherwise)

        return cls(
            table,
            fractions,
            jnp.sum(stacked * sharp, axis=0),
            jnp.sum(heats * sharp, axis=0),
            mean(heats * sharp, points[np.argmax(table.sharp)]),
            lax.stop_gradient(mean(heats, jnp.inf)),
        )

    def values(self, load: Array, stiffness: Any, drops: Float[Array, "2 x y"]) -> CellValues:
        """Solve enthalpy + stiffness·potential = load in each cell. `drops` is from `drops_of`."""
        table = self.table
        piece = lax.stop_gradient(self)._piece(*lax.stop_gradient((load, stiffness, drops)))
        capacity = self._mixed(_take(each, piece) for each in table.capacities)
        rest = load - self._mixed(_at_knot(each, piece) for each in table.warmths)
        rest -= capacity * (self.isotherm - _at_knot(table.potentials[0], piece))
        rest, capacity = rest - stiffness * self.isotherm, capacity + stiffness
        warmth, slope = self._hats.warmth(rest, capacity * drops)
        taken = 0.5 + (rest - warmth) / jnp.where(slope < 1, self.latent, 1)
        share = jnp.where(slope < 1, taken, rest > 0)
        return CellValues(self.isotherm + warmth / capacity, slope / capacity, share)

    def heat(self, potential: Array, drops: Array) -> Array:
        """The enthalpy at `potential`, which must not be exactly the isotherm."""
        excess = potential - self.isotherm
        latent = self._hats.heat(excess, drops) - excess
        return self._mixed(iter(self.table.warmths_at(potential))) + latent

    @property
    def _hats(self) -> HeatCurves:
        """The rule of `enthalpy.curves` for the share of the latent heat in a cell near a front."""
        return HeatCurves(None, self.latent, self.isotherm, (), ())  # type: ignore[arg-type]

    def _mixed(self, values: Any) -> Array:
        if len(self.fractions) == 1:
            return next(iter(values))
        return total(f * each for f, each in zip(self.fractions, values, strict=True))

    def _piece(self, load: Array, stiffness: Any, drops: Array) -> Array:
        """The piece of the table in which each cell's solution lies, by bisection."""
        table, count = self.table, self.table.u.size
        if count == 1:
            return jnp.int32(load >= self._mixed(table.warmths[:, 0]))

        def halve(level: Array, piece: Array) -> Array:
            trial = jnp.minimum(piece + (2 ** (count.bit_length() - 1) >> level), count)
            potential = _at_knot(table.potentials[0], trial)
            excess = potential - self.isotherm
            heat = self._mixed(_at_knot(each, trial) for each in table.warmths)
            heat += self._hats.heat(excess, drops) - excess
            return jnp.where(heat + stiffness * potential <= load, jnp.int32(trial), piece)

        return lax.fori_loop(0, count.bit_length(), halve, jnp.zeros(load.shape, jnp.int32))
