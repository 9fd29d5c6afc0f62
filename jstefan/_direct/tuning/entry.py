"""The entry point of tuning: it checks the request, samples a batch, and chooses a tuner."""

import numbers
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ..._compile.tracing import is_traced
from ..._messages import InputError
from ..._problem.problem import Setup
from ..enthalpy.scheme import Enthalpy
from ..scheme import Scheme
from ..solution import Solution
from ..spectral.scheme import Spectral
from .enthalpy import tuned_enthalpy
from .request import TuningRequest
from .spectral import tuned_spectral

TUNERS: dict[type, Callable[[Any, TuningRequest], Scheme]] = {
    Spectral: tuned_spectral,
    Enthalpy: tuned_enthalpy,
}
"""The tuner of each class of scheme. Any other class, even a subclass, uses its `Scheme.tuned`."""
MEMBERS = 8
"""The most members of a batch that a scheme is tuned for."""
ROUNDING = 50
"""The least tolerance, in machine epsilons. Below it, two solves differ mostly by rounding."""


def tuned(solution: Solution, tolerance: Any) -> Scheme:
    if is_traced(solution.front, solution.status, solution._setup, tolerance):
        raise InputError(
            "The solution is traced, but a scheme fixes the shapes of arrays. Call `tuned` outside "
            "`jit`, `vmap` and `grad`, on a typical problem, and pass its scheme in."
        )
    number = np.asarray(tolerance)[()]
    if not (isinstance(number, numbers.Real) and 0 < float(number) < 1):
        raise InputError(f"`tolerance` is {tolerance!r}. Give a number between 0 and 1.")
    if not np.any(solution.ok):
        raise InputError(
            "The solution is not ok, so it cannot show what the problem needs. Cure that first. "
            + solution.messages[0]
        )
    if (tuner := TUNERS.get(type(solution.scheme))) is None:
        return solution.scheme.tuned(solution, float(number))
    request, dtype = TuningRequest(members(solution), float(number)), solution.front.dtype
    if request.tolerance < (least := ROUNDING * np.finfo(dtype).eps):
        cure = " Turn on `jax_enable_x64`." * (dtype != np.float64)
        raise request.unreachable(f"{dtype} rounds at about {least:.0e}.{cure}")
    return tuner(solution.scheme, request)


def members(solution: Solution) -> list[Setup]:
    """The problems to tune for: that of the solution, or up to `MEMBERS` of a batch.

    Among the members that are `ok`, it takes the one with the most steps, the one with the largest
    error estimate, and others spread from the thinnest layer to the thickest.
    """
    setup, shape = solution._setup.nameless(), np.shape(solution.ok)
    if not shape:
        return [setup]
    sound = np.flatnonzero(solution.ok)
    steps, error, front = (
        np.ravel(each)[sound]
        for each in (solution.steps, solution.error, np.max(np.asarray(solution.front), axis=-1))
    )
    spread = np.argsort(front)[np.linspace(0, sound.size - 1, MEMBERS - 2).round().astype(int)]
    chosen = sound[list(dict.fromkeys([steps.argmax(), error.argmax(), *spread]))]
    setup = jax.device_get(setup)
    return [
        jax.tree.map(lambda leaf, at=at: leaf[at], setup)
        for at in zip(*np.unravel_index(chosen, shape), strict=True)
    ]
