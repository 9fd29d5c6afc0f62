"""Synthetic inverse problems. Their fronts come from exact solutions or the independent solver."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np
from scipy.signal import lfilter

import jstefan
from experiments.references.reference import Signal, reference
from jstefan import examples


@dataclasses.dataclass(frozen=True)
class Case:
    name: str
    times: np.ndarray
    front: np.ndarray
    flux: np.ndarray
    initial: jstefan.Initial
    scored: float = 1.0
    """The leading fraction of the record over which the error is taken."""

    def measure(self, level: float, seed: int) -> np.ndarray:
        """The front with the noise s·(1 + level·N(0, 1))."""
        return self.front * (
            1 + level * np.random.default_rng(seed).standard_normal(self.front.size)
        )

    def error(self, flux: np.ndarray) -> float:
        """The relative L2 error of an estimate, in per cent."""
        part = self.times <= self.scored * self.times[-1]
        difference = np.asarray(flux)[part] - self.flux[part]
        return float(100 * np.linalg.norm(difference) / np.linalg.norm(self.flux[part]))


def sampled(initial: jstefan.Initial, points: int = 41) -> jstefan.Initial:
    """With the temperature as a `Series`, as it would be measured."""
    x = np.linspace(0, initial.front, points)
    return jstefan.Initial(initial.front, jstefan.Series(x, initial.temperature(x)))


def exact(example: examples.Example, samples: int) -> Case:
    times = np.linspace(0, 1, samples)
    front, flux = np.asarray(example.front(times)), np.asarray(example.flux(times))
    return Case(example.name, times, front, flux, example.initial)


def simulated(
    name: str,
    flux: Signal,
    times: np.ndarray,
    front: float = 0.3,
    breaks: Sequence[float] = (),
    first_flux: float | None = None,
) -> Case:
    """From the linear profile of `first_flux`, by default the flux at the start."""
    slope = float(flux(0.0)) if first_flux is None else first_flux

    def profile(x: np.ndarray) -> np.ndarray:
        return slope * (front - x)

    truth = reference(flux, times, front, profile, breaks=breaks, degree=20, tolerance=1e-9)
    return Case(name, times, truth.front, flux(times), jstefan.Initial(front, profile), 0.8)


SHAPES: dict[str, Signal] = {
    "Sine": lambda t: 1 + 0.5 * np.sin(2 * np.pi * t),
    "Pulse": lambda t: 0.5 + 1.5 * np.exp(-(((t - 0.4) / 0.12) ** 2)),
    "Step": lambda t: np.where(t < 0.5, 1.5, 0.5),
}


def two_bumps(t: np.ndarray) -> np.ndarray:
    return 0.5 + 1.2 * np.exp(-(((t - 0.25) / 0.08) ** 2)) + 0.8 * np.exp(-(((t - 0.6) / 0.1) ** 2))


EXACT = {
    "Example 1": examples.example_1,
    "Example 2": examples.example_2,
    "Example 3": examples.example_3,
}
STANDARD = (*EXACT, *SHAPES)


@functools.cache
def standard(name: str, samples: int = 1001) -> Case:
    if name in EXACT:
        return exact(EXACT[name](), samples)
    flux = two_bumps if name == "Two bumps" else SHAPES[name]
    return simulated(name, flux, np.linspace(0, 1, samples), breaks=[0.5])


def _switched(cycles: int) -> tuple[Signal, np.ndarray]:
    moments = np.arange(1, 2 * cycles) / (2 * cycles) + 3e-4
    return lambda t: np.where(np.searchsorted(moments, t) % 2, 0.0, 0.6), moments


def _weather() -> tuple[Signal, np.ndarray]:
    knots, shocks = np.linspace(0, 1, 121), np.random.default_rng(0).normal(0, 0.25, 121)
    values = 0.3 * np.exp(lfilter([1], [1, -0.85], shocks))
    return lambda t: np.interp(t, knots, values), knots


RESTLESS: dict[str, tuple[Signal, Sequence[float] | np.ndarray]] = {
    **{
        f"{n} smooth cycles": (lambda t, n=n: 0.3 + 0.2 * np.sin(2 * np.pi * n * t), ())
        for n in (8, 30)
    },
    **{f"On and off {n} times": _switched(n) for n in (3, 8)},
    "Weather, 120 random levels": _weather(),
}


@functools.cache
def restless(name: str) -> Case:
    """A flux with fine detail, under a layer thin enough to let some of it through."""
    flux, breaks = RESTLESS[name]
    return simulated(name, flux, np.linspace(0, 1, 1001), 0.03, list(breaks))


Shape = tuple[Signal, Sequence[float]]
Family = Callable[[np.random.Generator], Shape]


def _wave(rng: np.random.Generator) -> Shape:
    depth, cycles, phase = rng.uniform(0.1, 0.7), rng.uniform(0.5, 4), rng.uniform(0, 2 * np.pi)
    return lambda t: 1 + depth * np.sin(2 * np.pi * cycles * t + phase), ()


def _pulse(rng: np.random.Generator) -> Shape:
    height, centre, width = rng.uniform(0.5, 3), rng.uniform(0.15, 0.8), rng.uniform(0.05, 0.25)
    return lambda t: 0.6 * (1 + height * np.exp(-(((t - centre) / width) ** 2))), ()


def _steps(rng: np.random.Generator) -> Shape:
    moments = np.sort(rng.uniform(0.1, 0.85, rng.integers(1, 4)))
    levels = rng.uniform(0.2, 1.8, moments.size + 1)
    return lambda t: levels[np.searchsorted(moments, t, side="right")], moments


def _ramps(rng: np.random.Generator) -> Shape:
    corners = np.concatenate([[0], np.sort(rng.uniform(0.1, 0.9, rng.integers(0, 4))), [1]])
    levels = rng.uniform(0.3, 1.7, corners.size)
    return lambda t: np.interp(t, corners, levels), corners


def _relaxation(rng: np.random.Generator) -> Shape:
    first, rate = rng.uniform(0.2, 3), rng.uniform(1, 12)
    return lambda t: 0.8 * (1 + (first - 1) * np.exp(-rate * t)), ()


def _power(rng: np.random.Generator) -> Shape:
    age, exponent = rng.uniform(0.05, 1), rng.uniform(-1, 1)
    return lambda t: ((t + age) / (0.5 + age)) ** exponent, ()


FAMILIES: dict[str, Family] = {
    "wave": _wave,
    "pulse": _pulse,
    "steps": _steps,
    "ramps": _ramps,
    "relaxation": _relaxation,
    "power": _power,
}


def _fast_wave(rng: np.random.Generator) -> Shape:
    depth, cycles, phase = rng.uniform(0.2, 1), rng.uniform(4, 14), rng.uniform(0, 2 * np.pi)
    return lambda t: 1 + depth * np.sin(2 * np.pi * cycles * t + phase), ()


def _telegraph(rng: np.random.Generator) -> Shape:
    moments = np.sort(rng.uniform(0, 1, rng.integers(5, 25)))
    levels = np.array([1.5, rng.uniform(0, 1)])
    return lambda t: levels[np.searchsorted(moments, t) % 2], moments


def _bursts(rng: np.random.Generator) -> Shape:
    centres, width = rng.uniform(0, 1, rng.integers(3, 12)), rng.uniform(0.01, 0.04)
    return lambda t: 0.4 + sum(1.5 * np.exp(-(((t - c) / width) ** 2)) for c in centres), centres


FAST_FAMILIES: dict[str, Family] = {
    "fast wave": _fast_wave,
    "telegraph": _telegraph,
    "bursts": _bursts,
}


def fast_problem(seed: int) -> tuple[Case, np.ndarray]:
    """A flux with fine detail under a layer that lets some of it through, and its noisy front."""
    rng = np.random.default_rng([8, seed])
    name = list(FAST_FAMILIES)[seed % len(FAST_FAMILIES)]
    shape, breaks = FAST_FAMILIES[name](rng)
    level, times = rng.uniform(0.2, 1), np.linspace(0, 1, rng.integers(200, 1000))
    case = simulated(name, lambda t: level * shape(t), times, rng.uniform(0.02, 0.3), list(breaks))
    return case, case.measure(10 ** rng.uniform(-3, -1.8), seed)


def random_problem(seed: int) -> tuple[Case, np.ndarray, jstefan.Initial]:
    """A case, its noisy front, and what the inversion is told of the start."""
    rng = np.random.default_rng([7, seed])
    name = list(FAMILIES)[seed % len(FAMILIES)]
    shape, breaks = FAMILIES[name](rng)
    duration = 10 ** rng.uniform(-0.5, 0.7)
    level = 10 ** rng.uniform(-0.6, 0.2) / np.sqrt(duration)
    front = rng.choice([0, 1, 1, 1, 1]) * rng.uniform(0.05, 0.7) * np.sqrt(duration)
    count = round(8 * 125 ** rng.uniform())
    inner = (
        np.linspace(0, 1, count)[1:-1]
        if rng.uniform() < 0.7
        else np.sort(rng.uniform(size=count - 2))
    )
    times = duration * np.concatenate([[0], inner, [1]])
    switched = rng.uniform() < 0.25
    case = simulated(
        name,
        lambda t: level * shape(t / duration),
        times,
        front,
        [duration * moment for moment in breaks],
        level * rng.choice([0, 0.5, 1.5]) if switched else None,
    )
    scale = case.front if rng.uniform() < 0.5 else case.front.mean()
    noise = 10 ** rng.uniform(-2.7, -1.3) * scale * rng.standard_normal(count)
    told = [case.initial, case.initial, jstefan.Initial(front), jstefan.Initial()][rng.integers(4)]
    return case, case.front + noise, told
