"""Nodes that crowd towards where changes begin. Each layer has its own, from face to face."""

import itertools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._problem.body import Body
from ..._problem.problem import Problem
from ..._problem.pytree import pytree, static

REACH = 10.0
"""How far a body with no end is followed, in units of √α."""
CONTACT = 1e-4
"""The resistance between two layers, and at a given temperature, as a share of a cell's."""


@pytree
class NodeGrid:
    depths: Float[Array, " node"]
    faces: Float[Array, " face"]
    """Between the nodes, and at both ends."""
    volumes: Float[Array, " node"]
    conductances: Float[Array, " link"]
    """For each unit of conductivity."""
    counts: tuple[int, ...] = static()

    @property
    def layers(self) -> np.ndarray:
        """That of each node."""
        return _layers(self.counts)

    @property
    def contacts(self) -> np.ndarray:
        """Which links join two layers."""
        return np.diff(self.layers) > 0


def _layers(counts: tuple[int, ...]) -> np.ndarray:
    return np.repeat(np.arange(len(counts)), np.array(counts) + 1)


def lay_out(problem: Problem, counts: tuple[int, ...], step: float) -> NodeGrid:
    """`counts` are each layer's cells, and `step` is the length of a time step."""
    body = problem.body
    assert body is not None and body.far is not None
    tops = list(itertools.accumulate((layer.thickness for layer in body.layers[:-1]), initial=0.0))
    depth, ending = body.extent, body.extent is not None
    if not ending:
        phases = body.layers[-1].growing, body.layers[-1].other
        fastest = jnp.maximum(*(phase.diffusivity(jnp.zeros(())) for phase in phases))
        depth = tops[-1] + problem.front + REACH * jnp.sqrt(jnp.maximum(fastest, 1))
    finest = _first_growth(problem, body) * step**0.5
    finest = 1 / (1 / finest + 1 / body.geometry.radius)

    # Cells grow geometrically from the wall, and in a body that ends level off.
    xi, growth = np.linspace(0, 1, 257), jnp.log1p(depth / finest)
    two_sided = body.far.boundary is not None and not body.far.boundary.fixes_flux
    if ending:
        middles, growth = (xi[1:] + xi[:-1]) / 2, growth * (3 if two_sided else 1.5)
        crowding = jnp.exp(-growth * middles) + two_sided * jnp.exp(-growth * (1 - middles))
        places = jnp.append(0, jnp.cumsum(1 / (crowding / finest + 2 / depth)))
    else:
        places = jnp.expm1(growth * xi)
    places *= depth / places[-1]
    ends = jnp.interp(jnp.array([*tops, depth]), places, xi)
    x = jnp.concatenate(
        [
            jnp.interp(low + (high - low) * np.linspace(0, 1, count + 1), xi, places)
            for low, high, count in zip(ends[:-1], ends[1:], counts, strict=True)
        ]
    )
    contacts = np.diff(_layers(counts)) > 0
    faces = jnp.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    gaps = jnp.diff(x)
    gaps = jnp.where(contacts, CONTACT * jnp.roll(gaps, 1), gaps)
    volumes = body.geometry.volume(faces[1:], faces[:-1])
    return NodeGrid(x, faces, volumes, body.geometry.area(faces[1:-1]) / gaps, counts)


def _first_growth(problem: Problem, body: Body) -> Array:
    """Roughly s/√t of a new layer, which sets how fine the first cells must be."""
    assert body.far is not None
    on_temperature, on_flux, drive = problem.wall.at(jnp.asarray(np.arange(64) + 0.37) / 64)
    warmth = jnp.sqrt(jnp.mean((drive / (on_temperature + 3 * on_flux)) ** 2) + 1e-12)
    cold, other = body.far.temperature(problem.front), body.layers[0].other
    drain = other.heat(cold) ** 2 * other.diffusivity(cold) / np.pi
    growth = 2 * warmth / jnp.sqrt(4 * drain + 2 * warmth)
    return 1e-3 + growth / (1 + growth)


def share_out(
    cells: int, thicknesses: list[float] | None, layers: int, step: float
) -> tuple[int, ...]:
    """An even number of cells for each layer, more for those near the wall.

    `thicknesses` are in units of √α and leave out the last, or are None if they are not known.
    """
    shares = np.ones(layers)
    if thicknesses is not None:
        edges = np.cumsum([0, *thicknesses])
        shares = np.diff(np.log1p(edges / (0.3 * step**0.5)))
    return tuple(int(2 * max(round(cells * share / shares.sum() / 2), 2)) for share in shares)
