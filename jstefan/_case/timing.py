"""Chooses the times that a case runs over, from its `times`, its series or its `duration`."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from .._compile.tracing import is_traced
from .._files import Record
from .._files.channels import seconds_on
from .._messages import InputError
from .._problem.functions import Series
from .._problem.pending import is_pending, library_of
from . import clocks
from .series import time_dimension
from .tree import open_ends

if TYPE_CHECKING:
    from .statement import Statement

DRIVERS = "wall.flux", "wall.temperature", "wall.ambient", "wall.surroundings", "wall.air"
"""The paths of the series that can drive a wall."""


def _model_series(statement: "Statement") -> dict[str, Record]:
    """Each function of time in the model that is known only over its own record, by its path."""
    ends = {path: statement.select(end) for path, end in open_ends(statement.parts)}
    gridded = {
        path: clocks.grid_clock(end, path)
        for path, end in ends.items()
        if library_of(end) == "xarray" and end.ndim > 1 and time_dimension(end)
    }
    plain = {
        f"wall.{name}": clocks.bare_clock(np.unique(value.points), statement.physical)
        for name, value in vars(statement.parts["wall"]).items()
        if isinstance(value, Series) and not is_pending(value) and not is_traced(value.points)
    }
    return statement.sources | gridded | plain


def timed_records(statement: "Statement") -> list[Record]:
    """The records whose times the case takes by default.

    They are the series that drives the wall, or else the observations, or else any other series.
    """
    series = _model_series(statement)
    measured = [
        record
        for name, each in statement.measurements.items()
        if name in statement.case.observations
        for record in each.records
    ]
    driving = [series[path] for path in DRIVERS if path in series]
    return driving[:1] or measured or list(series.values())[:1]


def choose_clock(statement: "Statement") -> Record:
    """Make the case's clock, cut to the run's window and to the first measured thickness."""
    case, physical, records = statement.case, statement.physical, timed_records(statement)
    if case.times is not None:
        clock = clocks.clock_of_times(case.times, next(iter(records), None), physical)
    elif records:
        clock = clocks.spanning(records)
        if case.duration is not None and not _model_series(statement):
            # These are the observations' times, and the model is known beyond them too.
            clock = clocks.extended(clock, case.duration, physical)
    elif case.duration is None and case.until_front is None and case.until_temperature is None:
        raise InputError(
            f"A constant wall needs `duration`, such as {'36h' if physical else 1}, or "
            "`until_front`. Or give `Case.times`."
        )
    else:
        seconds, unit = clocks.duration_of(
            1.0 if case.duration is None else case.duration, physical
        )
        clock = clocks.bare_clock(np.linspace(0, seconds, clocks.POINTS), physical, unit)
    clock = clocks.resampled(clock, case.duration, case.points, physical)
    if statement.window is not None:
        record, *ends = statement.window
        span = dataclasses.replace(record, times=np.array(ends))
        clock = clocks.within(clock, *seconds_on(clock, span))
    front = statement.front_measurement
    if front is not None and not (statement.start_is_given or statement.has_water):
        # The model starts where the thickness is first known.
        known = seconds_on(clock, front.records[0])
        known = known[(known >= clock.times[0] - 1e-6) & (known < clock.times[-1])]
        if known.size:
            statement.starts_late = known[0] > clock.times[0] + 1e-6
            clock = clocks.within(clock, known[0], np.inf)
    return clock


def is_open_ended(statement: "Statement") -> bool:
    """Whether only `until_front` or `until_temperature` says how long to solve."""
    case = statement.case
    return case.times is None and case.duration is None and not timed_records(statement)
