"""The benchmark's problems, in a form that NumPy, JAX and Numba can all evaluate."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy.signal import lfilter

from experiments.references.reference import reference
from jstefan import Flux, Initial, Series, examples

TIMES = np.linspace(0, 1, 11)


class Problem(NamedTuple):
    """h = decay/√(t + 1/4), or h = level + swing·sin³ 4πt, from a matching profile."""

    name: str
    decay: float
    level: float
    swing: float
    front: float

    target = 1e-8
    """The front error at which the solvers are compared."""
    begins = 0.0
    """When the peers start."""
    breaks = None

    def flux(self, t: Any, xp: Any = np) -> Any:
        if self.decay:
            return self.decay / xp.sqrt(t + 0.25)
        return self.level + self.swing * xp.sin(4 * np.pi * t) ** 3

    def stretched(self, t: Any, stretch: Any, xp: Any) -> Any:
        """The flux of the same solution with lengths times `stretch`, and times its square."""
        return self.flux(t / stretch**2, xp) / stretch

    def profile(self, x: Any) -> Any:
        start = examples.example_3() if self.decay else examples.example_2(self.front)
        return start.temperature(x, 0.0)

    def stated(self, stretch: Any) -> tuple[Flux, Initial]:
        """As jstefan is given it."""
        wall = Flux(lambda t: self.stretched(t, stretch, jnp))
        return wall, Initial(stretch * self.front, lambda x: self.profile(x / stretch))

    def exact(self) -> np.ndarray | None:
        return np.sqrt(TIMES + 0.25) if self.decay else None


class FromZero(Problem):
    """s = t. The peers cannot start from nothing, and are given the exact state just after."""

    begins = 1e-4

    def flux(self, t: Any, xp: Any = np) -> Any:
        return xp.exp(t)

    def profile(self, x: Any) -> Any:
        return examples.direct_example().temperature(x, self.front)

    def stated(self, stretch: Any) -> tuple[Flux, Initial]:
        return super().stated(stretch)[0], Initial(0.0)

    def exact(self) -> np.ndarray:
        return TIMES


class Measured(Problem):
    """Synthetic weather over a thin layer: 1001 values, each close to the one before."""

    target = 1e-6
    breaks = np.linspace(0, 1, 1001)
    values = np.exp(lfilter([1], [1, -0.98], np.random.default_rng(0).normal(0, 0.06, 1001)))

    def flux(self, t: Any, xp: Any = np) -> Any:
        return self.level * xp.interp(t, self.breaks, self.values)

    def profile(self, x: Any) -> Any:
        return self.flux(0.0) * (self.front - x)

    def stated(self, stretch: Any) -> tuple[Flux, Initial]:
        series = Series(self.breaks * stretch**2, self.flux(self.breaks) / stretch)
        return Flux(series), Initial(stretch * self.front)


EXAMPLE_3 = Problem("Example 3", np.exp(0.25) / 2, 0.0, 0.0, 0.5)
OSCILLATING = Problem("Oscillating flux", 0.0, np.exp(0.3), 0.8, 0.3)
FROM_ZERO = FromZero("From zero", 0.0, 0.0, 0.0, FromZero.begins)
MEASURED = Measured("A long Series", 0.0, 0.3, 0.0, 0.02)


@functools.cache
def truth(problem: Problem) -> np.ndarray:
    if (exact := problem.exact()) is not None:
        return exact
    breaks, tolerance = ((), 1e-13) if problem.breaks is None else (problem.breaks, 1e-11)
    start = problem.front, problem.profile
    return reference(problem.flux, TIMES, *start, breaks=breaks, tolerance=tolerance).front


def error(problem: Problem, front: Any) -> float:
    """The largest relative error of the front at `TIMES`, after the first."""
    errors = np.asarray(front)[1:] / truth(problem)[1:] - 1
    return float(np.nan_to_num(np.max(np.abs(errors)), nan=np.inf))
