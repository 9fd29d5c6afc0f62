"""The direct solver against its peers: error against time, alone and in a batch."""

import functools
import itertools
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jstefan
from experiments.harness.context import Context
from experiments.harness.timing import compiled, seconds
from experiments.speed.peers.chebyshev import diffrax_solver, scipy_solver
from experiments.speed.peers.problem import (
    EXAMPLE_3,
    FROM_ZERO,
    MEASURED,
    OSCILLATING,
    TIMES,
    Problem,
    error,
)

BATCH = 1000
STIFF = FROM_ZERO, MEASURED
PROBLEMS = {problem.name: problem for problem in (EXAMPLE_3, OSCILLATING, *STIFF)}
FIXED, DEFAULT, LIMIT = "jstefan, fixed steps", "jstefan, default", "our scheme in Numba"
SCIPY = ("SciPy LSODA", "SciPy Radau")


def settings(problem: Problem, quick: bool) -> list[tuple[str, list[Any]]]:
    """Every solver and setting to try: each gets the cheapest that reaches an error."""
    if problem in STIFF:
        return stiff_settings(problem)
    easy = problem is EXAMPLE_3
    degrees = (5, 7, 8, 9) if easy else (7, 10, 13, 15)
    tolerances = 1e-5, 1e-7, 1e-8, 1e-9, 3e-10, 1e-10, 1e-11
    # Modes, stages, steps and grading.
    if easy:
        fixed = [(4, 3, 3, 1.5), (5, 3, 10, 1), (6, 3, 20, 1), (6, 4, 10, 1), (7, 6, 5, 1.8)]
    else:
        fixed = [(5, 3, 10, 1), (7, 4, 20, 1), (10, 4, 40, 1), (10, 5, 30, 1), (12, 6, 20, 1)]
    diffrax = [
        ("Tsit5", degrees[k], tol) for k, tol in ((0, 1e-5), (2, 1e-7), (2, 1e-8), (3, 1e-9))
    ]
    diffrax += [(name, degrees[2], 1e-8) for name in ("Bosh3", "Dopri8", "Kvaerno5")]
    if quick:
        return [(SCIPY[0], [9, 1e-10]), (FIXED, [6, 4, 10, 1]), (DEFAULT, [])]
    return [
        *((name, [*rest]) for name, *rest in itertools.product(SCIPY, degrees, tolerances)),
        *(("Diffrax", [*setting]) for setting in diffrax),
        *(("explicit scheme in Numba", [cells]) for cells in (10, 40, 160, 640)),
        *((name, [*setting]) for name in (FIXED, LIMIT) for setting in fixed),
        (DEFAULT, []),
    ]


def stiff_settings(problem: Problem) -> list[tuple[str, list[Any]]]:
    if problem is FROM_ZERO:
        degrees, tolerances = (7, 9), (1e-9, 1e-10, 1e-11)
        fixed = [(6, 5, 4, 1), (7, 6, 3, 1), (8, 6, 5, 1)]
    else:
        degrees, tolerances = (5, 8), (1e-7, 1e-8, 1e-9)
        fixed = [(4, 2, 1000, 1), (6, 3, 1000, 1)]
    return [
        *((SCIPY[0], [*rest]) for rest in itertools.product(degrees, tolerances)),
        (SCIPY[1], [degrees[1], 10 * tolerances[0]]),
        *(("Diffrax", ["Kvaerno5", degree, 10 * tolerances[0]]) for degree in degrees),
        ("Diffrax", ["Tsit5", degrees[0], 10 * tolerances[0]]),
        *((FIXED, [*setting]) for setting in fixed),
        (DEFAULT, []),
    ]


def traceable(problem: Problem, solver: str, setting: list[Any]) -> Callable[[Any], Any]:
    """The front as a function of the problem's stretch."""
    if solver == "Diffrax":
        return diffrax_solver(problem, *setting)
    names = "modes", "stages", "steps", "grading"
    scheme = jstefan.Spectral(**dict(zip(names, setting, strict=False)))

    def front(stretch: Any) -> Any:
        wall, initial = problem.stated(stretch)
        return jstefan.solve(wall, TIMES, initial=initial, scheme=scheme).front

    return front


