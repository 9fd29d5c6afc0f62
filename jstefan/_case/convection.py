"""Notes on natural convection: whether a conducting melt would convect, and limits of `Buoyancy`.

The melt may convect once its Rayleigh number exceeds `CRITICAL`:

    Ra = g (Δρ/ρ) d³ / (ν α)

Here d is the part of the layer across which the density is monotonic, Δρ is the change of density
across that part, ν is the kinematic viscosity, and α is the thermal diffusivity.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._problem.buoyancy import GRAVITY, PRANDTL_RANGES, RANGES, liquid_of
from .._problem.catalogue import Liquid
from .._problem.far import extent_of
from .._problem.geometry import Slab
from .._problem.material import Material
from .wording import number

CRITICAL = 1708
"""The critical Rayleigh number of a layer between rigid plates."""
THINNEST = 1.8e-5
"""The viscosity of air, in Pa s. A smaller one was probably given as a kinematic viscosity."""
SHAPE = (
    "Convection is taken from a correlation. That gives how much has melted, but not the shape of "
    "the front, and the temperatures in the melt are only means. The solid does not sink."
)


def convection_notes(
    material: Material | None,
    front: ArrayLike,
    wall_temperature: ArrayLike,
    label: Callable[[int], str],
) -> list[str]:
    """A note if the melt may convect. `label` formats the time at an index."""
    if material is None or (liquid := liquid_of(material)) is None:
        return []
    front = np.asarray(front)
    warming = np.asarray(wall_temperature) - material.melting_temperature
    cases = []
    for heated, numbers in rayleigh_numbers(material, liquid, front, warming).items():
        if (beyond := numbers > CRITICAL).any():
            first = int(np.argmax(beyond))
            when = label(first)
            cases.append(
                f"if heated from {heated} or from the side, from {when} on, at "
                f"{number(1000 * front[first])} mm (its Rayleigh number reaches "
                f"{np.nanmax(numbers):.1e}, and convection starts near {CRITICAL})"
            )
    if not cases:
        return []
    return [
        f"The melt may convect {'; and '.join(cases)}. The model only conducts, so it then needs "
        "too warm a wall for a given front, and melts too slowly for a given wall temperature. "
        "Give `buoyancy` to solve or fit with convection."
    ]


def buoyancy_notes(solution: Any) -> list[str]:
    """Notes on what the correlation leaves out, and where the solution is outside its range."""
    setup, notes = solution._setup, [SHAPE]
    stirring, shape, front = setup.buoyancy, setup.geometry or Slab(), np.asarray(solution.front)
    warming = np.maximum(solution.wall_temperature - setup.material.melting_temperature, 0)
    shell = sum(
        each.thickness for each in itertools.takewhile(lambda n: n._inert, setup.layers or ())
    )
    if stirring.side < 0:
        front = np.minimum(extent_of(setup.far, shape) - shell - front, 1e3)
    largest = float(np.nanmax(stirring.rayleigh(shape, shell, shell + front, warming)))
    known = [("Rayleigh", largest, RANGES[stirring.kind])]
    known += [("Prandtl", float(stirring.prandtl), PRANDTL_RANGES[stirring.kind])]
    notes += [
        f"The melt's {name} number {'reaches' if name == 'Rayleigh' else 'is'} {value:.2g}, "
        f"outside the range of its correlation, {low:.2g} to {high:.2g}. Fit `buoyancy.strength` "
        "to a measurement of a similar cell."
        for name, value, (low, high) in known
        if not low <= value <= high
    ]
    melt = setup.material
    if stirring.side > 0 and stirring.prandtl * melt.diffusivity * melt.density < THINNEST:
        notes.append(
            "The viscosity is below that of air, and looks kinematic. Give the dynamic one in "
            "Pa s, which is that in m²/s times the density."
        )
    densest = stirring.warming[np.argmax(stirring.density)]
    if densest < stirring.warming[-1] and 0 < np.nanmax(warming) < 4 * densest:
        notes.append(
            "Water is densest at 4 °C, and with a wall this near to that it turns over in two "
            "cells, or in part of the melt. The correlations are for one cell, and may be well off."
        )
    return notes


def rayleigh_numbers(
    material: Material, liquid: Liquid, front: np.ndarray, warming: np.ndarray
) -> dict[str, np.ndarray]:
    """The Rayleigh number at each time, for a melt heated from "below" and from "above".

    `warming` is the wall's temperature above the melting point. Water is densest at 4 °C, so its
    part below 4 °C is unstable even when it is heated from above.
    """
    densest = liquid.warming[int(np.argmax(liquid.density))]
    turn = np.clip(warming, 0, densest)
    cold = np.divide(turn, warming, out=np.zeros(turn.shape), where=warming > 0)
    wall, middle = (np.interp(each, liquid.warming, liquid.density) for each in (warming, turn))
    scale = GRAVITY * front**3 * material.density / (liquid.viscosity * material.diffusivity)
    return {
        "below": scale * (middle - wall) * (1 - cold) ** 3,
        "above": scale * (middle - 1) * cold**3,
    }
