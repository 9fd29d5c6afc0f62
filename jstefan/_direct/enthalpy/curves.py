"""The relation between a node's enthalpy and its temperature, with sub-cell fronts.

The enthalpy H (`heat`) is counted from the middle of melting. Taking off the latent heat L of a
sharp melting point leaves w (`warmth`). A piecewise linear table then gives the temperature u and
the Kirchhoff potential ∫k du from w. The latent heat of a melting curve is part of that table.

A front is not pinned to a node. If the profile is linear on each side of the front, the node's hat
function weights the latent heat by a share that is quadratic in w:

    H = w + sign(w)·(L/2)·(1 − max(1 − |w|/d, 0)²)

Here d (`drops`) is the change of w across one cell, on the node's side of the front, and is taken
from the last step. `HeatCurves.heat` is this formula, and `HeatCurves.warmth` its inverse. With d =
0 it is the usual enthalpy method. It is exact for a slow front wherever that front lies, so the
results do not move in a staircase as the front crosses cells.

During time stepping, every array may have further axes after its own, for the members of a batch.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._algebra.lanes import padded
from ..._algebra.small import total
from ..._compile.tracing import is_traced
from ..._problem.body import Stratum
from ..._problem.melting import Dry
from ..._problem.pytree import pytree, static
from .grid import NodeGrid, by_node

OFFSETS = np.geomspace(1e-5, 4, 80)
"""The distances in u from the isotherm at which a curve is sampled, on each side. The unit of u is
the latent heat over the specific heat."""
FAR = 1e12
"""A `warmth` larger than any real one. Infinity would have no derivative."""
Drops = Any
"""A pair of arrays: the change of `warmth` across a cell, below the isotherm and above it."""


class Values(NamedTuple):
    """The Kirchhoff potential and u, both counted from the isotherm, and their derivatives with
    respect to the enthalpy."""

    potential: Array
    u: Array
    potential_slope: Array
    u_slope: Array


class HeatCurve(NamedTuple):
    """A material's piecewise linear table. Each piece has the values at its end that is nearer the
    isotherm, and its slopes `capacity` and `conductivity`."""

    warmth: Float[Array, "*node piece"]
    potential: Float[Array, "*node piece"]
    u: Float[Array, "*node piece"]
    capacity: Float[Array, "*node piece"]
    conductivity: Float[Array, "*node piece"]


@pytree
class HeatCurves:
    """The tables of all layers. The pieces are in rising order, half of them below the isotherm."""

    pieces: HeatCurve
    latent: Float[Array, " *node"]
    """The latent heat of a sharp melting point. It is 0 where there is a melting curve."""
    isotherm: Float[Array, " *node"]
    _sharp: tuple[bool, ...] = static()
    _layers: tuple[int, ...] = static()
    _edge: int = static(4)
    """A node still counts as melting within this many rounding errors past the end of melting."""

    @property
    def layers(self) -> np.ndarray:
        return np.array(self._layers)

    @property
    def sharp(self) -> np.ndarray:
        """Whether each node has a sharp melting point."""
        return np.array(self._sharp)[self.layers]

    def piece(self, name: str, value: Array, nodes: Any = np.s_[:]) -> HeatCurve:
        """The piece of each of `nodes` in which the field `name` has `value`."""
        bounds, half = getattr(self.pieces, name), self.pieces.u.shape[1] // 2
        layers = (jnp.asarray(self.layers) if is_traced(nodes) else self.layers)[nodes]
        if half == 1:
            return self._on_its_side(self.pieces, value, layers)
        # Bisection for the last piece whose lower end is not above the value.
        lower = jnp.concatenate([bounds[:, :1], bounds[:, : half - 1], bounds[:, half:]], axis=1)
        layers = layers.reshape(layers.shape + (1,) * (bounds.ndim - 2))
        index, last = jnp.asarray(2 * half * layers), 2 * half * (layers + 1) - 1
        for power in reversed(range((2 * half).bit_length())):
            trial = jnp.minimum(index + 2**power, last)
            index = jnp.where(_take(lower, trial) <= value, trial, index)
        return jax.tree.map(lambda part: _take(part, index), self.pieces)

    def _on_its_side(self, pairs: Any, value: Array, layers: Any) -> Any:
        rows = layers if len(self._sharp) > 1 else 0
        return jax.tree.map(lambda part: jnp.where(value >= 0, part[rows, 1], part[rows, 0]), pairs)

    def warmth_at(self, u: Array, nodes: Any = np.s_[:]) -> Array:
        own = u - self.isotherm[nodes]
        piece = self.piece("u", own, nodes)
        return piece.warmth + piece.capacity * (own - piece.u)

    def warmth(self, heat: Array, drops: Drops) -> tuple[Array, Array]:
        """The enthalpy less the latent heat, and its derivative with respect to the enthalpy."""
        size, drop = jnp.where(heat >= 0, heat, -heat), jnp.where(heat >= 0, drops[1], drops[0])
        whole = self.latent + drop
        partly = size < (self.latent / 2 + drop) * (1 + self._edge * np.finfo(heat.dtype).eps)
        partly &= self.latent > 0
        square = jnp.where(partly, whole**2 - 2 * self.latent * size, 1)
        root = jnp.sqrt(jnp.maximum(square, drop**2 + np.finfo(heat.dtype).eps ** 2))
        left = jnp.where(partly, 2 * size * drop / (whole + root), size - self.latent / 2)
        return jnp.where(heat >= 0, left, -left), jnp.where(partly, drop / root, 1)

    def heat(self, warmth: Array, drops: Drops) -> Array:
        """The enthalpy. It is the inverse of the method `warmth`, wherever `warmth` is not 0."""
        drop = jnp.where(warmth >= 0, drops[1], drops[0])
        left = jnp.maximum(1 - jnp.abs(warmth) / (drop + np.finfo(warmth.dtype).tiny), 0)
        return warmth + jnp.sign(warmth) * self.latent / 2 * (1 - left**2)

    def values(self, heat: Array, drops: Drops) -> Values:
        warmth, slope = self.warmth(heat, drops)
        if self.pieces.u.shape[1] == 2:
            # The table is straight on each side, so divide once for each layer, and not at each
            # node.
            rates = self.pieces.conductivity / self.pieces.capacity, 1 / self.pieces.capacity
            to_potential, to_u = self._on_its_side(rates, heat, self.layers)
            return Values(to_potential * warmth, to_u * warmth, to_potential * slope, to_u * slope)
        piece = self.piece("warmth", jnp.where(warmth == 0, heat * 1e-30, warmth))
        rise, slope = (warmth - piece.warmth) / piece.capacity, slope / piece.capacity
        potential = piece.potential + piece.conductivity * rise
        return Values(potential, piece.u + rise, piece.conductivity * slope, slope)

    def drops(self, grid: NodeGrid, resistances: Array, warmth: Array) -> Drops:
        """The d of the module's formula, on each side of the front: the steepest slope of `warmth`
        near each node, times the width of its cell."""
        sides = jnp.where(warmth < 0, warmth, 0), jnp.where(warmth > 0, warmth, 0)
        if not self.sharp.any():
            return jnp.zeros_like(warmth), jnp.zeros_like(warmth)
        return self._drops(grid, resistances, sides[0]), self._drops(grid, resistances, sides[1])

    def _drops(self, grid: NodeGrid, resistances: Array, side: Array) -> Array:
        count, contacts = len(side), by_node(grid.contacts, side)
        steps = padded(jnp.abs(side[1:] - side[:-1]) * grid.conductances, 3, 3)
        nearby = [steps[k : k + count] for k in range(6)]
        if not contacts.any():
            return _greatest(nearby) * resistances
        # Only links within a node's own layer count, since each material has its own `warmth`.
        owners = np.pad(np.where(grid.contacts, -1, self.layers[1:]), 3, constant_values=-1)
        own = ((owners[k : k + count] == self.layers) & self.sharp for k in range(6))
        nearby = [each * by_node(mask, side) for each, mask in zip(nearby, own, strict=True)]
        drops, away = _greatest(nearby) * resistances, jnp.abs(side)
        # Behind an interface, a steep profile may level off short of the isotherm, with no front
        # there. So a drop may exceed the node's own distance from the isotherm only to the extent
        # that a neighbour is nearer to the isotherm.
        left, right = (jnp.where(contacts, FAR, part) for part in (away[:-1], away[1:]))
        nearest = jnp.minimum(padded(left, 1, 0, FAR), padded(right, 0, 1, FAR))
        noise = 30 * np.finfo(side.dtype).eps
        closed = jnp.maximum(1 - nearest / (away + 1e-3 * drops + noise), 0)
        # In ground that rests at its melting point, this is a ratio of two tiny numbers, whose
        # derivative would swamp that of the enthalpy.
        closed = jnp.where(away > 0.05 * drops + 100 * noise, closed, jax.lax.stop_gradient(closed))
        return drops - jnp.maximum(drops - away, 0) * (1 - closed**2)

    def grown(self, grid: NodeGrid, heat: Array, warmth: Array, potential: Array) -> Array:
        """The share of each node's volume that is on the growing side of the front."""
        if self.sharp.all():
            return 0.5 + (heat - warmth) / self.latent
        sharp = by_node(self.sharp, heat)
        share = 0.5 + (heat - warmth) / jnp.where(sharp, self.latent, 1)
        return jnp.where(sharp, share, share_above(grid, potential))


