"""Seeded synthetic bodies of several layers: castings in moulds, wax in shells, peat on soil."""

from typing import Any, NamedTuple

import numpy as np

YEAR = 365.25 * 86_400
KINDS = (
    "mould, slab",
    "mould, cylinder",
    "mould, sphere",
    "two moulds, slab",
    "shell, slab",
    "shell, pipe",
    "shell and melting range, sphere",
    "dry shell, cylinder",
    "peat, slab",
    "peat, pipe",
)
SHAPES = {"slab": (0, 0), "pipe": (1, 1), "cylinder": (1, -1), "sphere": (2, -1)}
"""The number of curved axes, and the sign of the curvature."""


class Ply(NamedTuple):
    """One layer, in SI units and °C. Heats are per volume, and no latent heat makes it dry."""

    thickness: Any
    start: Any
    melting: Any
    latent: Any
    conductivity: Any
    capacity: Any
    other_conductivity: Any
    other_capacity: Any
    half_range: Any = 0.0


class Stack(NamedTuple):
    """The wall meets `ambient` + `swing`·sin(2πt/year) through `resistance`. The end is sealed."""

    plies: tuple[Ply, ...]
    radius: Any
    resistance: Any
    ambient: Any
    swing: Any
    duration: Any


def kind_of(seed: int) -> str:
    return KINDS[seed % len(KINDS)]


def shape_of(kind: str) -> tuple[int, int]:
    return SHAPES[kind.split(", ")[1]]


def stack_of(seed: int) -> Stack:
    kind, random = kind_of(seed), np.random.default_rng(seed)

    def draw(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    if "mould" in kind:
        melting, size, k, swing = draw(600, 1500), draw(0.005, 0.05), draw(25, 200), 0.0
        poured = melting + (draw(0.1, 80) if random.random() < 0.7 else 0)
        metal = draw(1e9, 2.2e9), k, draw(2.5e6, 5e6), k * draw(0.5, 1), draw(2.5e6, 5e6)
        mould = Ply(size * draw(1, 100), draw(20, 200), melting, 0.0, *[draw(0.7, 350), 3e6] * 2)
        plies = [mould, Ply(size, poured, melting, *metal)]
        plies += [mould._replace(thickness=size * draw(1, 30))] * ("two" in kind)
        ambient, resistance = mould.start, 0.0
        # Chvorinov's rule for the mould, and Stefan's for the metal.
        heat, drop = size * metal[0], melting - ambient
        needed = (heat / drop) ** 2 / (mould.conductivity * 3e6) + heat * size / (2 * k * drop)
    elif "shell" in kind:
        melting, size, k, swing = draw(25, 70), draw(0.003, 0.04), draw(0.15, 0.6), 0.0
        half_range = draw(0.5, 3) if "range" in kind else 0.0
        start, ambient = melting - half_range - draw(1, 25), melting + half_range + draw(5, 50)
        other = (k, 1.8e6) if half_range else (k * draw(1, 2), draw(1.4e6, 2e6))
        wax = Ply(size, start, melting, draw(1.2e8, 3e8), k, 1.8e6, *other, half_range)
        inert = (melting, 0.0) if "dry" in kind else (draw(200, 1400), 1e9)
        shell = Ply(size * draw(0.01, 100), start, *inert, *[draw(0.2, 200), draw(1e6, 4e6)] * 2)
        plies, resistance = [shell, wax], 1 / draw(20, 5000)
        through = resistance + shell.thickness / shell.conductivity
        needed = wax.latent * size * (through + size / (2 * k)) / (ambient - melting)
        needed += shell.capacity * shell.thickness * through
    else:
        start, top = -draw(0.5, 8), draw(0.05, 0.5)
        peat = draw(1.5e8, 2.7e8), draw(0.25, 0.6), 3.6e6, draw(0.9, 1.8), 1.9e6
        soil = draw(2e7, 1.5e8), draw(1, 2), 2.7e6, draw(1.8, 3), 2e6
        plies = [Ply(top, start, 0.0, *peat), Ply(top * draw(1, 100), start, 0.0, *soil)]
        ambient, resistance = (start, 0.0) if "slab" in kind else (draw(3, 40), 0.0)
        swing, needed = (draw(6, 18) - start if "slab" in kind else 0.0), YEAR
    depth = sum(ply.thickness for ply in plies)
    radius = draw(0.02, 0.5) if "pipe" in kind else depth
    return Stack(tuple(plies), radius, resistance, ambient, swing, needed * draw(0.2, 4))
