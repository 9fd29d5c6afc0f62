"""Cut cells: how much of each cell, and of the paths and faces between cells, a shape covers.

`medium` turns these shares into volumes and resistances. A rectangle's edges lie on faces of the
grid, but a disc cuts through cells. Its share of a cell is found by Simpson's rule from its chords
on nine lines each way.

A round pipe of radius R leaves a surface of area A (`Hole.area`) in a cell of volume V. The outline
of what is left of the cell is closed, so A follows from the covered shares c of the cell's faces.
The distance d (`Hole.distance`) to that surface is that of steady radial conduction:

    A = V·√((Δc along x / Δx)² + (Δc along y / Δy)²),    d = R·ln(r/R)

Here Δc is the difference between two opposite faces, Δx and Δy are the cell's widths, and r is the
distance from the pipe's centre to the centroid of what is left of the cell.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._algebra.small import matmul, safe_sqrt
from ..._problem.shapes import SLACK, Disc, Rectangle, Shape
from .grid import CellGrid, along, padded, part

LINES = np.linspace(0, 1, 9)
SIMPSON = np.array([1, 4, 2, 4, 2, 4, 2, 4, 1]) / 24
"""The positions of the lines across a cell on which a disc is measured, and their weights."""


class Contact(NamedTuple):
    """The shares of each cell that a region covers.

    `volume` is its share of the cell. On the path from the cell's centre to a face, heat crosses
    the region over the share `length` of the path, and the share `breadth` of the face. These two
    have an entry for x and one for y.
    """

    volume: Float[Array, "x y"]
    length: tuple[Float[Array, "2 #x #y"], ...]
    breadth: tuple[Float[Array, "#x #y"], ...]


class Hole(NamedTuple):
    """What a pipe does to the cells."""

    volume: Float[Array, "x y"]
    closed: tuple[Array, ...]
    """The share of each face that the pipe covers."""
    shifts: tuple[Any, ...]
    """The offset from each cell's centre to the centroid of what is left of it, along x and y."""
    area: Float[Array, "x y"]
    distance: Float[Array, "x y"]
    """The distance from that centroid to the pipe's surface, whose area in each cell is `area`."""


def cover_of(shape: Any, grid: CellGrid, conducts_better: Array) -> Contact:
    """What a shape covers. `conducts_better` marks the cells in which its material conducts better
    than what it replaces."""
    if isinstance(shape, Rectangle):
        whole = [_overlap(shape, grid, axis, 0, 1) for axis in (0, 1)]
        halves = (
            jnp.stack([_overlap(shape, grid, axis, low, low + 0.5) for low in (0, 0.5)])
            for axis in (0, 1)
        )
        return Contact(whole[0] * whole[1], tuple(halves), (whole[1], whole[0]))
    if isinstance(shape, Disc):
        return _disc_cover(shape, grid, conducts_better)
    x, y = (_tiling(grid.faces[axis], shape.values.shape[axis]) for axis in (0, 1))
    volume = matmul(matmul(x, shape.values), y.T)
    return Contact(volume, (jnp.ones(()),) * 2, (volume,) * 2)


def _overlap(shape: Shape, grid: CellGrid, axis: int, low: float, high: float) -> Array:
    """The covered share of the part of each cell from `low` to `high` of its width.

    An edge that lies on a face counts as inside the shape's last cell, so that this cell carries
    the derivative with respect to the edge.
    """
    (first, last), faces, widths = shape.edges(axis), grid.faces[axis], grid.widths(axis)
    left, right = faces[:-1] + low * widths, faces[:-1] + high * widths
    slack = jnp.minimum(SLACK * faces[-1], 0.1 * widths)
    inside = jnp.where(last <= right + slack, last, right)
    inside -= jnp.where(first >= left - slack, first, left)
    share = jnp.where(inside > slack, inside / (right - left), 0)
    return along(axis, share - lax.stop_gradient(jnp.maximum(share - 1, 0)))


def _tiling(faces: Array, count: int) -> Float[Array, "cell tile"]:
    """The share of each cell that lies in each of `count` equal tiles."""
    faces = faces / faces[-1] * count
    reached = jnp.clip(faces[:, None] - np.arange(count), 0, 1)
    return jnp.diff(reached, axis=0) / jnp.diff(faces)[:, None]


