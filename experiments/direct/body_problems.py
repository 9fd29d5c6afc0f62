"""Seeded problems over geometry, phases, walls and properties, for both solvers."""

import itertools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import jstefan
from experiments.references.body_reference import Case, Medium

TIMES = np.linspace(0, 1, 11)
SHAPES = "slab", "cylinder", "sphere", "inward cylinder", "inward sphere"
PHASES = "one", "endless", "profile", "held end", "cooled end"
WALLS = "flux", "temperature", "convection"


class Kind(NamedTuple):
    """What takes a program of its own. A seed gives the numbers."""

    shape: str
    phases: str
    wall: str
    varies: bool


KINDS = [Kind(*each) for each in itertools.product(SHAPES, PHASES, WALLS, (False, True))]


def problem(kind: Kind, seed: int) -> tuple[dict[str, Any], Case]:
    """The arguments of `solve`, and the same for the reference."""
    random = np.random.default_rng([KINDS.index(kind), seed])

    def spread(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    inward, axes = "inward" in kind.shape, 1 + ("sphere" in kind.shape) - (kind.shape == "slab")
    radius = spread(1.5, 6) if inward else spread(0.1, 5)
    shape = jstefan.Sphere if axes == 2 else jstefan.Cylinder
    front = 0.0 if seed % 2 else spread(0.05, 0.5)
    level, swing, pace = spread(0.3, 4), random.uniform(0, 0.6), random.uniform(1, 12)
    coefficient, slopes = spread(0.5, 20), random.uniform(-0.1, 0.4, 2) * kind.varies
    cold = 0.0 if kind.phases == "one" else level * spread(0.02, 0.5)

    def drive(t: Any, numbers: Any = np) -> Any:
        return level * (1 + swing * numbers.sin(pace * t))

    def signal(t: Any) -> Any:
        return drive(t, jnp)

    wall, weights = {
        "flux": (jstefan.Flux(signal), (0, 1, 1)),
        "temperature": (jstefan.Temperature(signal), (1, 0, 1)),
        "convection": (jstefan.Convection(coefficient, signal), (coefficient, 1, coefficient)),
    }[kind.wall]
    layer = Medium(1.0, 1.0, *(slopes / level))
    warm = level if kind.wall == "temperature" else level * front
    fade = spread(0.2, 2)

    def beyond(x: Any) -> Any:
        return (
            -cold * (x - front + fade / 5) / (x - front + fade)
            if kind.phases == "profile"
            else -cold + 0 * x
        )

    def start(x: np.ndarray) -> np.ndarray:
        return np.where(x < front, warm * (1 - x / (front or 1)), beyond(np.maximum(x, front)))

    arguments = {
        "wall": wall,
        "times": TIMES,
        "initial": jstefan.Initial(front, jstefan.Series([0, front or 1], [warm, 0])),
        "material": _material(layer, kind.varies),
        "geometry": shape(radius, inward) if axes else None,
    }
    own: dict[str, Any] = {}
    if kind.phases != "one":
        own["far"] = Medium(spread(0.3, 3), spread(0.3, 3), *(-slopes[::-1] / cold))
        ending: tuple[Any, ...] = ()
        if "end" in kind.phases.split():
            length, loss = (
                radius * random.uniform(0.5, 0.9) if inward else spread(1, 5),
                spread(0.3, 5),
            )
            outside = -cold * (1 if kind.phases == "held end" else random.uniform(0.5, 2))
            held = kind.phases == "held end"
            ending = (
                length,
                jstefan.Temperature(outside) if held else jstefan.Convection(loss, outside),
            )
            end = (1, 0, outside) if held else (loss, 1, loss * outside)
            own |= {"length": length, "end": lambda t: end}
        temperature = beyond if kind.phases == "profile" else -cold
        arguments["far"] = jstefan.FarPhase(
            _material(own["far"], kind.varies), temperature, *ending
        )
    curvature = (-1 if inward else 1) / radius if axes else 0.0
    case = Case(
        lambda t: (*weights[:2], weights[2] * drive(t)), layer, axes, curvature, front, start, **own
    )
    return arguments, case


def _material(medium: Medium, varies: bool) -> jstefan.Material:
    if varies:
        return jstefan.Material(medium.k, 1.0, medium.c, 1.0)
    return jstefan.Material(medium.conductivity, 1.0, medium.capacity, 1.0)
