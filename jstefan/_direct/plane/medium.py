"""What the cells are made of, and how heat passes between them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._algebra.small import total
from ..._problem.pytree import pytree, static
from ..._problem.section import Section
from .cover import Contact, cover_of, hole_of
from .grid import CellGrid, along, part
from .table import HeatTable

SLIVER = 1e-4
"""The least share of its volume that a cell is taken to have, in a pipe too."""
NEAREST = 0.02
"""The least distance from the centre of a cut cell to a face or a pipe, as a share of its width."""


class PipeSurface(NamedTuple):
    areas: Float[Array, "pipe x y"]
    distance: Float[Array, "x y"]


@pytree
class Medium:
    volumes: Float[Array, "x y"]
    fractions: tuple[Float[Array, "x y"], ...]
    """Of each material."""
    shares: tuple[Float[Array, "x y"], ...]
    """Of the body around the regions, and of each of them."""
    filled: Float[Array, "x y"]
    """The share of each cell that is not in a pipe."""
    areas: tuple[Array, ...]
    """Of the faces that are normal to x, and to y."""
    halves: tuple[Float[Array, "2 x y"], ...]
    """From each cell's centre to its two faces, along x and along y."""
    covers: tuple[Contact, ...]
    pipes: PipeSurface | None
    conductivity: Float[Array, "x y"]
    """At the melting point, and relative to that of the material which fills the box."""
    kinds: tuple[int, ...] = static()
    """The material of each cover."""

    def resistances(self, table: HeatTable, potential: Array) -> tuple[Array, ...]:
        """Of each of `halves`, for a unit of area. `potential` includes the four sides.

        The material that fills the box has a conductivity of 1 in its own potential. That of
        another is its mean over the potentials at both ends of the way.
        """
        if not self.covers:
            return self.halves
        margin, found = 1e-3 * lax.stop_gradient(jnp.max(jnp.abs(potential))) + 1e-6, []
        for axis, halves in enumerate(self.halves):
            inner = part(potential, 1 - axis, 1, -1)
            first, second = part(inner, axis, None, -1), part(inner, axis, 1, None)
            reach = jnp.sqrt((first - second) ** 2 / 4 + margin**2)
            own = [
                jnp.stack([part(each, axis, None, -1), part(each, axis, 1, None)])
                for each in table.conductivities((first + second) / 2, reach)
            ]
            mixed = jnp.ones(())
            for cover, kind in zip(self.covers, self.kinds, strict=True):
                length, breadth = cover.length[axis], cover.breadth[axis]
                mixed = (1 - breadth) * mixed + breadth / (
                    (1 - length) / mixed + length / own[kind]
                )
            found.append(halves / jnp.maximum(mixed, 1e-12))
        return tuple(found)


def medium_of(section: Section, grid: CellGrid) -> Medium:
    kinds, one = tuple(each.kind for each in section.setup.inlays), jnp.ones(grid.shape)
    conducts = [each.growing.conducts(jnp.zeros(())) for each in section.strata]
    shares, covers, conductivity = [one], [], one
    for shape, kind in zip(section.shapes, kinds, strict=True):
        own = conducts[kind] / conducts[0]
        covers.append(cover_of(shape, grid, own > conductivity))
        volume = covers[-1].volume
        shares = [*(each * (1 - volume) for each in shares), volume]
        conductivity += volume * (own - conductivity)
    fractions = tuple(
        total(share for share, own in zip(shares, (0, *kinds), strict=True) if own == kind)
        for kind in range(len(conducts))
    )

    holes = [hole_of(shape, grid) for shape in section.holes]
    widths, areas, halves = [along(axis, grid.widths(axis)) for axis in (0, 1)], [], []
    for axis, width in enumerate(widths):
        area, shift = grid.areas(axis), 0 * one
        for hole in holes:
            area, shift = area * (1 - hole.closed[axis]), shift + hole.shifts[axis]
        areas.append(area)
        halves.append(jnp.maximum(jnp.stack([shift, -shift]) + width / 2, NEAREST * width))
    filled, pipes = one, None
    if holes:
        for hole in holes:
            filled *= 1 - hole.volume
        # Where pipes overlap, the surface of one that lies in another is not there.
        surfaces = jnp.stack([h.area * filled / jnp.maximum(1 - h.volume, 1e-9) for h in holes])
        nearest = jnp.min(jnp.stack([hole.distance for hole in holes]), axis=0)
        pipes = PipeSurface(surfaces, jnp.maximum(nearest, NEAREST * jnp.minimum(*widths)))
    return Medium(
        grid.volumes * jnp.maximum(filled, SLIVER),
        fractions,
        tuple(shares),
        filled,
        tuple(areas),
        tuple(halves),
        tuple(covers),
        pipes,
        conductivity,
        kinds,
    )
