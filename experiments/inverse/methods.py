"""Linear against optimisation: error, coverage, time and memory of each method on the same data."""

import functools
import time
from typing import Any

import jax
import numpy as np
import optax
import pandas as pd
from matplotlib.figure import Figure

import jstefan
from experiments.harness.context import Context
from experiments.harness.timing import compiled
from experiments.inverse import cases

METHODS = {
    "GaussNewton": jstefan.GaussNewton(),
    "GradientFit, L-BFGS": jstefan.GradientFit(),
    "GradientFit, Adam": jstefan.GradientFit(optax.adam(0.05)),
    "Tikhonov": jstefan.Tikhonov(),
    **{f"Tikhonov, {rule}": jstefan.Tikhonov(rule) for rule in ("discrepancy", "gcv", "l-curve")},
}


def inverter(method: str) -> Any:
    """Every shape starts from a linear profile, so its slope is all that changes."""

    def invert(times: Any, front: Any, slope: Any) -> jstefan.Estimate:
        initial = jstefan.Initial(0.3, lambda x: slope * (0.3 - x))
        return jstefan.invert(times, front, initial=initial, method=METHODS[method])

    return invert


@functools.cache
def program(method: str, samples: int) -> tuple[Any, float, int]:
    case = cases.standard("Sine", samples)
    return compiled(inverter(method), case.times, case.front, case.flux[0])


def score(method: str, name: str, level: float, samples: int, seeds: int) -> dict[str, Any]:
    (invert, compiling, memory), case, runs = (
        program(method, samples),
        cases.standard(name, samples),
        [],
    )
    for seed in range(seeds):
        start = time.perf_counter()
        estimate = jax.device_get(invert(case.times, case.measure(level, seed), case.flux[0]))
        covered = np.mean((estimate.lower <= case.flux) & (case.flux <= estimate.upper))
        runs.append((case.error(estimate.flux), time.perf_counter() - start, covered, estimate.ok))
    (error, seconds), (covered, ok) = np.median(runs, 0)[:2], np.mean(runs, 0)[2:]
    row = {"method": method, "case": name, "noise": f"{level:.0%}", "samples": samples}
    quality = {"error": error, "coverage": 100 * covered, "ok": 100 * ok}
    return row | quality | {"ms": 1e3 * seconds, "compile s": compiling, "MB": memory / 1e6}


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(12, 3.9), layout="constrained")
    shown = table[(table["noise"] == "1%") & (table["samples"] == 1001)].groupby("case", sort=False)
    for axes, (name, rows) in zip(np.ravel(figure.subplots(1, len(shown))), shown, strict=True):
        for row, marker in zip(rows.itertuples(), "osD^vPX", strict=False):
            axes.plot(row.ms, row.error, marker, label=row.method)
        axes.set(title=name, xlabel="Run time (ms)", ylabel="Flux error (%)", xlim=(0, None))
        axes.set_ylim(0, 1.15 * rows["error"].max())
    figure.suptitle("1001 synthetic samples with 1 % noise")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def run(context: Context) -> None:
    if context.quick:
        jobs = [("Tikhonov", name, 0.01, 1001, 3) for name in cases.SHAPES]
    else:
        jobs = [
            (method, name, level, samples, 5)
            for method in METHODS
            for samples in ((1001, 51) if method in ("GaussNewton", "Tikhonov") else (1001,))
            for level in (0.01, 0.05)
            for name in (*cases.SHAPES, "Two bumps")
        ]
    table = pd.DataFrame(context.sweep(score, jobs))
    context.table("all", table)
    table["data"] = table["case"] + ", " + table["noise"] + ", " + table["samples"].astype(str)
    errors = table.pivot_table("error", "data", "method", sort=False).reset_index()
    context.table("errors", errors, "Relative L2 error in per cent over the first 80 %.", 2)
    costs = {"coverage": "mean", "ok": "mean", "ms": "median", "compile s": "max", "MB": "max"}
    large = table[table["samples"] == 1001]
    context.table("costs", large.groupby("method", sort=False).agg(costs).reset_index(), digits=3)
    context.figure("methods", draw(table))
    if not context.quick:
        ratios = errors.filter(like="GradientFit").div(errors["GaussNewton"], axis=0)
        context.check(
            ratios.max(axis=None) <= 1.5, "Optax is within 1.5 times the default's error."
        )
    linear = large[(large["method"] == "Tikhonov") & (large["noise"] == "1%")]
    linear = linear[linear["case"].isin(cases.SHAPES)]
    context.check(linear["error"].max() < 7, "Tikhonov is within 7 % on every shape at 1 % noise.")
    context.check(linear["coverage"].mean() > 85, "Its band holds the true flux.")
