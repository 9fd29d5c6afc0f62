"""Parsing a single time that the user gives, such as `start` or `until`."""

import re
from dataclasses import dataclass
from datetime import date, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from jstefan._files.dates import DAY, parse_clock, parse_dates, split_stamp
from jstefan._files.numbers import match_number
from jstefan._files.output import quote
from jstefan._files.units import lookup
from jstefan._messages import InputError


@dataclass(frozen=True)
class Moment:
    """A wall-clock reading in seconds since 1970, and its offset from UTC (NaN if it has none).

    A bare year, month or day lasts `length` seconds. A time of day has a length of 0.
    """

    wall: float
    offset: float
    length: float


def parse_moment(value: Any, subject: str, order: str | None) -> Moment:
    """Parse a date, which errors call `subject`. `order` is the file's order of day and month."""
    text = value.isoformat() if isinstance(value, date) else str(value).strip()
    if match := re.fullmatch(r"([03-9]\d{3})-(\d\d-\d\d.*)", text):
        # A climate model may count its years from 1. The calendar repeats every 400 years.
        cycles, year = divmod(int(match[1]) - 2000, 400)
        near = parse_moment(f"{2000 + year}-{match[2]}", subject, order)
        return Moment(near.wall + cycles * 146_097 * DAY, near.offset, near.length)
    if match := re.fullmatch(r"([012]\d{3})(?:[-/](0?[1-9]|1[0-2]))?", text):
        first = np.datetime64(f"{match[1]}-{match[2]:0>2}" if match[2] else match[1])
        following = first + (np.timedelta64(1, "M") if match[2] else np.timedelta64(1, "Y"))
        start, end = (float(day.astype("M8[s]").astype("i8")) for day in (first, following))
        return Moment(start, np.nan, end - start)
    try:
        dates = parse_dates(np.array([text], object), order, [])
    except ValueError:
        raise InputError(
            f"{subject} {quote(text)} is ambiguous: is the day or month first? "
            "Write it as YYYY-MM-DD."
        ) from None
    if np.isnan(dates.wall[0]):
        raise InputError(
            f"{subject} {quote(text)} is not a date, but the file's times are. "
            "Write it as 2020-04-15 or 2020-04-15T12:00."
        )
    return Moment(dates.wall[0], dates.offset[0], 0.0 if split_stamp(text)[1] else DAY)


def parse_number(value: Any, subject: str, unit_seconds: float | None) -> float:
    """A number in the file's unit of time. With `unit_seconds`, `90 min` and 1:30:00 work too."""
    text = str(value).strip()
    clock = parse_clock(text)
    if clock and unit_seconds:
        return clock.seconds / unit_seconds
    match = match_number(text)
    if match and not (match["bound"] or match["group"] or re.search(r",\d{3}$", match["digits"])):
        number = float(
            f"{match['sign']}{match['digits'].replace(',', '.')}e{match['exponent'] or 0}"
        )
        if not match["unit"]:
            return number
        if unit_seconds and (unit := lookup(match["unit"], "time")):
            return number * unit.factor / unit_seconds
    raise InputError(
        f"{subject} {quote(text)} is not a plain number, but the file's times are. "
        "Give it in the unit of the time column."
    )


def timestamps(seconds: Any, zone: tzinfo | None = None) -> pd.DatetimeIndex:
    """Seconds since 1970 as dates, to the microsecond."""
    ticks = np.round(np.atleast_1d(seconds) * 1e6)
    index = pd.DatetimeIndex(
        np.where(np.isnan(ticks), -(2.0**63), ticks).astype("i8").view("M8[us]")
    )
    return index.tz_localize("UTC").tz_convert(zone) if zone else index
