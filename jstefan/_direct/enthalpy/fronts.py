"""Reading results from the grid: temperatures between the nodes, and the positions of fronts.

A front is located within its cell from the share fᵢ (`shares`) of each node's volume Vᵢ that is in
the growing phase. If the shares pass ½ between two nodes, the volume between the wall and the front
is

    (the volume up to the face between those nodes) ± Σᵢ (fᵢ − [fᵢ > ½])·Vᵢ

The sum is over the nodes near this front, and the sign is + if the growing phase is on the wall's
side. `mushy` improves on this position in a layer with a melting curve.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._problem.geometry import Geometry
from .grid import NodeGrid

NEAR = 5
"""A node may hold a share of a front's latent heat if it is within this many nodes of the front."""


def nodes_at(grid: NodeGrid, x: Array, lost: Array | None = None) -> tuple[Array, Array]:
    """The node after each depth, and how far the depth is along the link to it.

    If the wall is at the depth `lost`, the nodes that it has passed lie on it.
    """
    x = x if lost is None else jnp.where(x > lost, x, lost)
    after = jnp.clip(
        jnp.searchsorted(grid.depths, x, method="compare_all"), 1, grid.depths.size - 1
    )
    before = grid.depths[after - 1] if lost is None else jnp.maximum(grid.depths[after - 1], lost)
    gap = grid.depths[after] - before
    return after, jnp.minimum((x - before) / jnp.where(gap > 0, gap, 1), 1)


def between_nodes(
    grid: NodeGrid, values: Float[Array, "*shape node"], x: Array, lost: Array | None = None
) -> Array:
    """`values` interpolated to the depths `x`. `x` and `lost` broadcast against `shape`."""
    after, share = nodes_at(grid, x, lost)
    rows = np.arange(values[..., 0].size).reshape(values.shape[:-1])
    flat = values.reshape(-1, values.shape[-1])
    return flat[rows, after - 1] + share * (flat[rows, after] - flat[rows, after - 1])


def gathered(grid: NodeGrid, geometry: Geometry, volume: Array, start: Any = None) -> Array:
    """The thickness that `volume` fills from the wall on, or from the depth `start`."""
    if start is not None:
        end = gathered(grid, geometry, volume + geometry.volume(start))
        return jnp.where(volume > 0, jnp.maximum(end - start, 0), 0)
    # Near a centre, the rounding of a volume would leave a gap.
    full = volume > jnp.sum(grid.volumes) * (1 - 64 * jnp.finfo(volume.dtype).eps)
    return jnp.where(full, grid.depths[-1], geometry.depth(jnp.where(volume < 0, 0, volume)))


def front_between_steps(front: Array, edges: Array, after: Array, share: Array) -> Array:
    """`front`, interpolated to the fraction `share` of the steps that end at the edges `after`.

    The interpolation is linear. But a front that comes to rest within a step, as at the end of a
    casting, keeps the speed of the step before until it stops.
    """
    moves, spans = jnp.diff(front), jnp.diff(edges)
    before = jnp.append(0, moves[:-1] / spans[:-1]) * spans
    rests = jnp.append(jnp.abs(moves[1:]) <= 1e-4 * jnp.abs(before[:-1]), False)
    move, paced = moves[after - 1], jnp.where(rests & (before * moves > moves**2), before, moves)
    part = share * paced[after - 1]
    return jnp.where(jnp.abs(part) > jnp.abs(move), front[after], front[after - 1] + part)


def locate_fronts(
    grid: NodeGrid, geometry: Geometry, shares: Float[Array, " node"], most: int
) -> tuple[Float[Array, " front"], Array, Array]:
    """Locate the first `most` fronts, by the formula in the module's docstring.

    For each front it returns the volume between it and the wall, whether it exists, and whether the
    growing phase is on the wall's side of it.
    """
    nodes, grown = np.arange(shares.size), shares > 0.5
    crossings = grown[1:] != grown[:-1]
    ranks = jnp.cumsum(crossings)
    links = jnp.sum(ranks <= np.arange(most + 1)[:, None], axis=1)
    found = links < crossings.size
    distances = jnp.where(found[:, None], jnp.abs(nodes - links[:, None] - 0.5), jnp.inf)
    nearest = (jnp.argmin(distances, axis=0) == np.arange(most + 1)[:, None]) & (distances < NEAR)
    excess = jnp.sum(jnp.where(nearest, (shares - grown) * grid.volumes, 0), axis=1)
    links = jnp.minimum(links, crossings.size - 1)
    volume = geometry.volume(grid.faces[links + 1]) + jnp.where(grown[links], excess, -excess)
    return volume[:most], found[:most], grown[links][:most]


def bottom_of_first_zone(
    grid: NodeGrid, shares: Float[Array, "time node"], place: Callable[[Array], Array]
) -> Float[Array, " time"]:
    """The volume above the bottom of the uppermost zone of the growing phase, at times in order.

    For thawing ground that bottom is the thaw depth. The volume is 0 if there is no such zone, or
    if the zone starts below the wall and has no bottom. `place` refines the volumes that the shares
    give.
    """
    nodes, grown = np.arange(shares.shape[1]), shares > 0.5
    beyond = jnp.cumsum((jnp.cumsum(grown, axis=1) > 0) & ~grown, axis=1) > 0
    zone, first_beyond = grown & ~beyond, nodes.size - jnp.sum(beyond, axis=1, keepdims=True)
    fullest = jnp.argmax(jnp.where(zone, shares, 0), axis=1, keepdims=True)
    # The shares belong to this front only until they rise again, towards the next zone.
    rises = jnp.cumsum(beyond & (shares > jnp.roll(shares, 1, axis=1) + 1e-6), axis=1) > 0
    own = jnp.where(rises | (nodes >= first_beyond + NEAR), 0, shares)
    volume = jnp.sum(jnp.where(nodes < fullest, 1, own) * grid.volumes, axis=1)
    volume = place(volume * (beyond[:, -1] | grown[:, 0]))
    # When a zone closes from above, its two fronts end on the same few nodes, and cannot be told
    # apart. Its bottom is then taken to be no deeper than when they last could be.
    thin = (volume > 0) & ~grown[:, 0] & (jnp.sum(zone, axis=1) < NEAR)
    last = volume[lax.cummax(jnp.where(thin, 0, np.arange(thin.size)))]
    return jnp.where((last > 0) & (last < volume), last, volume)