@jax.custom_jvp
def _greatest(arrays: list[Array]) -> Array:
    """The elementwise maximum. XLA takes ten times as long over the derivative of nested maxima as
    over this function's own rule."""
    return functools.reduce(jnp.maximum, arrays)


@_greatest.defjvp
def _greatest_derivative(primals: Any, tangents: Any) -> tuple[Array, Array]:
    greatest = _greatest(*primals)
    ties = [each == greatest for each in primals[0]]
    chosen = (jnp.where(tie, each, 0) for tie, each in zip(ties, tangents[0], strict=True))
    return greatest, total(chosen) / total(tie.astype(greatest.dtype) for tie in ties)


def _take(table: Float[Array, "layer piece *lane"], index: Array) -> Array:
    return rows_of(jax.lax.collapse(table, 0, 2), index)


def rows_of(table: Float[Array, " row *lane"], index: Array) -> Array:
    """The rows `index` of `table`. In a batch, each member has its own indices."""
    if table.ndim == 1:
        return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
    return jnp.take_along_axis(table, index, axis=0, mode="promise_in_bounds")


def share_above(grid: NodeGrid, values: Float[Array, " node"]) -> Array:
    """The share of each node's cell in which `values`, joined by straight lines, are above 0."""
    middles, contacts = (values[1:] + values[:-1]) / 2, by_node(grid.contacts, values)
    ends = (
        jnp.concatenate([values[:1], jnp.where(contacts, values[1:], middles)]),
        jnp.concatenate([jnp.where(contacts, values[:-1], middles), values[-1:]]),
    )
    halves = grid.depths - grid.faces[:-1], grid.faces[1:] - grid.depths
    covered = []
    for end, half in zip(ends, halves, strict=True):
        span = jnp.abs(values) + jnp.abs(end)
        above = jnp.maximum(values, 0) + jnp.maximum(end, 0)
        covered.append(half * above / jnp.where(span > 0, span, 1))
    return (covered[0] + covered[1]) / jnp.diff(grid.faces, axis=0)