def measure(name: str, solver: str, setting: list[Any]) -> dict[str, Any]:
    problem, start = PROBLEMS[name], time.perf_counter()
    if solver in SCIPY:
        call = scipy_solver(problem, solver.split()[1], *setting)
    elif solver == LIMIT:
        from experiments.speed.peers.limit import limit_solver

        call = limit_solver(problem, *setting)
    elif "Numba" in solver:
        from experiments.speed.peers.explicit import explicit_solver

        call = explicit_solver(problem, *setting)
    else:
        call = compiled(traceable(problem, solver, setting), 1.0)[0]
    reached, first = error(problem, call()), time.perf_counter() - start
    warm = seconds(call, 0.2)
    row = {"problem": name, "solver": solver, "setting": setting, "error": reached}
    return row | {"ms": 1e3 * warm, "compile s": max(first - warm, 0)}


def in_batch(name: str, solver: str, setting: list[Any]) -> float:
    """Milliseconds for each member. The members are the problem stretched by up to 10 %."""
    solve = jax.vmap(traceable(PROBLEMS[name], solver, setting))
    return 1e3 * seconds(compiled(solve, np.linspace(1, 1.1, BATCH))[0]) / BATCH


def against_the_default(solver: str, setting: list[Any]) -> dict[str, Any]:
    """How many times longer the default takes on Example 3. The two are timed in turn."""
    row: dict[str, Any] = {"solver": solver, "setting": setting}
    pair = [traceable(EXAMPLE_3, *each) for each in ((DEFAULT, []), (solver, setting))]
    stretches = np.linspace(1, 1.1, BATCH)
    ways = {
        "alone": [compiled(each, 1.0)[0] for each in pair],
        "in vmap": [compiled(jax.vmap(each), stretches)[0] for each in pair],
        "in batch": [functools.partial(jstefan.batch(each), stretches) for each in pair],
    }
    for way, calls in ways.items():
        rounds = [[seconds(call, 0.05) for call in calls] for _ in range(3)]
        default, other = 1e3 * np.min(rounds, axis=0) / (1 if way == "alone" else BATCH)
        row |= {f"default ms {way}": default, f"ms {way}": other, f"ratio {way}": default / other}
    return row


def empty() -> float:
    """Milliseconds for a call that computes nothing: no solver in JAX can be faster."""
    return 1e3 * seconds(compiled(lambda value: value + 1, 1.0)[0])


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(10, 8), layout="constrained")
    solvers = sorted(set(table["solver"]))
    problems = table.groupby("problem", sort=False)
    for axes, (name, rows) in zip(
        np.ravel(figure.subplots(*(min(len(problems), 2),) * 2)), problems, strict=True
    ):
        for solver, points in rows.sort_values("error").groupby("solver"):
            cheapest = points[points["ms"] <= points["ms"].cummin()]
            style = {"label": solver, "markersize": 4, "color": f"C{solvers.index(solver)}"}
            axes.loglog(cheapest["ms"], cheapest["error"], "o-", **style)
        axes.axhline(PROBLEMS[name].target, color="grey", linewidth=0.7)
        axes.set(title=name, xlabel="Time for one solve (ms)", ylabel="Relative front error")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def run(context: Context) -> None:
    problems = [EXAMPLE_3] if context.quick else PROBLEMS.values()
    tried = [(p.name, *choice) for p in problems for choice in settings(p, context.quick)]
    table = pd.DataFrame(context.sweep(measure, tried))
    context.table("all", table)
    context.figure("benchmark", draw(table))

    targets = table["problem"].map(lambda name: PROBLEMS[name].target)
    reached = table[table["error"] <= targets].sort_values(["problem", "ms"])
    # The cheapest setting alone need not be the cheapest in a batch, so the best two are tried.
    finalists = reached.groupby(["problem", "solver"]).head(2).copy()
    finalists["ms in a batch"] = [
        context.step(in_batch, row.problem, row.solver, row.setting)
        if row.solver in (FIXED, DEFAULT, "Diffrax") and PROBLEMS[row.problem] not in STIFF
        else row.ms
        for row in finalists.itertuples()
    ]
    batched = finalists.groupby(["problem", "solver"])["ms in a batch"].transform("min")
    best = finalists.assign(**{"ms in a batch": batched}).drop_duplicates(["problem", "solver"])
    caption = (
        "The cheapest settings that reach each problem's front error. A solver that cannot batch, "
        "and any on a stiff problem, is called once for each member. "
        f"An empty jitted call takes {context.step(empty):.3f} ms."
    )
    context.table("cheapest", best, caption)
    context.check({FIXED, DEFAULT, SCIPY[0]} <= set(best["solver"]), "The solvers reach 1e-8.")
    if not context.quick:
        tuned = best[(best["problem"] == EXAMPLE_3.name) & (best["solver"] == "Diffrax")]
        others = [(FIXED, [6, 4, 10, 1]), ("Diffrax", tuned["setting"].iloc[0])]
        context.table("default", context.sweep(against_the_default, others))
