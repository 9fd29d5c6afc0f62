"""How many cells each layer gets. This fixes array shapes, so it depends on no traced number.

A front passes from one soil into the next, so the cells can go on growing across that interface.
But behind a mould or a shell a new front starts, which needs fine cells again. Such an interface
begins a new `Stretch` of the grid.
"""

import itertools
import math
from typing import Any

import jax
import numpy as np

from ..._compile.tracing import is_traced
from ..._problem.body import UNIT
from ..._problem.far import extent_of
from ..._problem.functions import Constant
from ..._problem.layers import Layer
from ..._problem.melting import Dry
from ..._problem.problem import Setup

Stretch = tuple[int, ...]
"""The numbers of cells in adjoining layers, at whose interfaces no front starts."""

CELLS = 256
LIKE_HEATS = 8.0
"""If two latent heats are within this ratio, a front keeps roughly its speed in the next layer."""


def share_out(
    setup: Setup, cells: int | None, span: float | None, step: float
) -> tuple[Stretch, ...]:
    """An even number of cells for each layer. `step` is a share of the `span` of the times."""
    layers = setup.layers
    assert layers is not None
    cuts = [index for index in range(1, len(layers)) if _may_start_a_front(setup, index)]
    parts = [slice(*ends) for ends in itertools.pairwise([0, *cuts, len(layers)])]
    weights = np.ones(len(layers))
    if (depths := _depths(setup, span)) is not None:
        for part in parts:
            # Cells grow geometrically, so a layer's need is the logarithm of how much they grow.
            needs = np.diff(np.log1p(np.cumsum([0, *depths[part]]) / (0.3 * step**0.5)))
            weights[part] = needs.size**0.5 * needs / needs.sum()
    counts = _whole(cells, weights / weights.sum())
    return tuple(counts[part] for part in parts)


def _whole(cells: int | None, shares: np.ndarray) -> tuple[int, ...]:
    """Share out `cells` in even numbers. The default number is shared out in coarse units, so that
    similar bodies use the same compiled program."""
    unit = 2 if cells else 2 * max(CELLS // (8 * shares.size), 1)
    return tuple(max(unit * round((cells or CELLS) * share / unit), unit, 4) for share in shares)


def _may_start_a_front(setup: Setup, index: int) -> bool:
    """Whether a front may start at the top of the layer `index`.

    Latent heats that are traced count as alike, because fits trace those of soils.
    """
    assert setup.layers is not None and setup.far is not None
    pair = setup.layers[index - 1 : index + 1]
    points = [layer.material.melting_temperature for layer in pair]
    if any(isinstance(layer.melting, Dry) for layer in pair) or is_traced(points):
        return True
    heats = [_latent_heat(layer) for layer in pair]
    if float(points[0]) != float(points[1]):
        return True
    if None not in heats and max(heats) > LIKE_HEATS * min(heats):
        return True
    if isinstance(setup.far.temperature, Constant):
        return False
    thicknesses = [layer.thickness for layer in setup.layers[:index]]
    return is_traced(thicknesses, setup.far.temperature) or _jumps(setup, sum(thicknesses), pair)


def _latent_heat(layer: Layer) -> Any:
    factors = layer.material.density, layer.material.latent_heat
    return None if is_traced(factors) else float(factors[0]) * float(factors[1])


def _jumps(setup: Setup, depth: float, pair: tuple[Layer, ...]) -> bool:
    """Whether the initial temperature jumps at `depth`, or passes the melting point there."""
    assert setup.far is not None
    reach = min(depth, pair[1].thickness if not is_traced(pair[1].thickness) else depth)
    profile: Any = setup.far.temperature
    points = depth + reach * np.array([-0.5, -0.02, 0.02, 0.5])
    with jax.ensure_compile_time_eval():
        values = np.asarray(profile(points)) - float(pair[0].material.melting_temperature)
    return bool(abs(values[2] - values[1]) > np.ptp(values) / 2 or values[1] * values[2] < 0)


def _depths(setup: Setup, span: float | None) -> list[float] | None:
    """The layers' thicknesses in units of √(αt), or None if they or the times are traced. A traced
    diffusivity α is replaced by one that is typical of ground."""
    assert setup.layers is not None
    thicknesses = [layer.thickness for layer in setup.layers]
    extent = extent_of(setup.far, setup.geometry)
    if span is None or is_traced(thicknesses, extent):
        return None
    material = setup.material or UNIT
    with jax.ensure_compile_time_eval():
        diffusivity = material.diffusivity
    length = math.sqrt(span * (1e-6 if is_traced(diffusivity) else float(diffusivity)))
    rest = extent - sum(thicknesses[:-1]) if extent < np.inf else 10 * length
    return [float(each / length) for each in (*thicknesses[:-1], rest)]
