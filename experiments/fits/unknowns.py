"""Gauss–Newton against Optax as the unknowns grow in number: error, time and memory."""

import functools
from typing import Any

import jax
import numpy as np
import optax
import pandas as pd

import jstefan
from experiments.harness.context import Context
from experiments.harness.timing import compiled, once, seconds
from experiments.inverse.cases import two_bumps
from experiments.references.reference import reference

METHODS = {
    "Gauss–Newton": jstefan.GaussNewton(),
    "L-BFGS": jstefan.GradientFit(band=False),
    "Adam": jstefan.GradientFit(optax.adam(0.05), band=False),
}
TIMES = np.linspace(0, 1, 201)
SCHEME = jstefan.Spectral(8, 1e-4, stages=2)


@functools.cache
def measurements() -> tuple[np.ndarray, np.ndarray]:
    truth, rng = reference(two_bumps, TIMES, 0.3), np.random.default_rng(0)
    front = truth.front + 0.003 * rng.standard_normal(TIMES.size)
    return front, truth.wall_temperature + 0.02 * rng.standard_normal(TIMES.size)


def model(flux: Any) -> jstefan.Solution:
    return jstefan.solve(jstefan.Flux(flux), TIMES, initial=jstefan.Initial(0.3), scheme=SCHEME)


def score(method: str, points: int) -> dict[str, Any]:
    def fitted(front: Any, wall: Any) -> tuple[Any, ...]:
        unknowns = {"flux": jstefan.UnknownSeries(0.7, 0, 1, points, positive=True)}
        observations = {
            "front": jstefan.Front(TIMES, front),
            "wall": jstefan.Sensor(0, TIMES, wall),
        }
        result = jstefan.fit(model, unknowns, observations, method=METHODS[method])
        return result["flux"].at(TIMES).value, result.iterations, result.ok

    call, compiling, memory = compiled(fitted, *measurements())
    results: list[Any] = []
    elapsed = once(lambda: results.append(jax.device_get(call())))
    elapsed = seconds(call) if elapsed < 2 else elapsed
    (flux, steps, ok), truth = results[0], two_bumps(TIMES)
    row = {"method": method, "unknowns": points, "ok": bool(ok), "steps": int(steps)}
    row["error, %"] = 100 * np.linalg.norm(flux - truth) / np.linalg.norm(truth)
    costs = {"s": elapsed, "ms a step": 1e3 * elapsed / steps, "MB": memory / 1e6}
    return row | costs | {"compile s": compiling}


def run(context: Context) -> None:
    sizes = (50,) if context.quick else (50, 200, 2000)
    # With 2000 unknowns, Gauss–Newton takes many minutes.
    jobs = [(name, n) for n in sizes for name in METHODS if n < 2000 or name != "Gauss–Newton"]
    table = pd.DataFrame(context.sweep(score, jobs))
    context.table("unknowns", table, "A flux with two bumps, from synthetic data.")
    errors = table.pivot(index="unknowns", columns="method", values="error, %")
    context.check(table["ok"].all(), "Every fit converges.")
    ratios = errors.div(errors["Gauss–Newton"].ffill(), axis=0)
    context.check(ratios.max(axis=None) <= 1.5, "Optax is within 1.5 times Gauss–Newton's error.")
    if not context.quick:
        costs = table[table["method"] != "Gauss–Newton"].set_index(["unknowns", "method"])
        growth = costs.loc[2000, ["ms a step", "MB"]] / costs.loc[200, ["ms a step", "MB"]]
        context.table("growth", growth.reset_index(), "From 200 to 2000 unknowns.")
        context.check(growth.max(axis=None) <= 12, "Time per step and memory grow at most 12-fold.")
