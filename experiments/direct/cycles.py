"""The enthalpy scheme against exact solutions and an independent explicit solver."""

import itertools
from typing import Any

import jax.numpy as jnp
import numpy as np

import jstefan
from experiments.harness.context import Context
from jstefan import examples

TIMES, DAY = np.linspace(0, 1, 11), 86_400.0
LUNARDINI = {-4.0: (0.081290, 0.333797), -1.0: (0.180928, 0.249712)}
"""For each solidus, the depths of it and of the liquidus after a day (InterFrost case T1)."""
AMPLITUDE, COLD, FROZEN = 0.5, -0.2, (1.5, 0.7)
"""Of the swing: its wall, its first temperature, and k and C of the far phase."""


def lunardini(solidus: float) -> jstefan.Solution:
    latent = 1.68 * 334_560 * 0.1218
    frozen = jstefan.Material(3.462696, 1000, 690.03, latent, freezing=True)
    thawed = jstefan.Material(2.417196, 1000, 690.03, latent)
    ground = jstefan.Layer(
        frozen, other=thawed, melting=jstefan.Melting.between(solidus, 0, 2.939946)
    )
    far = jstefan.FarPhase(None, 4.0)
    return jstefan.solve(jstefan.Temperature(-6.0), DAY * TIMES, material=ground, far=far)


def swing(times: np.ndarray) -> jstefan.Solution:
    wall = jstefan.Temperature(lambda t: AMPLITUDE * jnp.sin(2 * np.pi * t))
    far = jstefan.FarPhase(jstefan.Material(FROZEN[0], 1.0, FROZEN[1], 1.0), COLD, 1.0)
    return jstefan.solve(wall, times, far=far, scheme=jstefan.Enthalpy())


def explicit_swing(cells: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, depths and temperatures over one cycle, by explicit steps on even cells."""
    conductivity, capacity = FROZEN
    times, x = np.linspace(0, 1, 51), (np.arange(cells) + 0.5) / cells
    between = int(cells**2 * conductivity / capacity / 0.3 / 50) + 1
    step, heat, rows = 1 / (50 * between), np.full(cells, capacity * COLD), []
    flows = np.zeros(cells + 1)
    for count in range(50 * between + 1):
        liquid, solid = np.maximum(heat - 1, 0), np.minimum(heat, 0) / capacity
        if count % between == 0:
            rows.append(liquid + solid)
        potential, wall = (
            liquid + conductivity * solid,
            AMPLITUDE * np.sin(2 * np.pi * count * step),
        )
        flows[0] = 2 * (wall * (1 if wall > 0 else conductivity) - potential[0])
        flows[1:-1] = potential[:-1] - potential[1:]
        heat += step * cells**2 * (flows[:-1] - flows[1:])
    return times, x, np.array(rows)


def neumann(
    stefan: float, far: float, ratio: float, cells: int | None, steps: int | None
) -> dict[str, Any]:
    exact = examples.two_phase_neumann(stefan, far, ratio)
    scheme = jstefan.Enthalpy(cells, steps=steps, tolerance=0.1)
    found = jstefan.solve(jstefan.Temperature(stefan), TIMES, **exact.setting, scheme=scheme)
    error = np.max(np.abs(found.front - exact.front(TIMES))) / exact.front(1.0)
    given = {"Stefan": stefan, "far Stefan": far, "ratio": ratio, "cells": cells, "steps": steps}
    return given | {"error": float(error), "estimate": float(found.error)}


def mushy(solidus: float) -> dict[str, Any]:
    found = lunardini(solidus)
    misses = (
        np.array([found.fronts(DAY, each)[0] for each in (solidus, 0.0)]) / LUNARDINI[solidus] - 1
    )
    return {"solidus": solidus, "error at the solidus": misses[0], "at the liquidus": misses[1]}


def swing_error(cells: int) -> float:
    times, x, truth = explicit_swing(cells)
    return float(
        np.sqrt(np.mean((swing(times).temperature(x, times[:, None]) - truth) ** 2)) / AMPLITUDE
    )


def run(context: Context) -> None:
    numbers = (1.0,) if context.quick else (0.01, 0.1, 1.0, 10.0)
    cases = itertools.product(numbers, numbers, (0.1, 1.0, 10.0), [None], [None])
    rows = context.sweep(neumann, cases)
    context.table("neumann", rows, "The front's largest error, over its last thickness.")
    context.check(max(row["error"] for row in rows) <= 2e-3, "Neumann's front is within 0.2 %.")
    if context.quick:
        return
    sizes = [(0.1, 0.1, 1.0, 24 * 2**k, 64 * 2**k) for k in range(5)]
    context.table("order", context.sweep(neumann, sizes))
    context.table("lunardini", context.sweep(mushy, LUNARDINI))
    error = context.step(swing_error, 400)
    context.table("swing", [{"RMS difference over the amplitude": error}])
    context.check(error <= 5e-3, "A swing is within 0.5 % of the explicit solver.")
