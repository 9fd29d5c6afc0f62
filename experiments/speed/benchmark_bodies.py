"""Two phases against SciPy and against one phase, each at its cheapest for an error of 1e-6."""

import functools
import itertools
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

import jstefan
from experiments.harness.context import Context
from experiments.harness.timing import compiled, seconds
from experiments.references.body_reference import Case, Medium, reference_front
from experiments.speed.peers.problem import TIMES
from experiments.speed.peers.two_phases import scipy_from_nothing, scipy_two_phases, swinging
from jstefan import examples

TARGET = 1e-6
TWO, ONE, SCIPY = "jstefan, two phases", "jstefan, one phase", "SciPy"
SMOOTH, FROM_NOTHING = "Wang and Perdikaris", "A swinging wall, from nothing"


@functools.cache
def swinging_front(far: bool) -> np.ndarray:
    beyond = {"far": Medium(), "start": lambda x: 0 * x - 1} if far else {}
    return reference_front(Case(lambda t: (1, 0, swinging(t)), **beyond), TIMES)


def measure(problem: str, solver: str, setting: list[Any]) -> dict[str, Any]:
    """Each problem has a twin with one phase, under the same kind of wall."""
    if problem == SMOOTH:
        exact = examples.example_2() if solver == ONE else examples.wang_perdikaris()
        truth, wall = TIMES + 0.5, exact.wall_temperature
        body = {"initial": exact.initial, **exact.setting}
    else:
        truth, wall = swinging_front(solver != ONE), functools.partial(swinging, numbers=jnp)
        body = {} if solver == ONE else {"far": jstefan.FarPhase(None, -1.0)}
    if solver in (TWO, ONE):
        scheme = jstefan.Spectral(**dict(zip(("modes", "stages", "steps"), setting, strict=False)))

        def front(wall: Any, body: dict[str, Any]) -> Any:
            return jstefan.solve(wall, TIMES, **body, scheme=scheme).front

        call = compiled(front, jstefan.Temperature(wall), body)[0]
    else:
        call = (scipy_two_phases if problem == SMOOTH else scipy_from_nothing)(*setting)
    error = float(np.max(np.abs(call() - truth)[1:]) / truth[-1])
    row = {"problem": problem, "solver": solver, "setting": setting}
    return row | {"error": error, "ms": 1e3 * seconds(call, 0.2)}


def run(context: Context) -> None:
    product = itertools.product
    settings = {
        (SMOOTH, SCIPY): product(("LSODA", "Radau"), (6, 7, 8), (1e-5, 1e-6, 1e-7)),
        (SMOOTH, TWO): ([], [6, 5, 4], [9, 5, 3], [9, 6, 2]),
        (SMOOTH, ONE): ([], [6, 5, 3]),
        (FROM_NOTHING, SCIPY): product((8, 10), (20, 26, 32), (4.0, 6.0), (1e-6, 1e-7)),
        (FROM_NOTHING, TWO): ([], [21, 5, 11], [24, 5, 11], [24, 6, 8]),
        (FROM_NOTHING, ONE): ([], [8, 5, 10]),
    }
    tried = [(*pair, list(each)) for pair, choices in settings.items() for each in choices]
    table = pd.DataFrame(context.sweep(measure, tried))
    context.table("all", table)
    best = table[table["error"] <= TARGET].sort_values("ms").drop_duplicates(["problem", "solver"])
    context.table("cheapest", best, f"The cheapest settings that reach a front error of {TARGET}.")
    context.check(len(best) == len(settings), "Every solver reaches 1e-6.")
