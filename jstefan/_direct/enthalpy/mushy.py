"""Where a front lies in a layer with a melting curve.

A node lingers on the steep part of a curve while a front crosses its cell, so a straight line
through the temperatures hops from node to node. The heat around the front moves more evenly.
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
"""In cells from the front: where two windows end in the growing phase, and in the other."""


def placed_by_heat(
    body: Body,
    grid: NodeGrid,
    u: Float[Array, " node"],
    volume: Float[Array, ""],
    grown_before: Bool[Array, ""],
) -> Float[Array, ""]:
    """The volume above a front, given that by straight lines. Elsewhere than in a curve it stays.

    The front goes where a profile that is straight on each side holds the heat that the nodes do.
    """
    curved = np.array([not isinstance(layer.melting, Dry | None) for layer in body.layers])
    if not curved.any():
        return volume
    curves = tabulate(body.layers, grid)
    places, faces = (body.geometry.volume(each) for each in (grid.depths, grid.faces))
    held = jnp.append(0, jnp.cumsum(curves.warmth_at(u) * grid.volumes))
    # The straight line's hops must not reach the derivative.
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
        # Another front within the window leaves no such profile.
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
