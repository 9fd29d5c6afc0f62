"""Interpolation of a box's results between the cells' centres, and between the time steps."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._problem.field import bracket
from .grid import CellGrid
from .run import Plate


def between_steps(edges: Any, values: Float[Array, "edge *rest"], times: Array) -> Array:
    before, share = bracket(edges, times)
    share = share.reshape(*share.shape, *[1] * (values.ndim - 1))
    return values[before] + share * (values[before + 1] - values[before])


def to_the_sides(values: Array, nodes: Array, sloped: tuple[bool, bool]) -> Array:
    """Extend `values`, which are at the centres along their last axis, by a value at each side.

    The extension is constant at an insulated side, and linear at a `sloped` one.
    """
    ends = []
    for (side, first, second), slopes in zip(((0, 0, 1), (-1, -1, -2)), sloped, strict=True):
        centres = nodes[1:-1]
        reach = slopes * (nodes[side] - centres[first]) / (centres[first] - centres[second])
        ends.append(values[..., first] + reach * (values[..., first] - values[..., second]))
    return jnp.concatenate([ends[0][..., None], values, ends[1][..., None]], axis=-1)


def sloped_sides(plate: Plate) -> tuple[bool, bool]:
    """Whether the bottom and the top have a condition, and so are not insulated."""
    return "bottom" in plate.section.setup.sides, "top" in plate.section.setup.sides


def potential_at(
    plate: Plate, fields: Float[Array, "field x_point y_point"], which: Any, x: Any, y: Any
) -> Array:
    """The potential at the points (x, y) in `fields[which]`. The three broadcast together.

    Between two centres it is linear in the thermal resistance, so it bends at the face of a region.
    """
    grid, medium = plate.grid, plate.medium
    corners = to_the_sides(
        fields[:, :: grid.shape[0] + 1, 1:-1], grid.nodes(1), sloped_sides(plate)
    )
    fields = jnp.concatenate([corners[:, :1], fields[:, 1:-1], corners[:, 1:]], axis=1)
    conducts = jnp.pad(medium.conductivity, 1, mode="edge")
    weights = jnp.pad(jnp.maximum(medium.filled, 1e-9), 1, mode="edge")
    (i, near_x, far_x), (j, near_y, far_y) = _legs(grid, 0, x), _legs(grid, 1, y)

    def share(near: tuple[Array, Array], far: tuple[Array, Array], k: Array, m: Array) -> Array:
        passed, left = (legs[0] / k + legs[1] / m for legs in (near, far))
        return passed / (passed + left)

    own = i + (near_x[1] > 0)
    upper = share(near_y, far_y, conducts[own, j], conducts[own, j + 1])
    whole = weight = jnp.zeros(())
    for row, part in (j, 1 - upper), (j + 1, upper):
        beyond = share(near_x, far_x, conducts[i, row], conducts[i + 1, row])
        for column, piece in (i, 1 - beyond), (i + 1, beyond):
            # A cell in a pipe has no temperature.
            counted = part * piece * (weights[column, row] if plate.section.holes else 1)
            whole, weight = whole + counted * fields[which, column, row], weight + counted
    return whole / weight


def _legs(grid: CellGrid, axis: int, points: Any) -> tuple[Array, Any, Any]:
    """The node before each point, the distance from that node, and the distance to the next node.
    Each distance is a pair: its parts in the two nodes' cells."""
    nodes = grid.nodes(axis)
    before, share = bracket(nodes, points)
    start, face, end = nodes[before], grid.faces[axis][before], nodes[before + 1]
    points = start + share * (end - start)
    first, second = jnp.where(points <= face, points, face), jnp.where(points > face, points, face)
    return before, (first - start, second - face), (face - first, end - second)


def lattice(plate: Plate, count: int = 12) -> tuple[tuple[Array, Array], Array]:
    """The centres of up to `count` cells each way, at even steps of their index, and whether each
    is outside the pipes."""
    grid = plate.grid
    i, j = (np.unique(np.linspace(0, size - 1, count).round().astype(int)) for size in grid.shape)
    return (grid.centres(0)[i, None], grid.centres(1)[j]), plate.medium.filled[i][:, j] > 0.99
