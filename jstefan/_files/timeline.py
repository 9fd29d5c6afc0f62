"""Parsing the time of every row: dates, clock readings or numbers, in one column or several."""

import re
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from jstefan._files import units, vocabulary
from jstefan._files.calendars import relabel
from jstefan._files.dated import (
    PART_SECONDS,
    dates_from_parts,
    dates_in,
    holds_dates,
    hours_of_logger,
    in_utc,
    is_gap,
    numbers_in,
    seconds_of_day,
)
from jstefan._files.dates import DAY, Dates, parse_clock
from jstefan._files.moments import parse_moment, parse_number, timestamps
from jstefan._files.numbers import CellStatus
from jstefan._files.options import Options
from jstefan._files.output import quote
from jstefan._files.table import Table
from jstefan._files.units import Unit
from jstefan._messages import InputError

_SECOND, _HOUR = Unit("s", 1.0), Unit("h", 3600.0)
_PERIODS: dict[str | None, float] = dict.fromkeys(("day", "doy"), 366 * DAY)


@dataclass
class Timeline:
    """The time of every row of a table.

    `ticks` are seconds since 1970 for dates, and otherwise the file's numbers in `unit`. They are
    NaN where the time is unknown, and `status` says why. `wall` is set for dates only. It has the
    local wall-clock readings, which differ from `ticks` by the time zone's offset.
    """

    ticks: np.ndarray
    status: np.ndarray
    unit: Unit | None
    wall: np.ndarray | None = None
    zone: tzinfo | None = None
    order: str | None = None
    period: float | None = None
    """The seconds after which a clock, or a count of days, may start again."""
    calendar: str | None = None
    """The model's calendar in which `ticks` count. `wall` always has Gregorian labels."""

    def dates(self, ticks: Any) -> pd.DatetimeIndex:
        return timestamps(relabel(ticks, self.calendar, None), self.zone)

    @property
    def tick_seconds(self) -> float:
        return self.unit.factor if self.unit and self.wall is None else 1.0

    def label(self, row: int) -> str:
        if self.wall is None:
            return f"{self.ticks[row]:.10g}"
        return timestamps(self.wall[row])[0].isoformat().removesuffix("T00:00:00")

    def beyond(self, bound: Any, setting: str) -> np.ndarray:
        """A mask of the rows before `bound` if `setting` is "start", or else after it."""
        if self.wall is None:
            times, length = self.ticks, 0.0
            edge = parse_number(bound, f"`{setting}`", self.unit.factor if self.unit else None)
        else:
            moment = parse_moment(bound, f"`{setting}`", self.order)
            times, edge, length = self.wall, moment.wall, moment.length
            if self.zone and not np.isnan(moment.offset):
                times, edge = relabel(self.ticks, self.calendar, None), edge - moment.offset
        if setting == "start":
            return times < edge
        return times >= edge + length if length else times > edge


def read_timeline(table: Table, columns: list[int], options: Options) -> Timeline:
    name = table.names[columns[0]]
    cells = table.column(columns[0])
    parts = {vocabulary.date_part(table.names[j]): j for j in columns}
    if 1 < len(columns) == len(parts) and parts.keys() <= PART_SECONDS.keys():
        return _from_counts(table, {str(part): j for part, j in parts.items()}, options)
    decoded = table.instants.get(columns[0]) if len(columns) == 1 else None
    calendar = decoded.calendar if decoded else None
    if decoded:
        labels = relabel(decoded.ticks, calendar, None)
        dates = Dates(labels, np.full(len(labels), np.nan), "ymd")
    elif len(columns) > 1:
        dates = dates_from_parts(table, columns, options)
    elif holds_dates(table, columns[0], options):
        dates = dates_in(table, columns[0], options)
    elif table.kinds[columns[0]] == "clock":
        return _from_clocks(name, cells, options)
    else:
        return _from_numbers(table, columns[0], options)
    if not options.physical:
        raise units.needs_material(f"Column {quote(name)} holds dates")
    status = _status(table, columns, dates.wall, options)
    ticks, wall, zone = in_utc(table, columns, dates, options.zone)
    unit = units.from_flag(options.time_unit, "time") if options.time_unit else _SECOND
    if decoded and calendar:
        ticks = decoded.ticks
        table.notes.append(f"Time passes as in the file's {calendar} calendar.")
    order = options.date_order or _proven(cells, dates)
    return Timeline(ticks, status, unit, wall, zone, order, calendar=calendar)


def _proven(cells: np.ndarray, dates: Dates) -> str | None:
    """The column's order of day and month, if it is one that `start` and `until` should follow."""
    spelled = (re.match(r"\d\d?[-/.]\d\d?[-/.]\d", cell) for cell in cells[:50])
    return dates.order if any(spelled) else None


