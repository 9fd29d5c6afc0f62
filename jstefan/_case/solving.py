"""Solves a case, over its times or until the front or a temperature reaches a given value."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._direct.solution import Solution
from .._direct.solve import prepared, refined_solution
from .._files import Record
from .._files.units import Unit
from .._fitting.observations import Front
from .._fitting.unknowns import Unknown
from .._messages import InputError
from .clocks import bare_clock
from .context import Context
from .statement import Statement
from .timing import is_open_ended
from .tree import open_ends
from .wording import amount

if TYPE_CHECKING:
    from .case import Case

TRIES, SEARCH, ROUNDS = 10, 513, 3
"""Limits of the search for an event.

A run with no given end is lengthened at most `TRIES` times. The crossing of a temperature is
bracketed among `SEARCH` times, and the bracket is narrowed `ROUNDS` times.
"""
_UNITS = Unit("d", 86_400.0), Unit("h", 3600.0), Unit("min", 60.0), Unit("s", 1.0)
Crossing = Callable[[Solution], tuple[float | None, str]]
"""Returns the time of the event, or else None and a message on how far the solution got."""


def solve_case(case: "Case") -> Solution:
    """Solve with the guess of each unknown. The context's `details` is the `Statement`."""
    statement = Statement(case, "fit" if _leans_on_observations(case) else "solve")
    if statement.grids:
        raise InputError(
            f"`{next(iter(statement.grids))}` has dimensions besides time. Select one cell, or "
            "solve them all with `case.map`."
        )
    keywords, clock = statement.at_guesses(), statement.clock

    def run(times: np.ndarray) -> Solution:
        return refined_solution(*prepared(times=times, scheme=statement.scheme, **keywords))

    if case.until_front is not None and case.until_temperature is not None:
        raise InputError("Give one of `until_front` and `until_temperature`.")
    if case.until_front is not None:
        clock = _clock_until(statement, run, case.until_front, _front_crossing(statement))
    elif case.until_temperature is not None:
        depth, degrees = case.until_temperature
        clock = _clock_until(
            statement, run, depth, _temperature_crossing(depth, degrees, statement)
        )
    notes = list(statement.notes)
    if statement.unknowns:
        notes.append(f"Solved with the guesses of {', '.join(statement.unknowns)}.")
    return run(clock.times)._with_context(Context(clock, tuple(notes), None, statement))


def _leans_on_observations(case: "Case") -> bool:
    """Whether the start or the guesses must come from the observations, as they do in a fit."""
    if not case.observations or case.wall is None or case.by is not None:
        return False
    has_front = any(isinstance(each, Front) for each in case.observations.values())
    unstarted = has_front and getattr(case.initial, "front", None) is None
    return unstarted or any(isinstance(end, Unknown | str) for _, end in open_ends(case.parts))


def _front_crossing(statement: Statement) -> Crossing:
    thickness: Any = statement.case.until_front
    unit = "m" * statement.physical

    def crossing(solution: Solution) -> tuple[float | None, str]:
        front = np.asarray(solution._progress)
        if front[0] == thickness:
            raise InputError("The layer starts at `until_front`. Give another thickness.")
        if np.nanmin(front) <= thickness <= np.nanmax(front) * (1 + 1e-9):
            return float(solution.time_to(min(thickness, np.nanmax(front)))), ""
        return None, (
            f"The front does not get to {amount(thickness, unit)}{{}}: it ends at "
            f"{amount(front[-1], unit)}."
        )

    return crossing


def _temperature_crossing(depth: float, degrees: float, statement: Statement) -> Crossing:
    metres, unit = ("m", "°C") if statement.physical else ("", "")

    def crossing(solution: Solution) -> tuple[float | None, str]:
        low, high = np.asarray(solution.times)[[0, -1]]
        side = None
        for _ in range(ROUNDS):
            times = np.linspace(low, high, SEARCH)
            excess = np.asarray(solution.temperature(depth, times)) - degrees
            if (side := np.sign(excess[0]) if side is None else side) == 0:
                raise InputError("That depth starts at `until_temperature`. Give another.")
            if not (passed := side * excess <= 0).any():
                return None, (
                    f"At {amount(depth, metres)} the temperature does not get to "
                    f"{amount(degrees, unit)}{{}}: it ends at {amount(excess[-1] + degrees, unit)}."
                )
            after = max(int(np.argmax(passed)), 1)
            low, high = times[after - 1 : after + 1]
        return float(high), ""

    return crossing


def _clock_until(
    statement: Statement, run: Callable[[np.ndarray], Solution], depth: float, crossing: Crossing
) -> Record:
    """The statement's clock, ending at an event that happens `depth` from the wall.

    If the case gives no period, the first try lasts for the diffusion time depth²/α, and each
    further try six times as long.
    """
    clock, material, open_ended = statement.clock, statement.material, is_open_ended(statement)
    if depth > statement.extent * (1 + 1e-9):
        name = "until_temperature" if statement.case.until_front is None else "until_front"
        raise InputError(
            f"`{name}` is beyond the far end or the centre, at "
            f"{amount(statement.extent, 'm' * statement.physical)}. Give a distance from the wall, "
            "with its unit."
        )
    times = clock.times
    if open_ended:
        diffusivity = float(material.diffusivity) if material else 1.0
        least = 1e-6 if depth else min(statement.extent, 0.1) / 10
        times = np.linspace(0, max(depth, least) ** 2 / diffusivity, times.size)
    for _ in range(TRIES if open_ended else 1):
        time, shortfall = crossing(run(times))
        if time is not None:
            break
        times = 6 * times
    else:
        span = "" if open_ended else " within the period"
        raise InputError(f"{shortfall.format(span)} Give a longer period, or a stronger wall.")
    if open_ended and time < times[-1] / 8:
        # A scheme with fixed steps resolves an early event poorly.
        time = crossing(run(times * 2 * time / times[-1]))[0] or time
    if not open_ended:
        times = np.append(times[times < time - 1e-9 * (time - times[0])], time)
        return dataclasses.replace(clock, times=times, values=times)
    shown = next((each for each in _UNITS if time >= 2 * each.factor), _UNITS[-1])
    times = np.linspace(0, time, times.size)
    return bare_clock(times, statement.physical, shown if statement.physical else None)
