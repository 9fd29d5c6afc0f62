"""The position of a front in a layer with a melting curve (a mushy zone).

A node's temperature lingers on the steep part of the curve while a front crosses its cell, so an
isotherm that is interpolated between the nodes hops from node to node. The enthalpy around the
front changes more evenly. So the front is put at the volume v from the wall for which

    H̄₊·(v − a) + H̄₋·(b − v) = ∫ₐᵇ H dV

Here a and b (`at`) are the ends of a window around the front, in the growing phase and in the
other, and the integral is over the nodes' enthalpy H. H̄₊ and H̄₋ (`means`) are the mean enthalpies
of temperature profiles that are linear from the isotherm to each end. The result is the mean of two
windows, which are centred on it again in each of three iterations.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._problem.body import Body
from ..._problem.melting import Dry
from .curves import tabulate
from .grid import NodeGrid

WINDOWS = (-1.75, -1.25), (2.25, 2.75)
"""The ends of the two windows, in cells from the front: in the growing phase, and in the other."""


def placed_by_heat(
    body: Body,
    grid: NodeGrid,
    u: Float[Array, " node"],
    volume: Float[Array, ""],
    grown_before: Bool[Array, ""],
) -> Float[Array, ""]:
    """The volume between the wall and a front, from the estimate `volume` by linear interpolation.

    `grown_before` says that the growing phase is on the wall's side. Outside a layer with a melting
    curve, `volume` is returned as it is.
    """
    curved = np.array([not isinstance(layer.melting, Dry | None) for layer in body.layers])
    if not curved.any():
        return volume
    curves = tabulate(body.layers, grid)
    places, faces = (body.geometry.volume(each) for each in (grid.depths, grid.faces))
    held = jnp.append(0, jnp.cumsum(curves.warmth_at(u) * grid.volumes))
    # The hops of the interpolated estimate must not enter the derivative.
    rough = lax.stop_gradient(volume)
    start = _index(places, rough)
    node = jnp.round(start).astype(int)
    layer, lasts = jnp.asarray(grid.layers)[node], np.cumsum(np.add(grid.counts, 1)) - 1
    first, last = (jnp.asarray(each)[layer] for each in (lasts - grid.counts, lasts))
    isotherm, side = curves.isotherm[node], jnp.where(grown_before, 1, -1)
    bounds = _value(places, jnp.clip(start + np.array([-1, 1]), first, last))
    # A curve is steepest at the front, so its mean is sampled at the squares of these.
    roots = (np.arange(8) + 0.5) / 8

    def centred(guess: Array, _: None) -> tuple[Array, None]:
        ends = jnp.clip(_index(places, guess) + side * np.array(WINDOWS), first, last)
        at, excess = _value(places, ends), _value(u, ends) - isotherm
        samples = isotherm + excess[..., None] * roots**2
        heats = curves.warmth_at(samples, jnp.full(samples.shape, node))
        means = jnp.mean(2 * roots * heats, axis=-1)
        # If a second front lies within the window, the linear profiles do not apply.
        alone = (jnp.min(means[0]) > 0) & (jnp.max(means[1]) < 0)
        surplus = jnp.diff(_value(held, _index(faces, at)) - (at - rough) * means, axis=0)[0]
        shift = jnp.mean(surplus / jnp.where(alone, means[0] - means[1], 1))
        return jnp.where(alone, jnp.clip(rough + shift, bounds[0], bounds[1]), volume), None

    found = lax.scan(centred, rough, length=3)[0]
    inside = (volume > 0) & (start < u.size - 1)
    return jnp.where(jnp.asarray(curved)[layer] & inside, found, volume)


def _index(rising: Array, values: Array) -> Array:
    """Where `values` lie in `rising`, as indices with a fraction."""
    before = jnp.sum(rising[1:-1] <= values[..., None], axis=-1)
    gap = rising[before + 1] - rising[before]
    return before + (values - rising[before]) / jnp.where(gap > 0, gap, 1)


def _value(table: Array, index: Array) -> Array:
    before = jnp.clip(index.astype(int), 0, table.size - 2)
    return table[before] + (index - before) * (table[before + 1] - table[before])
