"""The grid of a box: rectangular cells that crowd towards walls, pipes, interfaces and fronts.

A face lies on each edge of a rectangular region and moves with it, so a result is a smooth function
of a region's position and size. Between two edges, the faces are at even steps of

    rank(x) = x/length + Σ weight·asinh((x − place)/reach)

where the sum is over the `Crowd`s of that axis, and `length` is the size of the box.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._problem.field import fields_in
from ..._problem.functions import Constant
from ..._problem.geometry import Geometry
from ..._problem.pytree import pytree, static
from ..._problem.section import Section
from ..._problem.shapes import SLACK, Disc, Fractions, Rectangle
from ..._problem.walls import Wall

PLACES = {"wall": (0, 0), "far": (0, -1), "bottom": (1, 0), "top": (1, -1)}
"""For each side: the axis that it is normal to, and the end of that axis."""
FINEST = 0.3
"""Cells begin to grow beyond this share of the distance that a front travels."""
RUNG = 1.4
"""The share of the cells that is due to an interval between edges is rounded to a power of this
ratio, so that the interval seldom gains or loses a cell as an edge moves."""


@pytree
class CellGrid:
    """A tensor-product grid, whose volumes and areas are for a unit of the wall's area. If it is
    `turned`, the section is one of a body of revolution about y = 0."""

    faces: tuple[Float[Array, " x_face"], Float[Array, " y_face"]]
    geometry: Geometry
    turned: bool = static()

    @property
    def shape(self) -> tuple[int, int]:
        return self.faces[0].size - 1, self.faces[1].size - 1

    def centres(self, axis: int) -> Array:
        return (self.faces[axis][1:] + self.faces[axis][:-1]) / 2

    def widths(self, axis: int) -> Array:
        return jnp.diff(self.faces[axis])

    def nodes(self, axis: int) -> Array:
        """The cells' centres along `axis`, with the side of the box at each end."""
        return jnp.concatenate([self.faces[axis][:1], self.centres(axis), self.faces[axis][-1:]])

    def _girth(self, y: Array) -> Array:
        """The extent of the body normal to the section at `y`, over the wall's area."""
        height = self.faces[1][-1]
        return (2 * y / height if self.turned else jnp.ones_like(y)) / height

    @property
    def rows(self) -> Float[Array, " y"]:
        """Each row's share of the wall."""
        return self.widths(1) * self._girth(self.centres(1))

    @property
    def _columns(self) -> Float[Array, " x"]:
        return self.geometry.volume(self.faces[0][1:], self.faces[0][:-1])

    @property
    def volumes(self) -> Float[Array, "x y"]:
        return self._columns[:, None] * self.rows

    def areas(self, axis: int) -> Array:
        """The areas of the faces that are normal to `axis`, including those on the sides."""
        if axis == 0:
            return jnp.maximum(self.geometry.area(self.faces[0]), 0)[:, None] * self.rows
        return self._columns[:, None] * self._girth(self.faces[1])


def along(axis: int, values: Array) -> Array:
    """`values`, whose last axis runs along x or y, shaped to broadcast against the cells."""
    return values[..., :, None] if axis == 0 else values[..., None, :]


def part(values: Array, axis: int, start: int | None, stop: int | None) -> Array:
    """A slice along x or y, which are the last two axes."""
    return values[..., start:stop, :] if axis == 0 else values[..., start:stop]


def padded(values: Array, axis: int, before: int, after: int) -> Array:
    return jnp.pad(values, [(before, after) if each == axis else (0, 0) for each in (0, 1)])


class Crowd(NamedTuple):
    """Cells are of even size within `reach` of `place`, and grow geometrically beyond."""

    place: Any
    reach: Any
    weight: Any


Crowds = tuple[list[Crowd], list[Crowd]]


def lay_out(section: Section, crowds: Crowds, cells: tuple[int, int]) -> CellGrid:
    shapes = (*section.shapes, *section.holes)
    x, y = (
        _faces(count, section.size[axis], [e for s in shapes for e in s.edges(axis)], crowds[axis])
        for axis, count in enumerate(cells)
    )
    return CellGrid((x, y), section.geometry, section.setup.geometry.is_turned)


def crowds_of(section: Section) -> Crowds:
    """Where fine cells are needed along x and along y, as a smooth function of the problem."""
    crowds: Crowds = [], []
    if any(isinstance(shape, Fractions) for shape in section.shapes):
        # Even cells, so that none is shared between two tiles.
        return crowds
    setup, size = section.setup, section.size
    travels = {
        name: _travel(section, wall, size[1 - PLACES[name][0]])
        for name, wall in setup.sides.items()
    }
    others = [_travel(section, pipe.material, size[0]) for pipe in setup.pipes]
    furthest = jnp.max(jnp.array([*travels.values(), *others] or [0.3]))
    finest = FINEST * furthest + 2e-3 * jnp.minimum(size[0], 1)
    for name, travel in travels.items():
        axis, end = PLACES[name]
        reach = 1 / (1 / finest + 1 / section.geometry.radius) if name == "wall" else finest
        crowds[axis].append(Crowd(-end * size[axis], reach, (travel + 1e-3) / (furthest + 1e-3)))
    shapes = (*section.shapes, *section.holes)
    for shape in shapes:
        for axis, length in enumerate(size):
            if isinstance(shape, Disc):
                crowds[axis].append(Crowd(shape.centre[axis], shape.radius, 2 / len(shapes) ** 0.5))
            for edge in shape.edges(axis) if isinstance(shape, Rectangle) else ():
                # An edge on a side of the box is no interface.
                inside = (edge * (length - edge) / length) ** 2
                weight = 0.5 / len(shapes) ** 0.5 * inside / (inside + (0.1 * finest) ** 2)
                crowds[axis].append(Crowd(edge, finest, weight))
    _add_the_start(section, crowds, finest)
    return crowds


