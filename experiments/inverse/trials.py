"""Random fluxes on which the band is scored. Its constants were set on `cases.FAMILIES`."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from experiments.inverse.cases import Case, Shape, simulated
from experiments.references.reference import Signal

TIMES = np.linspace(0, 1, 1001)


def _trend(rng: np.random.Generator) -> Signal:
    """Steady, exponential or 1/√t."""
    kind, rate, age = rng.integers(3), rng.uniform(-1, 1), rng.uniform(0.1, 0.5)
    return lambda t: (1 + 0 * t, np.exp(rate * (t - 0.5)), np.sqrt((0.4 + age) / (t + age)))[kind]


def _late_change(rng: np.random.Generator) -> Shape:
    trend, moment = _trend(rng), rng.uniform(0.6, 1)
    size, span = rng.choice([-1, 1]) * rng.uniform(0.2, 0.7), rng.choice([1e-9, 0.05, 0.15])
    return (
        lambda t: trend(t) * (1 + size * np.clip((t - moment) / span, 0, 1)),
        [moment, moment + span] if span > 0.01 else [moment],
    )


def _wiggle(rng: np.random.Generator) -> Shape:
    trend, depth = _trend(rng), rng.uniform(0.03, 0.1)
    cycles, phase = rng.uniform(1, 12), rng.uniform(0, 2 * np.pi)
    return lambda t: trend(t) * (1 + depth * np.sin(2 * np.pi * cycles * t + phase)), ()


def _heater(rng: np.random.Generator) -> Shape:
    duty, phase, level = rng.uniform(0.35, 0.65), rng.uniform(0, 0.3), rng.uniform(0.6, 2)
    offs = (np.arange(8) + duty - phase) / 8
    moments = np.sort(np.append(offs, (np.arange(1, 9) - phase) / 8))
    low = rng.choice([0, 0, 0.3])
    return lambda t: level * np.where(np.searchsorted(moments, t) % 2, low, 1), moments


def _weather(rng: np.random.Generator) -> Shape:
    knots, memory = np.linspace(0, 1, 61), rng.uniform(0.6, 0.95)
    shocks = rng.normal(0, rng.uniform(0.15, 0.5) * np.sqrt(1 - memory**2), 161)
    values = np.exp(lfilter([1], [1, -memory], shocks)[100:])
    return lambda t: np.interp(t, knots, values), knots


def _chirp(rng: np.random.Generator) -> Shape:
    depth, cycles = rng.uniform(0.2, 0.6), rng.uniform(2, 6)
    return lambda t: 1 + depth * np.sin(2 * np.pi * cycles * t**2), ()


TRIALS: dict[str, Callable[[np.random.Generator], Shape]] = {
    "Late change": _late_change,
    "Trend with a wiggle": _wiggle,
    "Heater cycled 8 times": _heater,
    "Weather": _weather,
    "Chirp": _chirp,
}


def trial(name: str, seed: int) -> tuple[Case, np.ndarray]:
    """A case under a layer that starts at 0.4 (heaters: 0.03 to 0.4), and its 1 % noisy front."""
    rng = np.random.default_rng([11, list(TRIALS).index(name), seed])
    flux, breaks = TRIALS[name](rng)
    front = rng.choice([0.03, 0.1, 0.4]) if name.startswith("Heater") else 0.4
    case = simulated(name, flux, TIMES, front, list(breaks))
    return case, case.measure(0.01, seed)
