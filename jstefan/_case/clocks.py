"""The clock of a case: the times at which results are reported, and how to label them.

A clock is a `Record` whose `times` are in seconds. With dates, they count from the clock's own
first time. With numbers, they keep the user's zero.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._files import Record
from .._files.channels import seconds_on
from .._files.moments import parse_moment
from .._files.output import quote
from .._files.series import record_of
from .._files.units import Unit
from .._messages import InputError
from .._problem.arrays import as_axis, require_sorted
from .._problem.pending import is_dated, library_of
from .quantities import SI, split_quantity
from .series import index_of, seconds_of, time_dimension
from .wording import moment

POINTS, MOST_POINTS = 201, 1_000_000


def clock_on(base: Record, times: np.ndarray) -> Record:
    """Make the clock of `times`, which are in seconds on the clock of `base`."""
    if base.dated:
        origin, times = base.labels(times[0]), times - times[0]
    else:
        origin, times = 0.0, times + base.origin * base.time_factor  # type: ignore[operator]
    names = "time_unit", "time_factor", "time_columns", "column", "calendar"
    return Record(times, times, origin, **{name: getattr(base, name) for name in names})


def bare_clock(times: np.ndarray, physical: bool, unit: Unit | None = None) -> Record:
    """Make a clock with no dates. `times` are in seconds, and are labelled in `unit`."""
    unit = unit or (Unit("s", 1.0) if physical else SI)
    return Record(times, times, 0.0, time_unit=unit.name or None, time_factor=unit.factor)


def spanning(records: Sequence[Record]) -> Record:
    """Make the clock of the union of the records' times."""
    times = np.concatenate([seconds_on(records[0], each) for each in records])
    return clock_on(records[0], np.unique(times))


def clock_of_times(times: Any, base: Record | None, physical: bool) -> Record:
    """Make the clock of the `times` that the user gave.

    `base` is a series of the case, if it has any. The clock takes its unit of time, or its calendar
    and time zone.
    """
    if library_of(times) == "xarray" and not is_dated(times) and "units" in times.attrs:
        times = times.rename(None).assign_coords({times.dims[0]: times.variable})
        own = grid_clock(times.rename({times.dims[0]: "time"}), "times")
        return clock_on(own, own.times)
    if not is_dated(times):
        if base is not None and base.dated:
            raise InputError(
                f"`times` are numbers, but {quote(base.column)} has dates. Give dates or "
                "timedeltas, or leave `times` out."
            )
        factor = 1.0 if base is None else base.time_factor
        unit = None if base is None else Unit(base.time_unit or "", factor)
        return bare_clock(as_axis(times, "times") * factor, physical, unit)
    index = index_of(times, "times")
    if base is not None:
        return clock_on(base, as_axis(seconds_of(base, index, "times"), "times"))
    own = record_of(pd.Series(np.arange(index.size, dtype=float), index), "flux", "times")
    if own.dropped:
        raise InputError("`times` has a missing date. Remove it.")
    require_sorted(own.times[np.argsort(own.values)], "times")
    return clock_on(own, own.times)


def duration_of(value: Any, physical: bool) -> tuple[float, Unit | None]:
    """Return a duration in seconds, and the unit in which it was written, if any."""
    if isinstance(value, str):
        count, unit = split_quantity(value, "duration", "time", physical)
    else:
        count, unit = (pd.Timedelta(value).total_seconds() if is_dated(value) else value), None
    seconds = float(count) * (unit.factor if unit else 1.0)
    if not 0 < seconds < np.inf:
        raise InputError(f"`duration` is {count:g}. Give a positive time.")
    return seconds, unit


def resampled(clock: Record, duration: Any, points: int | None, physical: bool) -> Record:
    """Cut the clock to `duration`, and space `points` times evenly over it. Either may be None."""
    times = clock.times
    if duration is not None:
        seconds = duration_of(duration, physical)[0]
        end, slack = times[0] + seconds, 1e-12 * seconds
        if end > times[-1] + slack:
            raise InputError(
                "`duration` is longer than the record of the times or of a series that drives the "
                "model. Shorten it, leave it out, or extend that record."
            )
        times = np.append(times[times < end - slack], min(end, times[-1]))
    if points is not None:
        if not (isinstance(points, int) and 2 <= points <= MOST_POINTS):
            raise InputError(f"`points` is {points}. Give 2 to {MOST_POINTS:,}.")
        times = np.linspace(times[0], times[-1], points)
    return clock_on(clock, times)


def extended(clock: Record, duration: Any, physical: bool) -> Record:
    """Continue the clock at its mean spacing, or a wider one, until it lasts for `duration`."""
    times, end = clock.times, clock.times[0] + duration_of(duration, physical)[0]
    if end <= times[-1]:
        return clock
    spacing = max(np.ptp(times) / max(times.size - 1, 1), (end - times[-1]) / POINTS)
    count = max(round((end - times[-1]) / spacing), 1)
    return clock_on(clock, np.append(times, np.linspace(times[-1], end, count + 1)[1:]))


def within(clock: Record, start: float, end: float) -> Record:
    """The part of `clock` from `start` to `end`, which become its first and last times."""
    times = clock.times
    start, end = max(start, times[0]), min(end, times[-1])
    if not start < end:
        raise InputError("The wall is not known at the times of the measurements. Check the dates.")
    return clock_on(clock, np.concatenate([[start], times[(times > start) & (times < end)], [end]]))


def forecast_time(value: Any, clock: Record) -> float:
    """The time on `clock`, in seconds, at which the fit ends and the forecast begins.

    A date with no time of day means the end of that day.
    """
    after = clock.seconds(value, flag="`forecast_after`")
    if clock.dated and not hasattr(value, "hour"):
        after += max(parse_moment(value, "`forecast_after`", None).length - 1e-3, 0)
    first, last = clock.times[[0, -1]]
    if not first < after < last:
        raise InputError(
            f"`forecast_after` {quote(value)} is outside the period, {moment(first, clock)} to "
            f"{moment(last, clock)}. Give a time within it: a forecast runs as far as the wall is "
            "known."
        )
    return after


def with_users_zero(record: Record) -> Record:
    """Return `record` with its times counted as a clock's are: see the module's docstring."""
    clock = clock_on(record, record.times)
    return dataclasses.replace(record, times=clock.times, origin=clock.origin)


def grid_clock(array: Any, path: str) -> Record:
    """A record of a gridded array's times. Its values are their indices along the time axis."""
    axis = array[time_dimension(array)].reset_coords(drop=True)
    order = axis.copy(data=np.arange(axis.size, dtype=float)).rename(array.name or path)
    order.attrs, order.encoding = {}, {}
    return record_of(order, "flux", path)