def _from_numbers(table: Table, column: int, options: Options) -> Timeline:
    name = table.names[column]
    if units.counts_degree_days(name):
        raise InputError(
            f"Column {quote(name)} counts degree-days, which is not a time. Give `time` a column "
            "of dates or of elapsed time."
        )
    numbers = numbers_in(table, column, options)
    status = np.where(numbers.status == CellStatus.CENSORED, CellStatus.UNREADABLE, numbers.status)
    stated = units.in_header(name, "time")
    in_cells = {units.lookup(text, "time") for text in set(numbers.units) - {""}}
    if None in in_cells or len(in_cells | ({stated} - {None})) > 1:
        raise InputError(f"Column {quote(name)} mixes units. Write all times in one unit.")
    stated = stated or next(iter(in_cells), None)
    if not options.physical:
        if stated and not units.is_unit(name):
            raise units.needs_material(f"Column {quote(name)} is in {stated.name}")
        return Timeline(numbers.values, status, None)
    if stated is None and vocabulary.date_part(name) == "doy":
        stated = units.lookup("d", "time")
    in_hours = stated in (None, _HOUR) and units.lookup(options.time_unit or "h", "time") == _HOUR
    if in_hours and _is_logger_clock(name, table.column(column)[status == CellStatus.OK]):
        table.notes.append(f"Read {quote(name)} as hours and minutes, so that 0930 is 9:30.")
        return Timeline(hours_of_logger(numbers.values), status, _HOUR, period=DAY)
    if not (stated or options.time_unit) and vocabulary.stem(name) in vocabulary.DATE - {
        "timestamp"
    }:
        raise InputError(
            f"{table.cite(0, column)}, which is not a whole date. Write dates with their year, as "
            "2020-06-15. If the numbers count time, give their unit with `time_unit`."
        )
    unit = units.settle(name, "time", stated, options.time_unit)
    return Timeline(numbers.values, status, unit, period=_PERIODS.get(vocabulary.date_part(name)))


def _is_logger_clock(name: str, cells: np.ndarray) -> bool:
    """Whether the numbers are clock times written as hhmm.

    The signs are the column's name, a leading zero, or steps that are even only when read that way.
    """
    if not all(re.fullmatch(r"([01]?\d|2[0-4])?[0-5]?\d", cell) for cell in cells):
        return False
    counts = cells.astype(float)
    steps = np.diff(hours_of_logger(counts))
    if len(steps) == 0 or np.isnan(steps).any() or counts.max() < 100:
        return False
    evener = np.ptp(steps) < 1e-9 < np.ptp(np.diff(counts))
    return "hhmm" in name.lower() or any(re.fullmatch(r"0\d{3}", c) for c in cells) or bool(evener)


def _from_counts(table: Table, parts: dict[str, int], options: Options) -> Timeline:
    """Elapsed time in several columns, such as day,hour or minute,second."""
    if not options.physical:
        raise units.needs_material(f"The time is in {table.describe(list(parts.values()))}")
    lead = max(parts, key=PART_SECONDS.__getitem__)
    rest = {part: j for part, j in parts.items() if part != lead}
    unit = units.from_flag("d" if lead == "doy" else lead, "time")
    if rest.keys() & {"day", "doy"}:
        raise InputError(f"The columns {table.describe(list(parts.values()))} count days twice.")
    ticks = numbers_in(table, parts[lead], options).values
    ticks = ticks + seconds_of_day(table, rest, options) / unit.factor
    status = _status(table, list(parts.values()), ticks, options)
    return Timeline(ticks, status, unit, period=DAY if lead == "hour" else _PERIODS.get(lead))


def _status(table: Table, columns: list[int], ticks: np.ndarray, options: Options) -> np.ndarray:
    status = np.zeros(len(ticks), np.int8)
    for row in np.flatnonzero(np.isnan(ticks)):
        absent = any(is_gap(table.column(j)[row], options) for j in columns)
        status[row] = CellStatus.MISSING if absent else CellStatus.UNREADABLE
    return status


def _from_clocks(name: str, cells: np.ndarray, options: Options) -> Timeline:
    """Clock or stopwatch readings with no date."""
    if not options.physical:
        raise units.needs_material(f"Column {quote(name)} holds clock times")
    clocks = [parse_clock(cell) for cell in cells]
    ticks = np.array([clock.seconds if clock else np.nan for clock in clocks])
    short = np.array([bool(clock and not clock.has_seconds) for clock in clocks])
    stated = re.search(r"(?i)\b(?:(h+:m+)|m+(?:in)?:s+)", name)
    if stated and not stated[1] and not short.any() and not np.nansum(ticks % 60):
        # A spreadsheet stores 3:30 as 03:30:00, whatever the header says.
        short, stated = ~np.isnan(ticks), None
    if short.any():
        lead = units.from_flag(options.time_unit, "time").name if options.time_unit else None
        lead = lead or (stated and ("h" if stated[1] else "min"))
        if lead not in ("h", "min"):
            raise InputError(
                f"The time {quote(cells[short][0])} in column {quote(name)} is ambiguous. Set "
                "`time_unit` to h for hours:minutes, or to min for minutes:seconds."
            )
        ticks[short] /= 60 if lead == "min" else 1
    status = [
        CellStatus.OK
        if clock
        else CellStatus.MISSING
        if is_gap(cell, options)
        else CellStatus.UNREADABLE
        for clock, cell in zip(clocks, cells, strict=True)
    ]
    unit = units.from_flag(options.time_unit, "time") if options.time_unit else _SECOND
    return Timeline(ticks / unit.factor, np.array(status), unit, period=DAY)
