"""The materials in each cell, and the thermal resistances between cells.

A region of conductivity k₁ covers the share ℓ (`length`) of the path from a cell's centre to a
face, over the share b (`breadth`) of that face. It is in series with the conductivity k₀ that it
lies in, and in parallel with the rest of the face, so the path has the conductivity

    k = (1 − b)·k₀ + b / ((1 − ℓ)/k₀ + ℓ/k₁)

The regions are applied in their order. A pipe takes volume and face area from the cells that it
cuts. `cover` gives all these shares.
"""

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
"""The least share of its volume that a cell is taken to have, even inside a pipe."""
NEAREST = 0.02
"""The least distance from the centre of a cut cell to a face or a pipe, as a share of its width."""


class PipeSurface(NamedTuple):
    """The area of each pipe's surface in each cell, and the cell's distance to the nearest pipe."""

    areas: Float[Array, "pipe x y"]
    distance: Float[Array, "x y"]


@pytree
class Medium:
    """The volumes, areas and materials of the cells, with the regions and the pipes in place."""

    volumes: Float[Array, "x y"]
    fractions: tuple[Float[Array, "x y"], ...]
    """The share of each cell that each material fills."""
    shares: tuple[Float[Array, "x y"], ...]
    """The share of each cell that belongs to the body around the regions, and to each region."""
    filled: Float[Array, "x y"]
    """The share of each cell that is not in a pipe."""
    areas: tuple[Array, ...]
    """The open areas of the faces that are normal to x, and to y."""
    halves: tuple[Float[Array, "2 x y"], ...]
    """The distances from each cell's centre to its two faces, along x and along y."""
    covers: tuple[Contact, ...]
    pipes: PipeSurface | None
    conductivity: Float[Array, "x y"]
    """Each cell's conductivity at the melting point, relative to that of the box's material."""
    kinds: tuple[int, ...] = static()
    """The index of the material of each of `covers`."""

    def resistances(self, table: HeatTable, potential: Array) -> tuple[Array, ...]:
        """The resistance of each of `halves`, for a unit of area. `potential` has the sides.

        In terms of its own Kirchhoff potential, the material that fills the box has a conductivity
        of 1. Another material's conductivity is averaged between the potentials at both ends of a
        link.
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
        # Where pipes overlap, drop the part of each surface that lies inside another pipe.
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
