"""`invert` on curved walls, with a far phase and for a signed flux, against the plain slab."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import jstefan
from experiments.harness.context import Context
from experiments.inverse.cases import SHAPES
from experiments.references.body_reference import Case, Medium, reference_front
from experiments.references.reference import Signal

TIMES, START, COLD = np.linspace(0, 1, 501), 0.3, 0.2
BODIES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "Slab": ({}, {}),
    "Pipe": ({"geometry": jstefan.Cylinder(0.5)}, {"axes": 1, "curvature": 2.0}),
    "Inside a cylinder": (
        {"geometry": jstefan.Cylinder(3.0, True)},
        {"axes": 1, "curvature": -1 / 3},
    ),
    "Far phase": ({"far": jstefan.FarPhase(None, -COLD)}, {"far": Medium()}),
}
FLUXES: dict[str, Signal] = {
    "Steady": lambda t: 1 + 0 * t,
    "Rising": lambda t: np.exp(t - 0.5),
    "Sine": SHAPES["Sine"],
    "Pulse": SHAPES["Pulse"],
}


def synthetic_front(body: str, flux: Signal, start: float = START) -> np.ndarray:
    """From the independent solver, starting with steady conduction in the layer."""
    own = BODIES[body][1]
    curvature = own.get("curvature", 1e-9)

    def profile(x: np.ndarray) -> np.ndarray:
        steady = (
            np.log((1 + curvature * start) / (1 + curvature * np.minimum(x, start))) / curvature
        )
        return np.where(x < start, flux(0.0) * steady, -COLD)

    case = Case(lambda t: (0.0, 1.0, flux(t)), front=start, start=profile, **own)
    return reference_front(case, TIMES)


def scores(body: str, name: str, seeds: int) -> dict[str, Any]:
    front, truth = synthetic_front(body, FLUXES[name]), FLUXES[name](TIMES)
    rows, early = [], TIMES <= 0.8
    for seed in range(seeds):
        noisy = front * (1 + 0.01 * np.random.default_rng(seed).standard_normal(front.size))
        with warnings.catch_warnings(action="ignore", category=jstefan.AccuracyWarning):
            found = jstefan.invert(TIMES, noisy, **BODIES[body][0])
        error = np.linalg.norm((found.flux - truth)[early]) / np.linalg.norm(truth[early])
        inside = (found.lower <= truth) & (truth <= found.upper)
        rows.append([100 * error, 100 * np.mean(inside), 100 * bool(found.ok)])
    return {"body": body, "flux": name} | dict(
        zip(("error", "covered", "ok"), np.mean(rows, axis=0), strict=True)
    )


def run(context: Context) -> None:
    jobs = [(body, name, 2 if context.quick else 6) for body in BODIES for name in FLUXES]
    found = pd.DataFrame(context.sweep(scores, jobs[:8:3] if context.quick else jobs))
    context.table("inversions", found, "Per cent. Synthetic data with 1 % noise.")
    means = found.groupby("body", sort=False)[["error", "covered", "ok"]].mean()
    context.table("bodies", means.reset_index())
    context.check((means["error"] <= 1.5 * means["error"]["Slab"]).all(), "As good as a slab.")
    context.check((means["covered"] >= 90).all(), "The bands cover 90 %.")
