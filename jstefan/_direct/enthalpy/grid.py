"""The grid of `Enthalpy`, whose nodes crowd towards the wall and wherever else a front can start.

Each layer has its own nodes, with one on each of its faces, so two nodes coincide at an interface.
`sharing` decides how many cells each layer has. This module places them, as a differentiable
function of the problem. A node's rank is the share of the cells that lie before it.
"""

import itertools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._problem.body import Body, Stratum
from ..._problem.melting import Dry
from ..._problem.problem import Problem
from ..._problem.pytree import pytree, static
from .sharing import Stretch

REACH = 10.0
"""How deep the grid of a semi-infinite body goes, in diffusion lengths √(αt) of the whole run."""
CONTACT = 1e-4
"""The small resistance that joins two layers, or imposes a given temperature, as a share of the
resistance of a cell."""
GROWTH, DRY_GROWTH = 0.2, 0.6
"""Typical values of s/√(αt) for a change that starts at an interface and has got to the distance s,
with latent heat and without."""
SAMPLES = 257
"""The number of points in the table from a node's rank to its depth."""


@pytree
class NodeGrid:
    """Vertex-centred finite volumes. `counts` has the number of links within each layer."""

    depths: Float[Array, " node"]
    faces: Float[Array, " face"]
    """The depths of the cells' boundaries: midway between the nodes, and at both ends."""
    volumes: Float[Array, " node"]
    conductances: Float[Array, " link"]
    """Each link's area over its length, which is its conductance for a conductivity of 1."""
    counts: tuple[int, ...] = static()

    @property
    def layers(self) -> np.ndarray:
        """The index of each node's layer."""
        return _layers(self.counts)

    @property
    def contacts(self) -> np.ndarray:
        """Which links join two layers."""
        return np.diff(self.layers) > 0


def by_node(values: np.ndarray, like: Array) -> np.ndarray:
    """`values`, one for each node or link, shaped to broadcast against the batch axes of `like`."""
    return values.reshape(-1, *[1] * (like.ndim - 1))


def cell_resistances(grid: NodeGrid) -> Float[Array, " node"]:
    """The mean resistance of each node's links within its own layer, for a conductivity of 1."""
    own = jnp.where(grid.contacts, 0, 1 / grid.conductances)
    links = np.pad(~grid.contacts, (1, 0)).astype(int) + np.pad(~grid.contacts, (0, 1))
    return (jnp.pad(own, (1, 0)) + jnp.pad(own, (0, 1))) / links


def _layers(counts: tuple[int, ...]) -> np.ndarray:
    return np.repeat(np.arange(len(counts)), np.array(counts) + 1)


def lay_out(
    problem: Problem, stretches: tuple[Stretch, ...], step: float, shift: Any = 0.0
) -> NodeGrid:
    """Place the nodes of each stretch, crowded towards its ends.

    `step` is the length of a time step. The nodes inside each layer are moved by `shift` cells,
    which is less than a half, to give a staggered grid.
    """
    body = problem.body
    assert body is not None and body.far is not None
    layers, counts = body.layers, tuple(itertools.chain(*stretches))
    tops = list(itertools.accumulate((layer.thickness for layer in layers[:-1]), initial=0.0))
    depth, ending = body.extent, body.extent is not None
    if not ending:
        fastest = jnp.maximum(diffusion_length(layers[-1], jnp.max), 1)
        depth = tops[-1] + problem.front + REACH * fastest
        depth += _most_ablated(problem) if body.ablates == "far" else 0
    tops.append(depth)

    at_wall = 1 / (1 / (_first_growth(problem, body) * step**0.5) + 1 / body.geometry.radius)
    driven = body.far.boundary is not None and not body.far.boundary.fixes_flux

    def at_face(layer: int, face: int) -> Array:
        """The length to resolve in a layer, at one of its faces."""
        dry = isinstance(layers[layer].melting, Dry)
        finest = diffusion_length(layers[layer], jnp.min) * step**0.5
        finest *= DRY_GROWTH if dry else GROWTH
        if face == 0 and not dry:
            finest = at_wall
        finest = 1 / (1 / finest + 1 / (GROWTH * (tops[layer + 1] - tops[layer])))
        # Rounding must not merge nodes that are far from the wall.
        return finest + 8 * counts[layer] * np.finfo(finest.dtype).eps * tops[face]

    parts, bounds = [], itertools.accumulate(map(len, stretches), initial=0)
    for first, last in itertools.pairwise(bounds):
        if len(stretches) == 1:
            places, ranks = _whole_body(depth, at_wall, ending, driven)
        else:
            spread = jnp.max(jnp.stack([diffusion_length(n, jnp.max) for n in layers[first:last]]))
            bottom = at_face(last - 1, last) if last < len(layers) or driven else None
            if bottom is None and ending:
                # A front finishes its travel at the far end, and speeds up if that is a centre.
                bottom = GROWTH * (depth - tops[last - 1])
            places, ranks = _stretch(
                tops[last] - tops[first], at_face(first, first), bottom, spread
            )
        if body.ablates and first == 0:
            # The steep profile at the wall recedes with the wall, so the cells stay fine along its
            # path.
            way = jnp.tanh(places / (_most_ablated(problem) + 0.3 * jnp.minimum(places[-1], 1)))
            ranks = (ranks + 2 * way / way[-1]) / 3
        ends: Any = 0.0, 1.0
        if last - first > 1:
            ends = jnp.interp(jnp.array(tops[first : last + 1]) - tops[first], places, ranks)
        for layer, low, high in zip(range(first, last), ends[:-1], ends[1:], strict=True):
            inner = low + (high - low) * ((np.arange(1, counts[layer]) + shift) / counts[layer])
            parts += [tops[layer], tops[first] + _placed(inner, ranks, places), tops[layer + 1]]
    x, indices = jnp.hstack(parts), _layers(counts)
    faces = jnp.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    gaps = jnp.diff(x)
    if len(layers) > 1:
        conducts = jnp.stack([layer.growing.conducts(jnp.zeros(())) for layer in layers])
        own = gaps / conducts[indices[1:]]
        contact = CONTACT * (jnp.roll(own, 1) + jnp.roll(own, -1))
        gaps = jnp.where(np.diff(indices) > 0, contact, gaps)
    volumes = body.geometry.volume(faces[1:], faces[:-1])
    return NodeGrid(x, faces, volumes, body.geometry.area(faces[1:-1]) / gaps, counts)


