"""Reading a profile of the grid: its temperatures between the nodes, and its fronts."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._problem.geometry import Geometry
from .grid import NodeGrid


def between_nodes(grid: NodeGrid, values: Float[Array, "*shape node"], x: Array) -> Array:
    """By straight lines. `x` broadcasts against `shape`."""
    after = jnp.clip(
        jnp.searchsorted(grid.depths, x, method="compare_all"), 1, grid.depths.size - 1
    )
    gap = grid.depths[after] - grid.depths[after - 1]
    share = jnp.minimum((x - grid.depths[after - 1]) / jnp.where(gap > 0, gap, 1), 1)
    rows = np.arange(values[..., 0].size).reshape(values.shape[:-1])
    flat = values.reshape(-1, values.shape[-1])
    return flat[rows, after - 1] + share * (flat[rows, after] - flat[rows, after - 1])


def locate_fronts(
    grid: NodeGrid, geometry: Geometry, shares: Float[Array, " node"], most: int
) -> tuple[Float[Array, " front"], Array]:
    """The first `most` fronts, padded with NaN, and whether the growing phase is before each.

    A front lies where the shares pass ½, moved by what the nodes near it hold beyond that.
    """
    nodes, grown = np.arange(shares.size), shares > 0.5
    crossings = grown[1:] != grown[:-1]
    ranks = jnp.cumsum(crossings)
    links = jnp.sum(ranks <= np.arange(most + 1)[:, None], axis=1)
    found = links < crossings.size
    distances = jnp.where(found[:, None], jnp.abs(nodes - links[:, None] - 0.5), jnp.inf)
    nearest = (jnp.argmin(distances, axis=0) == np.arange(most + 1)[:, None]) & (distances < 5)
    excess = jnp.sum(jnp.where(nearest, (shares - grown) * grid.volumes, 0), axis=1)
    links = jnp.minimum(links, crossings.size - 1)
    volume = geometry.volume(grid.faces[links + 1]) + jnp.where(grown[links], excess, -excess)
    return jnp.where(found, geometry.depth(volume), jnp.nan)[:most], grown[links][:most]
