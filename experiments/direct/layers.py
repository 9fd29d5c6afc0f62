"""Layered bodies against an independent solver: is a result that is `ok` within its tolerance?"""

import functools
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jstefan

from ..harness.context import Context
from .layer_problems import YEAR, Ply, Stack, kind_of, shape_of, stack_of

History = tuple[np.ndarray, np.ndarray]
"""Times and fronts."""
SEEDS = range(1000, 1120)
"""The scheme's constants were set on the seeds below 1000."""
POINTS, LEVELS = np.linspace(0, 1, 41), np.array([0.1, 0.25, 0.5, 0.75, 0.9])
SETTINGS = {
    "defaults": {},
    "48 cells, traced": {"cells": 48, "steps": 256, "tolerance": 0.03},
}


def layer_of(ply: Ply, freezing: bool, melting: Any) -> jstefan.Layer:
    latent = 3e8 if melting == jstefan.Melting.none() else ply.latent
    growing, other = (
        jstefan.Material(k, 1000.0, heat / 1000, latent / 1000, ply.melting, freezing=grows)
        for k, heat, grows in (
            (ply.conductivity, ply.capacity, freezing),
            (ply.other_conductivity, ply.other_capacity, not freezing),
        )
    )
    return jstefan.Layer(growing, ply.thickness, other, melting)


def solved(kind: str, stack: Stack, scheme: jstefan.Enthalpy) -> jstefan.Solution:
    plies, (axes, sign) = stack.plies, shape_of(kind)
    curves: list[Any] = [None] * len(plies)
    if "mould" in kind or "dry" in kind:
        curves[::2] = [jstefan.Melting.none()] * len(curves[::2])
    if "range" in kind:
        middle, half = plies[1].melting, plies[1].half_range
        curves[1] = jstefan.Melting.between(middle - half, middle + half)
    layers = [layer_of(ply, "mould" in kind, each) for ply, each in zip(plies, curves, strict=True)]
    tops = jnp.cumsum(jnp.array([0, *(ply.thickness for ply in plies)]))
    start = plies[0].start
    if "mould" in kind:
        starts = jnp.array([ply.start for ply in plies])
        start = jstefan.Series(jnp.repeat(tops, 2)[1:-1], jnp.repeat(starts, 2))
    wall: Any = jstefan.Temperature(
        lambda t: stack.ambient + stack.swing * jnp.sin(2 * np.pi * t / YEAR)
    )
    if "shell" in kind:
        wall = jstefan.Convection(1 / stack.resistance, stack.ambient)
    shape = (None, jstefan.Cylinder, jstefan.Sphere)[axes]
    return jstefan.solve(
        wall,
        stack.duration * POINTS,
        material=layers,
        far=jstefan.FarPhase(None, start, *([] if sign < 0 else [tops[-1]])),
        geometry=shape and shape(stack.radius, inward=sign < 0),
        scheme=scheme,
    )


def measured(kind: str, scheme: jstefan.Enthalpy, stack: Stack, levels: Any) -> tuple[Any, ...]:
    found = solved(kind, stack, scheme)
    # Traced levels make a depth that is not reached infinity, and not an exception.
    return found.ok, found.error, found.front, jax.vmap(found.time_to)(levels[None])[0]


traced = jax.jit(measured, static_argnums=0)


@functools.cache
def reference(seed: int, cells: int) -> History:
    from ..references.layer_reference import reference_front  # It needs Numba.

    return reference_front(seed, cells)


def arrivals(times: np.ndarray, front: np.ndarray, levels: np.ndarray) -> np.ndarray:
    after = np.argmax(front >= levels[:, None], axis=1)
    share = (levels - front[after - 1]) / (front[after] - front[after - 1])
    return times[after - 1] + share * (times[after] - times[after - 1])


def misses(truth: History, front: np.ndarray, reached: np.ndarray, size: float) -> dict[str, float]:
    """The largest errors: in the front over all its movement, and in a time over that time.

    If nothing melts, the front is held against `size`.
    """
    times, exact = truth
    if np.ptp(exact) == 0:
        return {"front": float(np.ptp(front) / size), "time_to": 0.0}
    moved = np.interp(times[-1] * POINTS, times, exact) - exact[0]
    return {
        "front": float(np.max(np.abs(front - front[0] - moved)) / np.ptp(exact)),
        "time_to": float(np.max(np.abs(reached / arrivals(*truth, levels_of(truth)) - 1))),
    }


def levels_of(truth: History) -> np.ndarray:
    return truth[1][0] + LEVELS * (truth[1].max() - truth[1][0])


def thinnest(seed: int) -> float:
    return min(ply.thickness for ply in stack_of(seed).plies)


def converged(seed: int) -> tuple[History, dict[str, float]]:
    """The reference, and its error: at first order, how far half the cells and steps move it."""
    for cells in 800, 1600, 3200:
        truth, (times, front) = reference(seed, cells), reference(seed, cells // 2)
        reached = arrivals(times, front, levels_of(truth)) if np.ptp(front) else LEVELS
        moves = misses(truth, np.interp(times[-1] * POINTS, times, front), reached, thinnest(seed))
        if max(moves.values()) <= 0.005:
            break
    return truth, moves | {"cells": cells}


def score(seed: int, setting: str) -> dict[str, Any]:
    scheme, kind, truth = jstefan.Enthalpy(**SETTINGS[setting]), kind_of(seed), converged(seed)[0]
    with warnings.catch_warnings(category=jstefan.AccuracyWarning, action="ignore"):
        measure = traced if "traced" in setting else measured
        ok, error, front, reached = measure(kind, scheme, stack_of(seed), levels_of(truth))
    row = {"seed": seed, "kind": kind, "setting": setting, "ok": bool(ok), "estimate": float(error)}
    return row | misses(truth, np.asarray(front), np.asarray(reached), thinnest(seed))


def convergence(seed: int) -> dict[str, float]:
    return converged(seed)[1]


def run(context: Context) -> None:
    seeds = SEEDS[:30:10] if context.quick else SEEDS
    moves = pd.DataFrame(context.sweep(convergence, seeds))
    context.table("reference", moves.quantile([0.5, 0.95, 1]).reset_index(names="quantile"))
    context.check(moves["front"].max() <= 0.01, "The reference's front has converged to 1 %.")
    settings = ["48 cells, traced"] if context.quick else SETTINGS
    rows = pd.DataFrame(context.sweep(score, [(seed, name) for name in settings for seed in seeds]))
    context.table("bodies", rows, "Synthetic bodies. The errors are against the reference.")
    passed = rows[rows["ok"]].groupby("setting")
    summary = passed[["front", "time_to"]].agg(["median", "max"])
    summary.columns = [f"{name}, {statistic}" for name, statistic in summary.columns]
    context.table(
        "summary", summary.assign(ok=passed.size()).reset_index(), "Of those that are ok."
    )
    for name, each in passed:
        tolerance = jstefan.Enthalpy(**SETTINGS[name]).tolerance
        worst = each[["front", "time_to"]].to_numpy().max()
        context.check(worst <= 3 * tolerance, f"With {name}, ok means within three tolerances.")