def tabulate(strata: tuple[Stratum, ...], grid: NodeGrid) -> HeatCurves:
    """The heat curves of all layers, with the latent heat and the isotherm of each node."""
    straight = all(isinstance(each.melting, Dry | None) and not each.varies for each in strata)
    extra = max(0 if each.melting is None else each.melting.knots(0.0).size for each in strata)
    curves, isotherms = zip(*(curve_of(each, straight, extra) for each in strata), strict=True)
    sharp = np.array([each.melting is None for each in strata])
    latent = jnp.stack([each.latent for each in strata]) * sharp
    return HeatCurves(
        jax.tree.map(lambda *parts: jnp.stack(parts), *curves),
        latent[grid.layers],
        jnp.stack(isotherms)[grid.layers],
        tuple(sharp.tolist()),
        tuple(grid.layers.tolist()),
    )


def curve_of(stratum: Stratum, straight: bool, extra: int) -> tuple[HeatCurve, Array]:
    """One layer's table, and the u of its isotherm.

    `straight` means that one piece on each side is enough. `extra` is the number of knots to add on
    each side for the kinks of a melting curve, so that all layers' tables have one size.
    """
    melting, unit, degrees = stratum.melting, stratum.unit, stratum.melting_temperature
    shift, own = jnp.zeros(()), jnp.zeros(0)
    if melting is not None:
        shift = (melting.front(degrees) - degrees) / unit
        own = (melting.knots(degrees) - degrees) / unit - shift
    own, sides = jnp.pad(own, (0, extra - own.size)), []
    for sign, phase in (-1, stratum.other), (1, stratum.growing):
        # A kink on the other side of the isotherm is replaced by a spare knot, to keep the shape.
        spare = 5.0 + np.arange(extra)
        kinks = jnp.where(sign * own > OFFSETS[0] / 2, sign * own, spare)
        u = sign * jnp.sort(jnp.concatenate([np.append(0, 1 if straight else OFFSETS), kinks]))
        local, spans = shift + u, jnp.diff(u)
        middles = (local[1:] + local[:-1]) / 2
        capacity, conductivity = jnp.diff(phase.heat(local)), phase.conducts(middles)
        if melting is not None:
            liquid = melting.liquid(degrees + unit * middles, degrees)
            share = jnp.where(unit > 0, liquid, 1 - liquid)
            mixed = share * stratum.growing.capacity(stratum.growing.own(middles))
            mixed += (1 - share) * stratum.other.capacity(stratum.other.own(middles))
            per_kg = stratum.heat_of_a_joule * jnp.sign(unit)
            gains = melting.gains(
                degrees + unit * local,
                degrees,
                stratum.latent / stratum.heat_of_a_joule,
                mixed * spans / per_kg,
            )
            conductivity = _positive(stratum.growing.conducts(middles)) ** share
            conductivity *= _positive(stratum.other.conducts(middles)) ** (1 - share)
            if melting.conductivity is not None:
                mushy = (liquid > 0) & (liquid < 1)
                conductivity = jnp.where(
                    mushy, melting.conductivity / stratum.conductivity, conductivity
                )
            capacity = gains * per_kg
        capacity = _positive(capacity / jnp.where(spans != 0, spans, 1))
        conductivity = _positive(conductivity)
        warmth, potential = (
            jnp.cumsum(each * spans) - each * spans for each in (capacity, conductivity)
        )
        sides.append(HeatCurve(warmth, potential, u[:-1], capacity, conductivity))
    curve = jax.tree.map(lambda below, above: jnp.concatenate([below[::-1], above]), *sides)
    return curve, stratum.offset + shift


def _positive(values: Array) -> Array:
    """Keep a property positive. It may be invalid at temperatures that the body never reaches, so
    it is checked later, at those that were reached."""
    return jnp.where(values > 1e-6, values, 1e-6)
