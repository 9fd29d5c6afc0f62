"""The general path against the independent solver, over geometry, phases, walls and properties."""

import random
import warnings
from typing import Any

import numpy as np
import pandas as pd

import jstefan
from experiments.direct.body_problems import KINDS, TIMES, Kind, problem
from experiments.harness.context import Context
from experiments.references.body_reference import reference_front

SEEDS = 4


def compare(shape: str, phases: str, wall: str, varies: bool, seed: int) -> dict[str, Any]:
    kind = Kind(shape, phases, wall, varies)
    arguments, case = problem(kind, seed)
    with warnings.catch_warnings(action="ignore", category=jstefan.AccuracyWarning):
        found = jstefan.solve(**arguments)
    row = kind._asdict() | {"seed": seed, "ok": bool(found.ok)}
    try:
        truth = reference_front(case, TIMES)
    except RuntimeError:
        return row | {"error": None}
    # A front that never starts is compared with a thickness that would be negligible.
    error = np.nanmax(np.abs(found.front - truth)) / max(np.nanmax(truth), 0.02)
    return row | {"error": float(error)}


def run(context: Context) -> None:
    kinds = random.Random(2).sample(KINDS, 1 if context.quick else 25)
    found = pd.DataFrame(context.sweep(compare, [(*k, n) for k in kinds for n in range(SEEDS)]))
    context.table("problems", found, "The front's largest difference, over its greatest thickness.")
    context.check(found["error"][found["ok"]].max() <= 1e-5, "What is ok agrees to 1e-5.")
    context.check(found["error"].isna().mean() <= 0.03, "The reference solves nearly all.")
    context.check(found["ok"].mean() >= 0.98, "At least 98 % are ok.")
