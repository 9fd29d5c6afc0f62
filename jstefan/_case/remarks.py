"""The notes of any result: physics that the model leaves out, and how a case read its input."""

from typing import Any

import numpy as np

from .._compile.tracing import is_traced
from .._fitting.findings import solutions
from .boxes import is_boxed
from .convection import buoyancy_notes, convection_notes
from .floating import outdoor_notes
from .wording import amount, duration, length, moment, number

NO_SCATTER = 3e-5
"""Noise below this share of the thickness counts as none.

It is a few times the least noise that `invert` estimates.
"""


def notes(result: Any) -> list[str]:
    """The notes of a solution, an estimate or a fit. A batch or a traced result has none."""
    context = result._context
    if is_traced(result) or np.ndim(result.ok):
        return []
    given, clock = ([], None) if context is None else (list(context.notes), context.clock)
    if is_boxed(result):
        own = [
            note
            for each in solutions(getattr(result, "solution", result))
            for note in solution_notes(each, clock)
        ]
    elif hasattr(result, "comparisons"):
        own = [] if context else [n for each in solutions(result.solution) for n in each.notes]
        own += minima_notes(result)
    elif hasattr(result, "measured"):
        own = estimate_notes(result, context and context.details)
    else:
        own = solution_notes(result, clock)
    return list(dict.fromkeys(given + own))


def solution_notes(solution: Any, clock: Any = None) -> list[str]:
    times, held, found = np.asarray(solution.times), float(solution.time_held), []
    freezes = solution.material is not None and solution.material.freezing
    if held > 0:
        found.append(
            "The wall was held at the melting point for "
            f"{duration(held, solution.material is not None)}, "
            f"{number(100 * held / np.ptp(times), 2)} % of the time. Any growth that the weather "
            "would undo in that time is not modelled."
            + " To melt the top, give `ablation=True`, or `Weather` for ice."
            * freezes
        )
    found += outdoor_notes(solution)
    if solution._setup.buoyancy is not None:
        return found + buoyancy_notes(solution)
    return found + _convection(solution, clock, solution.wall_temperature)


def minima_notes(fit: Any) -> list[str]:
    """A note if restarts found a second minimum that fits about as well as the first."""
    names = " and ".join(f"`{name}`" for name in fit.names if fit._widened.get(name, False))
    if not names:
        return []
    return [
        f"Other values of {names} explain the data about as well, at a second minimum. "
        "The unknowns' bands span both minima, but those of curves and forecasts describe only "
        "the best. More kinds of observation, such as the snow's depth or the dates of ice-on, "
        "can tell them apart."
    ]


def estimate_notes(estimate: Any, inversion: Any) -> list[str]:
    """Notes on convection and noise. `inversion` is the estimate's `Inversion`, or None."""
    record, noise = inversion and inversion.record, float(estimate.noise)
    trusted = np.asarray(estimate.times) <= float(estimate.plausible_until) * (1 + 1e-12)
    found = _convection(estimate, record, np.where(trusted, estimate.wall_temperature, np.nan))
    if estimate.noise_assumed:
        text = length(noise, record) if record else amount(noise, "m" * bool(estimate.material))
        found.append(
            f"There are too few samples to estimate the noise, so the band assumes {text}. "
            "Give `noise` if you know it."
        )
    front = np.asarray(estimate.measured)
    # The floor of the estimated noise rises with the square root of the number of samples.
    least = NO_SCATTER * np.mean(np.abs(front)) * np.sqrt(max(front.size / 1000, 1))
    if inversion and inversion.estimates_noise and estimate.material and noise < least:
        found.append(
            "The record has next to no scatter, so it is computed or heavily smoothed, and the "
            "band covers no measurement error. Give the instrument's `noise`, or 0 for a "
            "computed record."
        )
    return found


def _convection(result: Any, clock: Any, wall_temperature: Any) -> list[str]:
    times = np.asarray(result.times)

    def label(index: int) -> str:
        return moment(times[index], clock) if clock else amount(times[index], "s")

    return convection_notes(result.material, result.front, wall_temperature, label)