def _chords(disc: Disc, grid: CellGrid, axis: int, at: Array, low: float, high: float) -> Array:
    """The covered share of lines that run along `axis` from `low` to `high` of each cell's width.

    `at` is where they lie on the other axis.
    """
    square = jnp.maximum(disc.radius**2 - (at - disc.centre[1 - axis]) ** 2, 0)
    # This is the root of the square, with a bounded slope where the line grazes the disc.
    half = along(1 - axis, square / jnp.sqrt(square + (0.01 * disc.radius) ** 2))
    faces, widths = grid.faces[axis][:-1] - disc.centre[axis], grid.widths(axis)
    left, right = (along(axis, faces + each * widths) for each in (low, high))
    return jnp.maximum(jnp.minimum(right, half) - jnp.maximum(left, -half), 0) / (right - left)


def _lines(disc: Disc, grid: CellGrid, axis: int) -> Float[Array, "line x y"]:
    """The covered share of the `LINES` at steps along `axis`. The outer ones are the faces."""
    at = grid.faces[axis][:-1] + LINES[:, None] * grid.widths(axis)
    return _chords(disc, grid, 1 - axis, at, 0, 1)


def _mean(lines: Array) -> Array:
    return jnp.sum(SIMPSON[:, None, None] * lines, axis=0)


def _disc_cover(disc: Disc, grid: CellGrid, conducts_better: Array) -> Contact:
    """What a disc covers.

    A good conductor shortens the path between two centres, and a poor one narrows the face between
    them. The first rule is of second order in the limit of an isothermal disc, and the second in
    the limit of an insulating disc.
    """
    lines, lengths, breadths = [_lines(disc, grid, axis) for axis in (0, 1)], [], []
    for axis in 0, 1:
        ways = [_chords(disc, grid, axis, grid.centres(1 - axis), k, k + 0.5) for k in (0, 0.5)]
        lengths.append(jnp.where(conducts_better, jnp.stack(ways), 1))
        breadths.append(jnp.where(conducts_better, 1, lines[axis][:: LINES.size - 1]))
    return Contact((_mean(lines[0]) + _mean(lines[1])) / 2, tuple(lengths), tuple(breadths))


def hole_of(shape: Any, grid: CellGrid) -> Hole:
    return _round_hole(shape, grid) if isinstance(shape, Disc) else _square_hole(shape, grid)


def _square_hole(shape: Rectangle, grid: CellGrid) -> Hole:
    volume = _overlap(shape, grid, 0, 0, 1) * _overlap(shape, grid, 1, 0, 1)
    inside, closed, area, gaps = volume > 0.5, [], jnp.zeros(()), []
    for axis in 0, 1:
        closed.append(padded(inside, axis, 1, 0) | padded(inside, axis, 0, 1))
        facing = closed[axis] * grid.areas(axis)
        area += ~inside * (part(facing, axis, 1, None) + part(facing, axis, None, -1))
        (first, last), centres = shape.edges(axis), grid.centres(axis)
        gaps.append(along(axis, jnp.maximum(first - centres, centres - last)))
    return Hole(volume, tuple(closed), (0.0, 0.0), area, jnp.maximum(*gaps))


def _round_hole(disc: Disc, grid: CellGrid) -> Hole:
    lines = [_lines(disc, grid, axis) for axis in (0, 1)]
    closed, shifts, offsets, normal = [], [], [], []
    for axis, covered in enumerate(lines):
        widths, left = along(axis, grid.widths(axis)), 1 - covered
        closed.append(jnp.concatenate([covered[0], part(covered[-1], axis, -1, None)], axis))
        shifts.append(widths * _mean(left * (LINES - 0.5)[:, None, None]) / (_mean(left) + 1e-6))
        offsets.append(along(axis, grid.centres(axis)) + shifts[axis] - disc.centre[axis])
        normal.append((covered[-1] - covered[0]) / widths)
    # The module's docstring has the formulas for the area and the distance.
    area = safe_sqrt(normal[0] ** 2 + normal[1] ** 2) * grid.volumes
    distance = safe_sqrt(offsets[0] ** 2 + offsets[1] ** 2)
    distance = disc.radius * jnp.log(jnp.maximum(distance / disc.radius, 1))
    volume = (_mean(lines[0]) + _mean(lines[1])) / 2
    return Hole(volume, tuple(closed), tuple(shifts), area, distance)