def _placed(inner: Any, ranks: Any, places: Array) -> Array:
    """`jnp.interp(inner, ranks, places)`. With NumPy ranks there is no search to compile."""
    if not (isinstance(inner, np.ndarray) and isinstance(ranks, np.ndarray)):
        return jnp.interp(inner, ranks, places)
    share, before = np.modf(np.interp(inner, ranks, np.arange(ranks.size)))
    before = before.astype(int)
    return places[before] + share * (places[before + 1] - places[before])


def _whole_body(depth: Any, finest: Array, ending: bool, two_sided: bool) -> tuple[Array, Any]:
    """As `_stretch`, for a body that is a single stretch. The cells grow geometrically from the
    wall, and level off if the body is finite. If `two_sided`, they are fine at the far end too."""
    even, growth = np.linspace(0, 1, SAMPLES), jnp.log1p(depth / finest)
    if ending:
        middles, growth = (even[1:] + even[:-1]) / 2, growth * (3 if two_sided else 1.5)
        crowding = jnp.exp(-growth * middles) + two_sided * jnp.exp(-growth * (1 - middles))
        places = jnp.append(0, jnp.cumsum(1 / (crowding / finest + 2 / depth)))
    else:
        places = jnp.expm1(growth * even)
    return places * (depth / places[-1]), even


def _stretch(depth: Any, top: Array, bottom: Array | None, spread: Array) -> tuple[Array, Array]:
    """Depths within a stretch, and the share of its cells that lies above each.

    Cells grow geometrically from the lengths `top` and `bottom` at its ends. Beyond the diffusion
    length `spread` they grow faster, so that the middle of a thick mould takes few.
    """

    def cells_within(distance: Array, finest: Array) -> Array:
        return jnp.log1p(distance / finest) - jnp.log1p(distance / (finest + 2 * spread))

    def half(finest: Array) -> Array:
        return finest * jnp.expm1(jnp.log1p(depth / 2 / finest) * np.linspace(0, 1, SAMPLES))

    rest = half(depth if bottom is None else bottom)[-2::-1]
    places = jnp.append(half(top), depth - rest)
    ranks = cells_within(places, top) + (0.5 + 2 * spread / (spread + depth)) * places / depth
    if bottom is not None:
        ranks += cells_within(depth, bottom) - cells_within(depth - places, bottom)
    return places, ranks / ranks[-1]


def diffusion_length(layer: Stratum, pick: Callable[[Array], Array]) -> Array:
    """√(αt) for the whole run, in the phase that `pick` (`jnp.min` or `jnp.max`) chooses."""
    phases = layer.growing, layer.other
    return jnp.sqrt(pick(jnp.stack([phase.diffusivity(jnp.zeros(())) for phase in phases])))


def _most_ablated(problem: Problem) -> Array:
    """The depth that a wall at the melting point would lose, if no heat were conducted away."""
    body = problem.body
    assert body is not None and body.far is not None
    drive = problem.wall.at(jnp.asarray(np.arange(256) + 0.37) / 256).drive
    melting = jnp.mean(jnp.maximum(drive if body.ablates == "far" else -drive, 0))
    cold = body.layers[0].other.heat(body.far.temperature(problem.front))
    return melting / (1 - jnp.minimum(cold, 0))


def _first_growth(problem: Problem, body: Body) -> Array:
    """Roughly s/√t of a new layer, which sets how fine the first cells must be."""
    assert body.far is not None
    on_temperature, on_flux, drive = problem.wall.at(jnp.asarray(np.arange(64) + 0.37) / 64)
    warmth = jnp.sqrt(jnp.mean((drive / (on_temperature + 3 * on_flux)) ** 2) + 1e-12)
    cold, other = body.far.temperature(problem.front), body.layers[0].other
    drain = other.heat(cold) ** 2 * other.diffusivity(cold) / np.pi
    growth = 2 * warmth / jnp.sqrt(4 * drain + 2 * warmth)
    return 1e-3 + growth / (1 + growth)
