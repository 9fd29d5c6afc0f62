"""The calendars of the CF conventions, and times that count from a reference date.

A calendar is named as cftime names it. None is the Gregorian calendar of pandas and NumPy.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jstefan._files import units
from jstefan._files.dates import DAY, ZONES
from jstefan._files.output import quote
from jstefan._messages import InputError

_GREGORIAN = "proleptic_gregorian"
_NAMES = {
    **dict.fromkeys(("", "standard", "gregorian", "utc", "tai"), "standard"),
    **dict.fromkeys(("noleap", "no_leap", "365_day"), "noleap"),
    **dict.fromkeys(("all_leap", "366_day"), "all_leap"),
    **{name: name for name in (_GREGORIAN, "julian", "360_day")},
}
_EPOCH = "seconds since 1970-01-01"
_REFORM = -12_219_292_800.0  # 15 October 1582, before which the standard calendar is Julian.
_FIRST, _LAST = -62_135_596_800.0, 253_402_300_800.0  # The years 1 to 9999, which Python can name.
_SINCE = re.compile(
    r"(?P<unit>\w+)\s+since\s+(?P<year>-?\d{1,4})(?:-(?P<month>\d\d?)(?:-(?P<day>\d\d?))?)?"
    r"(?:[ T_]+(?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r"\s*(?P<zone>[a-z]+)?\s*(?:(?P<sign>[-+]|(?<=\s))(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)
_FINE = {"microseconds": 1e-6, "nanoseconds": 1e-9}
# Days that a calendar lacks are squeezed a millionfold into the last half second of their month.
_CORNER, _SQUEEZE = 0.5, 1e-6


@dataclass(frozen=True)
class Instants:
    """Seconds since 1970 in `calendar`, in UTC. They are NaN where the time is missing."""

    ticks: np.ndarray
    calendar: str | None = None


def decode(values: np.ndarray, unit: str, calendar: str) -> Instants | None:
    """The dates of numbers in a `unit` such as "days since 2020-01-01", or None if not dates."""
    import cftime

    name, match = _NAMES.get(calendar.lower()), _SINCE.fullmatch(unit)
    if name is None or match is None:
        return None
    step = _step(match["unit"].lower(), name)
    zone = (match["zone"] or "UTC").upper()
    if step is None or zone not in ZONES:
        return None
    offset = 3600.0 * ZONES[zone]
    if match["hours"]:
        offset = 3600.0 * int(match["hours"]) + 60 * int(match["minutes"] or 0)
        offset *= -1 if match["sign"] == "-" else 1
    try:
        day = cftime.datetime(
            int(match["year"]), int(match["month"] or 1), int(match["day"] or 1), calendar=name
        )
    except ValueError:
        raise InputError(
            f"The times count {quote(unit)}, but the {name} calendar has no such date. "
            "Correct the file's units or its calendar."
        ) from None
    hour, minute, second = (float(match[part] or 0) for part in ("hour", "minute", "second"))
    start = _midnight(day) + 3600 * hour + 60 * minute + second - offset
    ticks = np.round(start + np.asarray(values, float) * step, 3)
    if np.any(np.abs(ticks) > 2 * _LAST):
        return None
    instants = _instants(ticks, name)
    known = ticks[~np.isnan(ticks)]
    ends = relabel(np.sort(known)[[0, -1]] if known.size else known, instants.calendar, None)
    return instants if np.all((ends >= _FIRST) & (ends < _LAST)) else None


def _step(unit: str, calendar: str) -> float | None:
    """The seconds in `unit`. Months and years have one length only in a model's calendar."""
    if unit.removesuffix("s") == "month":
        return 30 * DAY if calendar == "360_day" else None
    if unit.removesuffix("s") in ("year", "yr", "common_year"):
        return {"360_day": 360 * DAY, "noleap": 365 * DAY, "all_leap": 366 * DAY}.get(calendar)
    known = units.lookup(unit, "time")
    return known.factor if known else _FINE.get(unit)


def _instants(ticks: np.ndarray, calendar: str) -> Instants:
    ordinary = calendar == _GREGORIAN or (calendar == "standard" and not np.any(ticks < _REFORM))
    return Instants(ticks, None if ordinary else calendar)


def _midnight(day: Any) -> float:
    """Seconds since 1970, in the day's own calendar."""
    import cftime

    return (day.toordinal() - cftime.datetime(1970, 1, 1, calendar=day.calendar).toordinal()) * DAY


def from_cftime(dates: Sequence[Any]) -> Instants:
    """The instants of cftime's dates, which share one calendar."""
    ticks = [
        _midnight(date) + 3600 * date.hour + 60 * date.minute + date.second + date.microsecond / 1e6
        for date in dates
    ]
    return _instants(np.array(ticks), _NAMES[dates[0].calendar])


def to_cftime(instants: Instants) -> np.ndarray:
    """The instants as cftime dates. No instant may be missing."""
    import cftime

    micro = np.round(instants.ticks * 1e3).astype("i8") * 1000
    return np.asarray(cftime.num2date(micro, "micro" + _EPOCH, instants.calendar or _GREGORIAN))


def relabel(ticks: Any, source: str | None, target: str | None) -> np.ndarray:
    """Convert seconds since 1970 from one calendar to another, keeping dates and clock times.

    A day that `target` lacks, such as 30 February, is squeezed into the very end of its month. That
    keeps the times in order, and converting back recovers the day.
    """
    ticks = np.array(ticks, float)
    known = np.isfinite(ticks)
    if source == target or not known.any():
        return ticks
    import cftime

    source, target = source or _GREGORIAN, target or _GREGORIAN
    days, codes = np.unique(np.floor(ticks[known] / DAY) * DAY, return_inverse=True)
    months = [(d.year, d.month) for d in np.asarray(cftime.num2date(days, _EPOCH, source))]

    def edges(year: int, month: int) -> list[float]:
        firsts = (year, month, 1), (year + month // 12, month % 12 + 1, 1)
        return [
            _midnight(cftime.datetime(*first, calendar=calendar))
            for calendar in (source, target)
            for first in firsts
        ]

    by_month = {month: edges(*month) for month in set(months)}
    start, end, new_start, new_end = np.array([by_month[month] for month in months])[codes].T
    within, length, room = ticks[known] - start, end - start, new_end - new_start
    squeezed = room - _CORNER + (within - room) * _SQUEEZE
    widened = length + np.round((within - length + _CORNER) / _SQUEEZE)
    was_squeezed = (within >= length - _CORNER) & (widened < room)
    ticks[known] = new_start + np.select(
        [within >= room, was_squeezed], [squeezed, widened], within
    )
    return ticks
