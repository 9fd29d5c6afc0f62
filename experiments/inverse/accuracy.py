"""How accurate the inversion is, whether its band holds, and how much the data could give."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jstefan
from experiments.harness.context import Context
from experiments.inverse import cases, trials

LEVELS = (0.0, 0.01, 0.03, 0.05)
# What each flux is in an estimator that is told its form and h(0), with its true parameters.
FORMS: dict[str, tuple[Callable[..., Any], list[float]]] = {
    "Sine": (
        lambda p, t: 1 + p[0] * (jnp.sin(p[1] * t + p[2]) - jnp.sin(p[2])),
        [0.5, 2 * np.pi, 0.0],
    ),
    "Pulse": (lambda p, t: 0.5 + p[0] * jnp.exp(-(((t - p[1]) / p[2]) ** 2)), [1.5, 0.4, 0.12]),
}


def quiet_invert(*arguments: Any, **options: Any) -> jstefan.Estimate:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jstefan.AccuracyWarning)
        return jax.device_get(jstefan.invert(*arguments, **options))


def errors(variant: str, name: str, seeds: int) -> dict[str, Any]:
    case, float32 = cases.standard(name), variant == "float32"
    row: dict[str, Any] = {"variant": variant, "case": name}
    initial = case.initial if variant == "exact start" else cases.sampled(case.initial)
    for level in LEVELS:
        fronts = [case.measure(level, seed) for seed in range(seeds if level else 1)]
        with jax.enable_x64(not float32):
            fluxes = [quiet_invert(case.times, front, initial=initial).flux for front in fronts]
        row[f"{level:.0%}"] = np.median([case.error(flux) for flux in fluxes])
    return row


def coverage(family: str, seed: int) -> dict[str, Any]:
    """Of a family of `trials`, or of the "random" or "fast" problems, which set the constants."""
    if family == "random":
        case, front, told = cases.random_problem(seed)
        told = cases.sampled(told) if told.temperature and told.front else told
    else:
        case, front = cases.fast_problem(seed) if family == "fast" else trials.trial(family, seed)
        told = cases.sampled(case.initial)
    estimate = quiet_invert(case.times, front, initial=told)
    inside = 100.0 * ((estimate.lower <= case.flux) & (case.flux <= estimate.upper))
    curves = {
        "inside": inside,
        "half-width": 50 * (estimate.upper - estimate.lower) / case.flux.mean(),
    }
    sides = np.where(case.times <= estimate.resolved_until, "before", "after")
    parts = pd.DataFrame(curves).groupby(sides).agg({"inside": "mean", "half-width": "median"})
    scores = {f"{name} {side}": value for (name, side), value in parts.unstack().items()}
    return {"family": family, **scores, "ok": 100 * int(estimate.ok)}


def fine_detail(resolution: int, name: str) -> dict[str, Any]:
    case, method = cases.restless(name), jstefan.GaussNewton(resolution=resolution)
    row: dict[str, Any] = {"resolution": resolution, "case": name}
    start, fronts = cases.sampled(case.initial), [case.measure(0.01, seed) for seed in range(5)]
    runs = [quiet_invert(case.times, front, initial=start, method=method) for front in fronts]
    inside = [(run.lower <= case.flux + 1e-3) & (case.flux <= run.upper) for run in runs]
    return row | {
        "error": np.median([case.error(run.flux) for run in runs]),
        "coverage": 100 * np.mean(inside),
        "warned": sum(not run.ok for run in runs),
    }


def from_the_front_alone(name: str) -> dict[str, Any]:
    """At 1 % noise with nothing told of the start: the error over 80 % and all of the record."""
    case = cases.standard(name)
    fluxes = [quiet_invert(case.times, case.measure(0.01, seed)).flux for seed in range(20)]
    parts = {f"{part:.0%}": dataclasses.replace(case, scored=part) for part in (0.8, 1.0)}
    return {"case": name} | {
        label: np.median([part.error(flux) for flux in fluxes]) for label, part in parts.items()
    }


def bound(name: str) -> dict[str, Any]:
    """The median error at the Cramér–Rao bound, for an estimator told the flux's form."""
    case = cases.standard(name)
    if name == "Step":
        truth = jnp.array([0.5, 0.5])

        def wall(p: Any) -> Any:
            return jstefan.Series(jnp.array([0, p[0], p[0], 1]), jnp.array([1.5, 1.5, p[1], p[1]]))

        def flux(p: Any) -> Any:
            return np.where(case.times < p[0], 1.5, p[1])
    else:
        form, truth = FORMS[name][0], jnp.array(FORMS[name][1])

        def wall(p: Any) -> Any:
            return lambda t: form(p, t)

        def flux(p: Any) -> Any:
            return form(p, case.times)

    def front(p: Any) -> Any:
        return jstefan.solve(jstefan.Flux(wall(p)), case.times, initial=case.initial).front

    gain = np.linalg.pinv(jax.jacfwd(front)(truth) / case.front[:, None])
    draws = np.random.default_rng(0).standard_normal((1000, case.times.size)) @ gain.T
    return {"case": name} | {
        f"{level:.0%}": np.median([case.error(flux(np.asarray(truth) + level * d)) for d in draws])
        for level in LEVELS[1:]
    }


def run(context: Context) -> None:
    names, seeds = (["Example 3"], 5) if context.quick else (cases.STANDARD, 20)
    variants = ["exact start"]
    if not context.quick:
        variants += ["sampled start", "float32"]
    table = pd.DataFrame(
        context.sweep(errors, [(variant, name, seeds) for variant in variants for name in names])
    )
    caption = f"Relative L2 error in per cent, median of {seeds} seeds, synthetic data."
    context.table("errors", table, caption, digits=2)
    third = table[(table["case"] == "Example 3") & (table["variant"] != "float32")]
    context.check(third["0%"].max() < 0.2, "Noise-free Example 3 is within 0.2 %.")
    context.check(third["5%"].max() < 1.24, "Example 3 at 5 % noise is within the paper's error.")
    if context.quick:
        return

    caption = "From the front alone at 1 % noise: error in per cent over so much of the record."
    context.table("front_alone", context.sweep(from_the_front_alone, names), caption, digits=2)
    counts = dict.fromkeys(trials.TRIALS, 25) | {"Late change": 100, "random": 120, "fast": 30}
    problems = [(name, seed) for name in counts for seed in range(counts[name])]
    how = {
        f"{name} {side}": average
        for name, average in (("inside", "mean"), ("half-width", "median"))
        for side in ("before", "after")
    }
    found = pd.DataFrame(context.sweep(coverage, problems))
    found = found.groupby("family", sort=False).agg(how | {"ok": "mean"})
    caption = "Per cent of the true flux inside the band, and half-width over the mean flux."
    context.table("coverage", found.reset_index(), caption)
    named = found.loc[list(trials.TRIALS)[:3]]
    context.check(named[list(how)[:2]].min(axis=None) >= 90, "The band covers at least 90 %.")
    context.check(named["half-width before"].iloc[0] <= 20, "It is narrow before a late change.")
    jobs = [(resolution, name) for resolution in (56, 240) for name in cases.RESTLESS]
    caption = "Fluxes with fine detail: error and coverage in per cent, and warnings in 5 seeds."
    context.table("fine_detail", context.sweep(fine_detail, jobs), caption, digits=2)
    caption = "Median error in per cent at the Cramér–Rao bound."
    context.table("bounds", context.sweep(bound, cases.SHAPES), caption, digits=2)
