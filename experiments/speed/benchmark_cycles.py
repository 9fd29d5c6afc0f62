"""The enthalpy scheme against other packages and against Numba, and how its time grows."""

import functools
import importlib.util
import itertools
from typing import Any

import jax
import numpy as np
import pandas as pd

import jstefan
from experiments.harness.context import Context
from experiments.harness.timing import compiled, once, seconds
from experiments.speed import columns
from experiments.speed.peers.ground import TIMES, fem_solver, heatrapy_solver
from jstefan import examples

TARGET, BATCH = 1e-2, 256
OURS, LIMIT = "jstefan", "our scheme in Numba"
PACKAGES = {
    "heatrapy": (heatrapy_solver, list(itertools.product((0.1, 0.08, 0.07, 0.06), (2.0, 3.0)))),
    "frozen_ground_fem": (fem_solver, [(20, 40, 0.2), (30, 100, 0.1)]),
}


def ours(cells: int | None, steps: int | None, wall: Any = 5.0) -> jstefan.Solution:
    scheme = jstefan.Enthalpy(cells, steps=steps, tolerance=0.1)
    return jstefan.solve(
        jstefan.Temperature(wall), TIMES, **examples.kurylyk().setting, scheme=scheme
    )


def measure(solver: str, setting: list[Any]) -> dict[str, Any]:
    row: dict[str, Any] = {"solver": solver, "setting": setting}
    if solver == OURS:

        def checked(wall: Any) -> Any:
            solution = ours(*setting, wall)
            return solution.front + 0 * solution.error

        call = compiled(checked, 5.0)[0]
        together = compiled(jax.vmap(checked), np.linspace(5, 5.5, BATCH))[0]
        row["ms in a batch"] = 1e3 * seconds(together) / BATCH
    elif solver == LIMIT:
        from experiments.speed.peers.enthalpy_limit import enthalpy_limit

        call = enthalpy_limit(ours(*setting))
    else:
        call = PACKAGES[solver][0](*setting)
    exact, results = np.asarray(examples.kurylyk().front(TIMES)), []
    first = once(lambda: results.append(call()))
    warm = first if solver in PACKAGES else seconds(call)
    return row | {"error": float(np.max(np.abs(results[0] - exact)) / exact[-1]), "ms": 1e3 * warm}


def growth(sizes: list[tuple[int, int, int]]) -> list[float]:
    """For each count of years, cells and columns. The calls take turns, to meet one load."""
    calls = [
        functools.partial(
            jstefan.batch(columns.column(years, cells), chunk=64), *columns.sites(count)
        )
        for years, cells, count in sizes
    ]
    return np.min([[once(call) for call in calls] for _ in range(5)], axis=0).tolist()


def run(context: Context) -> None:
    tried = [(name, each) for each in ([20, 12], [24, 16], [32, 24]) for name in (OURS, LIMIT)]
    for name, (_, settings) in PACKAGES.items():
        tried += [(name, list(each)) for each in settings if importlib.util.find_spec(name)]
    table = pd.DataFrame(context.sweep(measure, tried))
    context.table("all", table)
    best = table[table["error"] <= TARGET].sort_values("ms").drop_duplicates("solver")
    context.table("cheapest", best, "The cheapest settings that reach a front error of 1 %.")
    context.check({OURS, LIMIT} <= set(best["solver"]), "The scheme reaches 1 %.")

    sizes = {
        "base": (2, 32, 64),
        "years": (20, 32, 64),
        "cells": (2, 320, 64),
        "batch": (2, 32, 640),
    }
    times = context.step(growth, list(sizes.values()))
    context.table(
        "growth", {"ten times the": list(sizes), "s": times, "ratio": np.divide(times, times[0])}
    )
