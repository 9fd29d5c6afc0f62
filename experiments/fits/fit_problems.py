"""Synthetic problems for `fit`, from the independent solver: numbers, functions and forecasts."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

import jstefan
from experiments.inverse import cases, trials
from experiments.references.reference import Signal, reference

TIMES = np.linspace(0, 1, 161)
SCHEME = jstefan.Spectral(12, 1e-5, stages=3)
LAST_SEEN = 0.65
"""Where the measurements of a forecast end."""


class Problem(NamedTuple):
    model: Callable[..., Any]
    unknowns: dict[str, Any]
    observations: dict[str, Any]
    numbers: dict[str, float]
    """The true values."""
    functions: dict[str, Signal]
    front: np.ndarray


def errors(rng: np.random.Generator, correlated: bool) -> np.ndarray:
    """Of unit size. Correlated ones remember 3 to 15 samples, and may have a white part too."""
    white, shocks = rng.standard_normal(TIMES.size), rng.standard_normal(TIMES.size + 100)
    decay, share = np.exp(-1 / rng.uniform(3, 15)), rng.choice([0.6, 1]) * correlated
    slow = np.sqrt(1 - decay**2) * lfilter([1], [1, -decay], shocks)[100:]
    return np.sqrt(share) * slow + np.sqrt(1 - share) * white


def _shape(rng: np.random.Generator, tuning: bool) -> cases.Shape:
    """Constants were set on one collection of shapes, and are scored on the other."""
    names = "Late change", "Trend with a wiggle", "Weather", "Chirp"
    families = list(cases.FAMILIES.values()) if tuning else [trials.TRIALS[name] for name in names]
    return families[rng.integers(len(families))](rng)


def cooled(seed: int, correlated: bool, varying: bool, tuning: bool = False) -> Problem:
    """A wall under changing air, with its coefficient, the far side's heat and the start unknown.

    The front and the wall's temperature are measured, with gaps, up to `LAST_SEEN`.
    """
    rng = np.random.default_rng([21, seed, correlated, varying, tuning])
    knots = TIMES[::8]
    air = jstefan.Series(knots, 0.6 + 0.3 * rng.uniform(-1, 1, knots.size))
    coefficient, start = 3 * np.exp(0.4 * rng.standard_normal()), rng.uniform(0.25, 0.45)
    level, (shape, breaks) = rng.uniform(0.1, 0.3), _shape(rng, tuning)

    def drain(t: Any) -> Any:
        return level * (shape(t) if varying else 1 + 0 * t)

    truth = reference(
        lambda t: coefficient * np.interp(t, knots, air.values),
        TIMES,
        start,
        on_temperature=coefficient,
        front_flux=drain,
        breaks=[*knots, *breaks] if varying else knots,
        degree=16,
        tolerance=1e-8,
    )

    def model(coefficient: Any, drain: Any, start: Any, scheme: Any = SCHEME) -> jstefan.Solution:
        wall, initial = jstefan.Convection(coefficient, air), jstefan.Initial(start)
        return jstefan.solve(wall, TIMES, initial=initial, front_flux=drain, scheme=scheme)

    def measured(values: np.ndarray, sd: float) -> np.ndarray:
        seen = (TIMES <= LAST_SEEN) & (rng.uniform(size=TIMES.size) > 0.1)
        return np.where(seen, values + sd * rng.uniform(0.3, 1) * errors(rng, correlated), np.nan)

    unknowns = {
        "coefficient": jstefan.Unknown(2.0, positive=True),
        "drain": jstefan.UnknownSeries(0.2, 0, 1, 33, sd=0.1) if varying else jstefan.Unknown(0.2),
        "start": jstefan.Unknown(0.3, sd=0.1),
    }
    observations = {
        "front": jstefan.Front(TIMES, measured(truth.front, 0.005)),
        "wall": jstefan.Sensor(0.0, TIMES, measured(truth.wall_temperature, 0.015)),
    }
    numbers = {"coefficient": coefficient, "start": start} | ({} if varying else {"drain": level})
    functions = {"drain": drain} if varying else {}
    return Problem(model, unknowns, observations, numbers, functions, truth.front)


def heated(seed: int, correlated: bool, tuning: bool = False) -> Problem:
    """An unknown wall flux, from the front and the wall's temperature or from the front alone."""
    rng = np.random.default_rng([22, seed, correlated, tuning])
    flux, breaks = _shape(rng, tuning)
    truth = reference(flux, TIMES, 0.3, breaks=breaks, degree=16, tolerance=1e-8)

    def model(flux: Any) -> jstefan.Solution:
        return jstefan.solve(jstefan.Flux(flux), TIMES, initial=jstefan.Initial(0.3), scheme=SCHEME)

    front = truth.front + rng.uniform(0.002, 0.008) * errors(rng, correlated)
    wall = truth.wall_temperature + rng.uniform(0.01, 0.04) * errors(rng, correlated)
    # A wall that is read only at first tells next to nothing, and keeps one compiled shape.
    wall = np.where((TIMES < 0.04) | bool(seed % 2), wall, np.nan)
    observations = {"front": jstefan.Front(TIMES, front), "wall": jstefan.Sensor(0.0, TIMES, wall)}
    unknowns = {"flux": jstefan.UnknownSeries(0.7, 0, 1, 41, positive=True)}
    return Problem(model, unknowns, observations, {}, {"flux": flux}, truth.front)


def last_front(solution: jstefan.Solution) -> Any:
    return solution.front[-1]


def score(problem: Problem, method: Any = None) -> dict[str, Any]:
    """The share of the truth inside each kind of band, in per cent."""
    result = jstefan.fit(problem.model, problem.unknowns, problem.observations, method=method)

    def inside(band: Any, truth: Any) -> float:
        return 100 * float(np.mean((band.lower <= truth) & (truth <= band.upper)))

    row = {"ok": 100 * bool(result.ok), "iterations": int(result.iterations)}
    if problem.numbers:
        row["numbers"] = np.mean([inside(result[n], true) for n, true in problem.numbers.items()])
        row["forecast"] = inside(result.predict(last_front), problem.front[-1])
    for name, function in problem.functions.items():
        band, truth = result[name].at(TIMES), function(TIMES)
        row["function"] = inside(band, truth)
        row["error"] = 100 * np.linalg.norm(band.value - truth) / np.linalg.norm(truth)
        row["half-width"] = 100 * np.median(band.upper - band.lower) / 2 / truth.mean()
    return row