def _travel(section: Section, wall: Wall, length: Array) -> Array:
    """Roughly how far this wall drives a front, if sensible heat did not count."""

    def squares(position: Any) -> Array:
        condition = section.wall_at(wall, position).at(jnp.asarray(np.arange(16) + 0.37) / 16)
        return jnp.stack([jnp.mean(jnp.square(each)) for each in condition]) + 1e-20

    positions = length * (np.arange(16) + 0.5) / 16
    mean = jnp.mean(jax.vmap(squares)(positions), axis=0) if fields_in(wall) else squares(0.0)
    on_temperature, on_flux, drive = jnp.sqrt(jnp.where(jnp.isfinite(mean), mean, 1))
    travel = 2 * drive / (on_flux + jnp.sqrt(on_flux**2 + 2 * on_temperature * drive))
    return travel / (1 + travel / 2)


def _add_the_start(section: Section, crowds: Crowds, finest: Array) -> None:
    """Add crowds at an initial front, and where the initial temperature changes sharply."""
    setup, size, even = section.setup, section.size, (np.arange(64) + 0.5) / 64
    assert setup.far is not None
    if setup.initial.front is not None:
        front = section.first_front(size[1] * even)
        crowds[0].append(Crowd(jnp.mean(front), jnp.sqrt(jnp.var(front) + finest**2), 1.0))
    if isinstance(setup.far.temperature, Constant):
        return
    u = section.first_level(setup.far.temperature, size[0] * even[:, None], size[1] * even)
    u = jnp.where(jnp.isfinite(u), u, 0)
    whole = jnp.ptp(u) ** 2 + 1e-6 * jnp.mean(u**2) + 1e-12
    for axis, length in enumerate(size):
        changes = jnp.max(jnp.diff(u, axis=axis) ** 2, axis=1 - axis) / whole + 1e-12
        # This counts the jumps, and is small for a smooth profile.
        jumps, places = jnp.sum(changes), length * np.arange(1, 64) / 64
        centre = jnp.sum(changes * places) / jumps
        spread = jnp.sqrt(jnp.sum(changes * (places - centre) ** 2) / jumps + (length / 64) ** 2)
        crowds[axis].append(Crowd(centre, spread, 3 * jumps / (jumps + 1)))


def _faces(count: int, length: Array, edges: list[Any], crowds: list[Crowd]) -> Array:
    """The faces of `count` cells along one axis: on each of `edges`, and at even steps of the rank
    between them."""
    if not (edges or crowds):
        return length * np.linspace(0, 1, count + 1)
    place, reach, weight = (jnp.array([crowd[k] for crowd in crowds]) for k in range(3))

    def rank(x: Array) -> Array:
        return x / length + jnp.sum(weight * jnp.arcsinh((x[:, None] - place) / reach), axis=1)

    inner = jnp.sort(jnp.array(edges, length.dtype))
    inner = jnp.where(inner < SLACK * length, 0, inner)
    ends = jnp.hstack([0, jnp.where(inner > (1 - SLACK) * length, length, inner), length])
    ranks, indices = rank(ends), np.arange(count + 1)
    firsts = _first_faces(count, lax.stop_gradient(ends), lax.stop_gradient(ranks))
    before = jnp.sum(firsts[1:-1] <= indices[:, None], axis=1)
    share = (indices - firsts[before]) / jnp.maximum(firsts[before + 1] - firsts[before], 1)
    wanted = ranks[before] + share * (ranks[before + 1] - ranks[before])

    def halve(_: Any, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bounds[0] + bounds[1]) / 2
        beyond = rank(middle) > wanted
        return jnp.where(beyond, bounds[0], middle), jnp.where(beyond, middle, bounds[1])

    x = lax.stop_gradient(lax.fori_loop(0, 26, halve, (ends[before], ends[before + 1]))[0])
    # One Newton step finishes the search, and carries the derivative.
    reached, slope = jax.jvp(rank, (x,), (jnp.ones_like(x),))
    x = jnp.where(share == 0, ends[before], x + (wanted - reached) / slope)
    return jnp.hstack([0, x[1:-1], length])


def _first_faces(count: int, ends: Array, ranks: Array) -> Array:
    """The index of the face at each of `ends`. Every interval between them has a cell or more."""
    filled = jnp.diff(ends) > SLACK * ends[-1]
    due = jnp.maximum(jnp.diff(ranks) / (ranks[-1] - ranks[0]), 1e-9)
    dues = jnp.cumsum(filled * RUNG ** jnp.round(jnp.log(due) / np.log(RUNG) + 0.13))
    spare = (count - jnp.sum(filled)) * dues / dues[-1]
    return jnp.append(0, jnp.cumsum(filled) + jnp.floor(spare + 0.49))
