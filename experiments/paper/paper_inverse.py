"""The inverse tables and figures of Ghanmi, Mani-Aouadi and Triki, with their values beside ours.

The paper's prior is the true flux. The columns that say so reproduce it, and are no estimates.
The noise is s·(1 + σ·N(0, 1)), which the paper does not state.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.harness.context import Context
from experiments.inverse import cases
from experiments.inverse.accuracy import LEVELS, quiet_invert
from experiments.paper import paper_system

# Example, quadrature, λ, and the published relative errors in per cent at LEVELS.
TABLES = (
    ("Example 1", "gauss", 1e-3, (0.25, 0.56, 0.78, 1.24)),
    ("Example 1", "midpoint", 1e-3, (0.73, 0.86, 2.09, 2.11)),
    ("Example 2", "midpoint", 1e-2, (0.66, 0.68, 0.80, 1.02)),
    ("Example 2", "midpoint", 1e-4, (0.81, 0.94, 1.89, 2.92)),
    ("Example 3", "midpoint", 1e-3, (0.40, 1.10, 1.26, 1.24)),
)
PRINTED, ZERO, OURS = "true prior, exact ṡ", "zero prior, exact ṡ", "jstefan default"


def reproduce(name: str, rule: str, strength: float, level: float, seeds: int) -> dict[str, Any]:
    """The median errors, and the fluxes of the first seed."""
    case, exact, runs = cases.standard(name), cases.EXACT[name](), []
    for seed in range(seeds if level else 1):
        front = case.measure(level, seed)
        given = case.times, front, case.initial.front, case.initial.temperature
        told = paper_system.assemble(*given, speed=exact.speed, rule=rule)
        differenced = paper_system.assemble(*given, rule=rule)
        truth = np.asarray(exact.flux(told.times))
        ours = quiet_invert(case.times, front, initial=case.initial).flux
        runs.append(
            {
                PRINTED: paper_system.tikhonov(told, strength, truth),
                "true prior, differenced ṡ": paper_system.tikhonov(differenced, strength, truth),
                ZERO: paper_system.tikhonov(told, strength),
                OURS: np.interp(told.times, case.times, ours),
            }
        )
    norm = np.linalg.norm(truth) / 100
    errors = {
        k: np.median([np.linalg.norm(run[k] - truth) / norm for run in runs]) for k in runs[0]
    }
    return {"errors": errors, "fluxes": runs[0], "times": told.times, "truth": truth}


def draw(tables: Any, results: list[dict[str, Any]], relative: bool) -> Figure:
    figure = Figure(figsize=(10, 2.1 * len(tables) + 0.7), layout="constrained")
    grid = figure.subplots(len(tables), 3, sharex=True, sharey="row", squeeze=False)
    for index, (row, (name, rule, strength, _)) in enumerate(zip(grid, tables, strict=True)):
        for axes, column in zip(row, (PRINTED, ZERO, OURS), strict=True):
            for level, result in zip(LEVELS, results[len(LEVELS) * index :], strict=False):
                flux, truth = np.array(result["fluxes"][column]), np.array(result["truth"])
                curve = np.abs(flux / truth - 1) if relative else flux
                axes.plot(result["times"], curve, linewidth=1, label=f"{level:.0%} noise")
            if relative:
                axes.set(yscale="log", ylim=(1e-5, 3))
            else:
                axes.plot(result["times"], truth, "k--", linewidth=1, label="true flux")
            axes.set_title(column if index == 0 else "", fontsize=10)
        row[0].set_ylabel(f"{name}\n{rule}, λ = {strength:g}", fontsize=9)
    figure.suptitle(f"{'Relative error' if relative else 'Flux'} against time (synthetic data)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def run(context: Context) -> None:
    tables, seeds = (TABLES[-1:], 1) if context.quick else (TABLES, 9)
    jobs = [(*table[:3], level, seeds) for table in tables for level in LEVELS]
    results = context.sweep(reproduce, jobs)
    published = [error for table in tables for error in table[3]]
    table = pd.DataFrame(
        {"case": name, "rule": rule, "λ": strength, "noise": f"{level:.0%}", "paper": paper}
        | result["errors"]
        for (name, rule, strength, level, _), paper, result in zip(
            jobs, published, results, strict=True
        )
    )
    context.table("errors", table, f"Relative L2 error in per cent, median of {seeds} seeds.", 2)
    context.figure("paper_fluxes", draw(tables, results, relative=False))
    context.figure("paper_errors", draw(tables, results, relative=True))
    context.check(table[ZERO].min() > 10, "Without the true flux as prior the system is far off.")
    context.check(
        (table[OURS] <= table["paper"]).all(), "The default is within the paper's errors."
    )
